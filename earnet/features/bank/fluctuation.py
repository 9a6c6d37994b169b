"""SC: how fluctuations grow with scale."""

import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, blocks, each, prefixed, sd, slope, standardise

operation = family("SC")

SCALES = (5, 8, 12, 18, 28, 42, 64, 100)


def _scaling(s: Series, scales: tuple[int, ...], sizes: list[Tensor]) -> Outputs:
    """Give the overall exponent, and the local one from each scale to the next.

    `sizes` holds a tensor `(batch,)` for each scale.
    """
    logs = torch.stack(sizes, dim=1).log()
    log_scales = s.constant(scales).log()
    local = each("from{}", scales[:-1], logs.diff() / log_scales.diff())
    return {"exponent": slope(logs, log_scales)} | local


@operation
def detrended_fluctuation(s: Series) -> Outputs:
    """Peng et al. (1994), with linear trends."""
    outputs: Outputs = {}
    for name, x in {"signal": s.z, "envelope": s.envelope.z}.items():
        profile = x.cumsum(1)
        sizes = []
        for scale in SCALES:
            pieces = blocks(profile, scale)
            trend = slope(pieces, s.constant(range(scale))).square() * (scale**2 - 1) / 12
            sizes.append((sd(pieces).square() - trend).mean(1).sqrt())
        outputs |= prefixed(name, _scaling(s, SCALES, sizes))
    return outputs


@operation
def rescaled_range(s: Series) -> Outputs:
    """Hurst's analysis."""
    profiles = [standardise(blocks(s.z, scale)).cumsum(2) for scale in SCALES]
    return _scaling(s, SCALES, [(p.amax(2) - p.amin(2)).nanmean(1) for p in profiles])


@operation
def structure_functions(s: Series) -> Outputs:
    """The growth of increments' norms; the first is that of Higuchi's fractal dimension."""
    lags = (1, 2, 4, 8, 16, 32)
    outputs: Outputs = {}
    steps = [(s.z[:, lag:] - s.z[:, :-lag]).abs() for lag in lags]
    for power in (1, 4):
        norms = [(step**power).mean(1) ** (1 / power) for step in steps]
        outputs |= prefixed(f"power{power}", _scaling(s, lags, norms))
    return outputs
