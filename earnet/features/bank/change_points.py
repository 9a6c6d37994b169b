"""CP: steps in a series' level, power or roughness."""

from itertools import product

import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, prefixed, rms, shape, share

operation = family("CP")


def _watched(s: Series) -> dict[str, Tensor]:
    """Give the series in which steps are looked for, each `(batch, times)`."""
    return {"level": s.z, "power": s.squares.z, "roughness": s.steps.squares.z}


@operation
def best_step(s: Series) -> Outputs:
    """The one step that explains most variance: that share, its place and its height."""
    outputs: Outputs = {}
    for name, x in _watched(s).items():
        n = x.shape[1]
        before = s.constant(range(16, n - 15))
        totals = x.cumsum(1)[:, 15:-16]
        explained, place = (totals.square() / (before * (n - before))).max(1)
        heights = -totals * n / (before * (n - before))
        step = {"explained": explained, "place": before[place] / n}
        outputs |= prefixed(name, step | {"height": heights.gather(1, place[:, None])[:, 0]})
    return outputs


@operation
def cusum(s: Series) -> Outputs:
    """Page's (1954) sums of rises and of falls, with an allowance of a quarter SD."""
    outputs: Outputs = {}
    for (name, x), (side, sign) in product(_watched(s).items(), {"rise": 1, "fall": -1}.items()):
        totals = (sign * x - 0.25).cumsum(1)
        sums = totals - totals.cummin(1).values.clamp(max=0)
        statistics = {"most": sums.amax(1), "alarmed": share(sums > 4)}
        outputs |= prefixed(f"{name}_{side}", statistics)
    return outputs


@operation
def power_steps(s: Series) -> Outputs:
    """The log ratio of the power just after each time to that just before."""
    totals = torch.nn.functional.pad(s.z.square().cumsum(1), (1, 0))
    outputs: Outputs = {}
    for length in (12, 32, 80):
        power = (totals[:, length:] - totals[:, :-length]).log()
        jumps = power[:, length:] - power[:, :-length]
        statistics = {"rms": rms(jumps), "rise": jumps.amax(1), "fall": jumps.amin(1)}
        outputs |= prefixed(f"over{length}", statistics | {"skewness": shape(jumps)["skewness"]})
    return outputs
