"""A module for each kind of decoder. `registry.SHIPPED` lists them.

May import: the rest of decoders, and all below it.
"""
