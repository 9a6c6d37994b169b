"""Cross-validation: fit a study's methods on each fold, and score them as `predict` would.

May import: decoders and all below it.
"""
