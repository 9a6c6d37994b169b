"""A module for each kind of decoder.

May import: the rest of decoders, and all below it.
"""

from earnet.decoders.kinds import attention, calibrated, filter_bank, sleep, ssvep, workload  # noqa: F401
