"""What only earlier releases' programs and checkpoints need.

No other package imports it. It is reached through `aliases`, which serves the old module names,
and `checkpoints`, which the loader calls by name.

May import: any package of the library.
"""
