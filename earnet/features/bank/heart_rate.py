"""MD: measures of heart rate variability, with the waves of the series as its beats."""

import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    intervals,
    label,
    mean_where,
    moments,
    prefixed,
    share,
)

operation = family("MD")


def _successive(values: Tensor, beats: Tensor) -> tuple[Tensor, Tensor]:
    """Each beat's value less the previous beat's, and a mask of the beats that have one."""
    places = torch.arange(beats.shape[1], device=beats.device)
    previous = torch.where(beats, places, -1).cummax(1).values[:, :-1]
    changes = values[:, 1:] - values.gather(1, previous.clamp(min=0))
    return changes, beats[:, 1:] & (previous >= 0)


def _variability(values: Tensor, beats: Tensor) -> Outputs:
    changes, known = _successive(values, beats)
    found, squared = moments(values, beats), changes.square()
    found["rmssd"] = mean_where(squared, known).sqrt()
    found["rmssd_over_sd"] = found["rmssd"] / found["sd"]
    found["pnn"] = mean_where(changes.abs() > found["sd"][:, None], known)
    found["guzik"] = mean_where(squared * (changes > 0), known) / found["rmssd"].square()
    return found


@operation
def beat_intervals(s: Series) -> Outputs:
    """The times from one peak, or one rise through zero, to the next."""
    events = {"peaks": s.peaks, "rises": (s.z[:, :-1] <= 0) & (s.z[:, 1:] > 0)}
    events["swells"] = s.envelope.peaks
    found: Outputs = {}
    for name, mask in events.items():
        found |= prefixed(name, _variability(*intervals(mask)))
    return found


@operation
def beat_heights(s: Series) -> Outputs:
    troughs = _variability(s.z[:, 1:-1], Series(-s.z).peaks)
    return prefixed("peaks", _variability(s.z[:, 1:-1], s.peaks)) | prefixed("troughs", troughs)


@operation
def pnn(s: Series) -> Outputs:
    """Mietus et al. (2002): the share of steps larger than so many SDs of the series."""
    sizes, limits = s.z.diff().abs(), (0.05, 0.2, 0.5, 1.0, 1.5)
    return {label("over{}", limit): share(sizes > limit) for limit in limits}
