"""The dataset card: its values, file patterns, drafts, presets, BIDS and montages.

May import: the rest of io.
"""
