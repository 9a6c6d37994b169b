"""NL: geometry in a reconstructed state space, and other marks of nonlinearity."""

from itertools import product

import numpy as np
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    each,
    embed,
    moments,
    on_cpu,
    prefixed,
    rms,
    shape,
    share,
    slope,
)
from earnet.support.compiling import compiled

operation = family("NL")

LAG, DIMENSIONS, THEILER, AHEAD = 3, 5, 10, 12
RADII = (0.25, 0.5, 1.0, 2.0)


def _states(s: Series) -> Tensor:
    """Every second state, `(batch, dimensions, states)`; neighbours in time add little."""
    return embed(s.z[:, :-AHEAD], DIMENSIONS, LAG)[..., ::2].float()


@operation
def correlation_sums(s: Series) -> Outputs:
    """Grassberger & Procaccia (1983): the log share of pairs of states within each radius."""
    sums = on_cpu(_count_close, _states(s), (DIMENSIONS, len(RADII)))[:, 1:].log()
    outputs = each(
        "dimension{}_radius{}", product(range(2, 6), RADII[::2]), sums[..., ::2].flatten(1)
    )
    return outputs | each("dimension{}_slope", range(2, 6), slope(sums, s.constant(RADII).log()))


@compiled()
def _count_close(states: np.ndarray, out: np.ndarray) -> None:
    """Write the share of pairs within each radius into `out`, `(batch, dimensions, radii)`.

    `states` is `(batch, dimensions, states)`. Row d of `out` uses the first d + 1 dimensions.
    """
    count = states.shape[2]
    pairs = (count - THEILER) * (count - THEILER + 1) / 2
    for row in range(len(states)):
        for gap in range(THEILER, count):
            squared = np.zeros(count - gap, np.float32)
            for d in range(DIMENSIONS):
                a, b = states[row, d, gap:], states[row, d, :-gap]
                for i in range(len(squared)):
                    squared[i] += (a[i] - b[i]) * (a[i] - b[i])
                for k in range(len(RADII)):
                    inside = np.int32(0)
                    limit = np.float32(RADII[k] ** 2)
                    for i in range(len(squared)):
                        inside = np.int32(inside + (squared[i] < limit))
                    out[row, d, k] += inside / pairs


@operation
def nearest_neighbours(s: Series) -> Outputs:
    """How far each state is from its nearest, and how their futures part (Rosenstein et al.)."""
    states = _states(s)
    outputs: Outputs = {}
    nearest = on_cpu(_find_nearest, states, (DIMENSIONS, states.shape[2])).long()
    for dimension in (2, 3, 5):
        index = nearest[:, dimension - 1]
        newest = (dimension - 1) * LAG
        points = states[:, :dimension]
        distance = (points - points.take_along_dim(index[:, None], 2)).double().norm(dim=1)
        statistics = {
            "distance": distance.mean(1),
            "distance_skewness": shape(distance)["skewness"],
        }
        for ahead in (LAG, 2 * LAG, AHEAD):
            future = s.z[:, newest + ahead :: 2][:, : states.shape[2]]
            error = (future - future.gather(1, index)).abs()
            statistics[f"error{ahead}"] = rms(error)
            statistics[f"false{ahead}"] = share(error > 10 * distance)
        outputs |= prefixed(f"dimension{dimension}", statistics)
    return outputs


@compiled()
def _find_nearest(states: np.ndarray, out: np.ndarray) -> None:
    """Write each state's nearest neighbour in its first 2, 3 and 5 dimensions into `out`.

    Both arrays are `(batch, dimensions, states)`.
    """
    count = states.shape[2]
    for row in range(len(states)):
        squared = np.empty(count, np.float32)
        bits = squared.view(np.int32)  # ordered as the floats are, and their minimum is SIMD
        for i in range(count):
            for j in range(count):
                squared[j] = 1e30 if abs(i - j) < THEILER else 0
            for d in range(DIMENSIONS):
                others = states[row, d]
                coordinate = states[row, d, i]
                least = np.int32(2**31 - 1)
                for j in range(count):
                    squared[j] += (others[j] - coordinate) * (others[j] - coordinate)
                if d in (1, 2, 4):
                    for j in range(count):
                        least = min(least, bits[j])
                    j = 0
                    while bits[j] != least:
                        j += 1
                    out[row, d, i] = j


@operation
def poincare_section(s: Series) -> Outputs:
    """The speed with which the series rises through zero, and where it is a little later."""
    rising = (s.z[:, :-6] <= 0) & (s.z[:, 1:-5] > 0)
    speed = prefixed("speed", moments(s.z.diff()[:, :-5], rising))
    return speed | prefixed("later", moments(s.z[:, 6:], rising))


@operation
def teager_energy(s: Series) -> Outputs:
    outputs: Outputs = {}
    for lag in (1, 4):
        before, now, after = embed(s.z, 3, lag).unbind(1)
        energy = now.square() - before * after
        outputs |= prefixed(f"lag{lag}", moments(energy) | {"negative": share(energy < 0)})
    return outputs
