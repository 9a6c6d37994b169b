"""Sleep stages, by epoch (Nakamura et al. 2017) and in context."""

from .methods import SleepStaging
from .sequence import SleepSequence

__all__ = ["SleepSequence", "SleepStaging"]
