"""Sleep stages, by epoch (Nakamura et al. 2017) and in context."""

from .methods import SleepSequence, SleepStaging

__all__ = ["SleepSequence", "SleepStaging"]
