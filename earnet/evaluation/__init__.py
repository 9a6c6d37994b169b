"""The fold loop, which fits a study's methods and scores them as `predict` would.

May import: decoders and all below it.
"""
