"""A module for each kind of decoder.

May import: the rest of decoders, and all below it.
"""

from earnet.decoders.kinds import (  # noqa: F401
    attention,
    backbone,
    calibrated,
    evoked,
    filter_bank,
    pipeline,
    sleep,
    sleep_blend,
    sleep_deep,
    sleep_starter,
    snippets,
    ssvep,
    ssvep_response,
    state,
    tracking,
    unguarded_ssvep,
    workload,
)
