"""One job, from its settings to its folder: config, tracking and resuming.

May import: every package of the library. It reaches the studies only through `_target_`.
"""
