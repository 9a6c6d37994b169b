"""Leave-one-group-out ridge outputs of many reservoirs in one fused loop, for few features.

Each group's Gram matrix is worked out once, and a fold's is the total less its own.
"""

import numpy as np

from earnet.accelerated.cpu.simd import line
from earnet.accelerated.cpu.small_matrices import (
    add_scaled,
    back_substitute,
    dot,
    factorise,
    gram_columns,
    matrices,
    whole_tiles,
)
from earnet.support.compiling import compiled, without_allocation

BLOCK_ROWS = 256  # their copy stays in the cache


@compiled()
def run(
    shared: np.ndarray,
    states: np.ndarray,
    targets: np.ndarray,
    places: np.ndarray,
    bounds: np.ndarray,
    first_held: int,
    ridges: np.ndarray,
    least_pivot: float,
) -> np.ndarray:
    """Give `(cells, ridges, held rows, classes)`, worked out in the precision of `shared`.

    `shared` is `(rows, features)`, `states` is `(cells, places, units)`, `targets` is
    `(rows, classes)`, `places` is `(rows,)`, `bounds` is `(groups + 1,)`, and `ridges` is flat.

    Row `k` has the features `shared[k]`, of which the first is the constant, and
    `states[cell, places[k]]`. The groups lie between `bounds`. A ridge gives NaN if it leaves a
    feature under the share `least_pivot` of its variance, given the features before it.
    """
    n_groups, n_shared, n_classes = len(bounds) - 1, shared.shape[1], targets.shape[1]
    n = n_shared + states.shape[2]
    size = whole_tiles(n + n_classes)
    grams = matrices(n_groups + 2, size, size, shared.dtype)
    total = grams[-2]
    factor = grams[-1]
    block = matrices(1, BLOCK_ROWS, size, shared.dtype)[0]
    outputs = np.empty((len(states), len(ridges), bounds[-1] - bounds[first_held], n_classes))
    for cell in range(len(states)):
        x = states[cell]
        origin = _rough_mean(states[cell], places).astype(shared.dtype)
        # The columns before this one are the same in all cells.
        first = n_shared - n_shared % line(shared) if cell else 0
        for g in range(n_groups):
            for start in range(bounds[g], bounds[g + 1], BLOCK_ROWS):
                span = slice(start, min(start + BLOCK_ROWS, bounds[g + 1]))
                rows = _gather(block, shared[span], x, places[span], origin, targets[span])
                gram_columns(grams[g], rows, first, start > bounds[g])
            if g:
                add_scaled(total, total, 1, grams[g], first)
            else:  # a copy
                add_scaled(total, grams[g], 0, grams[g], first)
        weights = np.zeros((len(ridges), n_classes, block.shape[1]), shared.dtype)
        for g in range(first_held, n_groups):
            add_scaled(grams[g], total, -1, grams[g], first)
            for r in range(len(ridges)):
                if not np.isnan(weights[r]).any():
                    _solve(grams[g], total, ridges[r], least_pivot, factor, weights[r], n)
            for start in range(bounds[g], bounds[g + 1], BLOCK_ROWS):
                span = slice(start, min(start + BLOCK_ROWS, bounds[g + 1]))
                rows = _gather(block, shared[span], x, places[span], origin, targets[span])
                _predict(rows, weights, outputs[cell], start - bounds[first_held])
    return outputs


def sample(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Give the loop's outputs and NumPy's, each `(40, 2)`, for the second of two groups of 40."""
    rng = np.random.default_rng(0)
    places = np.arange(80)
    bounds = np.array([0, 40, 80])
    shared = np.ones((80, 1), dtype)
    states = rng.standard_normal((1, 80, 21), np.float32)
    targets = rng.standard_normal((80, 2)).astype(dtype)
    rows = np.hstack([shared, states[0]])
    gram = rows[:40].T @ rows[:40] + np.diag([0] + [2.0] * 21)
    expected = rows[40:] @ np.linalg.solve(gram, rows[:40].T @ targets[:40])
    return run(shared, states, targets, places, bounds, 1, np.array([2.0]), 1e-6)[0, 0], expected


@compiled()
def _rough_mean(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Give the mean `(units,)` of up to 32 of those rows of `x`, which is `(places, units)`."""
    sample = places[:: 1 + len(places) // 32]
    mean = np.zeros(x.shape[1])
    for place in sample:
        for j in range(len(mean)):
            mean[j] += x[place, j] / len(sample)
    return mean


@compiled()
def _gather(
    block: np.ndarray,
    shared: np.ndarray,
    x: np.ndarray,
    places: np.ndarray,
    origin: np.ndarray,
    targets: np.ndarray,
) -> np.ndarray:
    """Write the rows `[shared, x - origin, targets]` at the top of the block, and give them.

    They are `(len(places), the block's width)`.
    """
    for k in range(len(places)):
        row = block[k]
        shared_row = shared[k]
        for j in range(len(shared_row)):
            row[j] = shared_row[j]
        rest = block[k, shared.shape[1] :]
        state = x[places[k]]
        for j in range(len(origin)):
            rest[j] = state[j] - origin[j]
        for j in range(targets.shape[1]):
            rest[len(origin) + j] = targets[k, j]
    return block[: len(places)]


@compiled()
def _solve(
    gram: np.ndarray,
    total: np.ndarray,
    ridge: float,
    least_pivot: float,
    factor: np.ndarray,
    weights: np.ndarray,
    n: int,
) -> None:
    """Fill the first `n` of each class's `weights`, which are `(classes, width)`."""
    penalties = np.full(len(gram), ridge)
    scales = np.empty(len(gram), gram.dtype)
    penalties[0] = 0
    factorise(gram, penalties, n, factor, scales)
    for c in range(len(weights)):
        back_substitute(factor, scales, n + c, weights[c, :n])
    for j in range(n):
        if not (total[j, j] + penalties[j]) * scales[j] ** 2 < 1 / least_pivot:
            weights[:, j] = np.nan


@without_allocation
def _predict(rows: np.ndarray, weights: np.ndarray, outputs: np.ndarray, first: int) -> None:
    """Fill `outputs`, `(ridges, held rows, classes)`, from the row `first` on.

    `rows` is `(rows, width)`, and `weights` is `(ridges, classes, width)`.
    """
    for r, c in np.ndindex(weights.shape[:2]):
        for k in range(len(rows)):
            outputs[r, first + k, c] = dot(weights[r, c], rows[k])
