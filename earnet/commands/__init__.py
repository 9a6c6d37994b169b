"""What each command and `earnet.run` does: read the settings, start a job, and keep its outputs.

May import: every package of the library. It reaches the experiments only through `_target_`.
"""
