"""Where a live signal comes from and where its decisions go: LSL, replay and sinks.

May import: evaluation and all below it.
"""
