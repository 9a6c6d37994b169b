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
    """Give each beat's value less the previous beat's, and a mask of the beats that have one.

    `values` and the mask `beats` are `(batch, times)`. Both results are `(batch, times - 1)`.
    """
    places = torch.arange(beats.shape[1], device=beats.device)
    previous = torch.where(beats, places, -1).cummax(1).values[:, :-1]
    changes = values[:, 1:] - values.gather(1, previous.clamp(min=0))
    return changes, beats[:, 1:] & (previous >= 0)


def _variability(values: Tensor, beats: Tensor) -> Outputs:
    """Describe how `values` vary over the mask `beats`; both are `(batch, times)`."""
    changes, known = _successive(values, beats)
    outputs = moments(values, beats)
    squared = changes.square()
    outputs["rmssd"] = mean_where(squared, known).sqrt()
    outputs["rmssd_over_sd"] = outputs["rmssd"] / outputs["sd"]
    outputs["pnn"] = mean_where(changes.abs() > outputs["sd"][:, None], known)
    outputs["guzik"] = mean_where(squared * (changes > 0), known) / outputs["rmssd"].square()
    return outputs


@operation
def beat_intervals(s: Series) -> Outputs:
    """The times from one peak, or one rise through zero, to the next."""
    events = {"peaks": s.peaks, "rises": (s.z[:, :-1] <= 0) & (s.z[:, 1:] > 0)}
    events["swells"] = s.envelope.peaks
    outputs: Outputs = {}
    for name, mask in events.items():
        outputs |= prefixed(name, _variability(*intervals(mask)))
    return outputs


@operation
def beat_heights(s: Series) -> Outputs:
    troughs = _variability(s.z[:, 1:-1], Series(-s.z).peaks)
    return prefixed("peaks", _variability(s.z[:, 1:-1], s.peaks)) | prefixed("troughs", troughs)


@operation
def pnn(s: Series) -> Outputs:
    """Mietus et al. (2002): the share of steps larger than so many SDs of the series."""
    sizes = s.z.diff().abs()
    limits = (0.05, 0.2, 0.5, 1.0, 1.5)
    return {label("over{}", limit): share(sizes > limit) for limit in limits}
