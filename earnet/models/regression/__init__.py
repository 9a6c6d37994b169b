"""Ridge, kernel ridge, their ensemble and error correction.

May import: signal and accelerated.
"""
