"""Loops fused by Triton, a module for each operation. Only `operators` imports them, and late.

May import: nothing else of earnet.
"""
