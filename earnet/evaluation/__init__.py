"""The fold loop, metrics and statistics that all studies share.

May import: decoders and all below it.
"""
