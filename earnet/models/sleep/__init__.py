"""Sleep stages from a night's features.

May import: the other models, and features.
"""
