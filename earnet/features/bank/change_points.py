"""CP: steps in a series' level, power or roughness."""

from itertools import product

import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, prefixed, rms, shape, share

operation = family("CP")


def _watched(s: Series) -> dict[str, Tensor]:
    return {"level": s.z, "power": s.squares.z, "roughness": s.steps.squares.z}


@operation
def best_step(s: Series) -> Outputs:
    """The one step that explains most variance: that share, its place and its height."""
    found: Outputs = {}
    for name, x in _watched(s).items():
        n = x.shape[1]
        before, totals = s.constant(range(16, n - 15)), x.cumsum(1)[:, 15:-16]
        explained, place = (totals.square() / (before * (n - before))).max(1)
        heights = -totals * n / (before * (n - before))
        own = {"explained": explained, "place": before[place] / n}
        found |= prefixed(name, own | {"height": heights.gather(1, place[:, None])[:, 0]})
    return found


@operation
def cusum(s: Series) -> Outputs:
    """Page's (1954) sums of rises and of falls, with an allowance of a quarter SD."""
    found: Outputs = {}
    for (name, x), (side, sign) in product(_watched(s).items(), {"rise": 1, "fall": -1}.items()):
        totals = (sign * x - 0.25).cumsum(1)
        sums = totals - totals.cummin(1).values.clamp(max=0)
        own = {"most": sums.amax(1), "alarmed": share(sums > 4)}
        found |= prefixed(f"{name}_{side}", own)
    return found


@operation
def power_steps(s: Series) -> Outputs:
    """The log ratio of the power just after each time to that just before."""
    totals = torch.nn.functional.pad(s.z.square().cumsum(1), (1, 0))
    found: Outputs = {}
    for length in (12, 32, 80):
        power = (totals[:, length:] - totals[:, :-length]).log()
        jumps = power[:, length:] - power[:, :-length]
        own = {"rms": rms(jumps), "rise": jumps.amax(1), "fall": jumps.amin(1)}
        found |= prefixed(f"over{length}", own | {"skewness": shape(jumps)["skewness"]})
    return found
