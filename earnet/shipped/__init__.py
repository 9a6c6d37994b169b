"""The checkpoints that come with earnet. scripts/sleep_starter.py rebuilds them.

`support/stagers.py` finds them by name.

May import: nothing else of earnet.
"""
