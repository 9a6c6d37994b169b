"""A module for each study: its windows, labels and simulated protocol.

May import: earnet.data, earnet.simulate and all below them.
"""
