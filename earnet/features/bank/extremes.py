"""EX: extreme events."""

from itertools import product

import numpy as np

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    intervals,
    label,
    mean_where,
    moments,
    on_cpu,
    prefixed,
    share,
)
from earnet.support.compiling import compiled

operation = family("EX")


@operation
def moving_threshold(s: Series) -> Outputs:
    """A barrier that jumps above each size that passes it, and decays (Altmann et al. 2006)."""
    sizes = s.z.abs()
    outputs: Outputs = {}
    for jump, decay in ((0.1, 0.02), (1.0, 0.02), (0.3, 0.1)):
        barrier = on_cpu(_barrier, sizes, (s.n,), jump, decay)
        gaps = moments(*intervals(sizes > barrier))
        statistics = moments(barrier) | {
            "gap": gaps["mean"],
            "gap_variation": gaps["sd"] / gaps["mean"],
        }
        outputs |= prefixed(label("jump{}_decay{}", (jump, decay)), statistics)
    return outputs


@compiled()
def _barrier(sizes: np.ndarray, out: np.ndarray, jump: float, decay: float) -> None:
    """Write the barrier's height before each of `sizes` into `out`; both are `(batch, times)`."""
    for row in range(len(sizes)):
        height = 1.0
        for t in range(sizes.shape[1]):
            out[row, t] = height
            height = (1 + jump) * sizes[row, t] if sizes[row, t] > height else (1 - decay) * height


@operation
def exceedances(s: Series) -> Outputs:
    """When the series passes a level, by how much, and how evenly."""
    times = s.constant(range(s.n)) / s.n
    outputs: Outputs = {}
    for (side, x), level in product({"high": s.z, "low": -s.z}.items(), (1.0, 2.0)):
        beyond = x > level
        gaps = moments(*intervals(beyond[:, 1:] & ~beyond[:, :-1]))
        statistics = {"excess": mean_where(x - level, beyond), "time": mean_where(times, beyond)}
        statistics["gap_variation"] = gaps["sd"] / gaps["mean"]
        outputs |= prefixed(label(side + "{}", level), statistics)
    return outputs


@operation
def records(s: Series) -> Outputs:
    """How often the envelope breaks its record, forwards and backwards in time."""
    x = s.envelope.z
    return {
        f"{name}_{way}": share((sign * series).cummax(1).values.diff() > 0)
        for name, sign in {"high": 1, "low": -1}.items()
        for way, series in {"forwards": x, "backwards": x.flip(1)}.items()
    }
