"""Decoders. Importing one registers its kind, the only thing that a checkpoint can name."""

from earnet.decoders import attention, calibrated, filter_bank, sleep, ssvep, workload  # noqa: F401
from earnet.decoders.base import Decoder, load

__all__ = ["Decoder", "load"]
