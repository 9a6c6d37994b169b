"""Leave-one-group-out ridge outputs of many reservoirs in one fused loop, for few features.

Each group's Gram matrix is worked out once, and a fold's is the total less its own.
"""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE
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

BLOCK_ROWS = 256  # their copy stays in the cache


@numba.njit(nogil=True, **COMPILE)
def solve_left_out(
    lead: np.ndarray,
    states: np.ndarray,
    targets: np.ndarray,
    places: np.ndarray,
    bounds: np.ndarray,
    first_held: int,
    ridges: np.ndarray,
    least_pivot: float,
) -> np.ndarray:
    """`(cells, ridges, held rows, classes)`, worked out in the precision of `lead`.

    Row `k` has the features `lead[k]`, of which the first is the constant, and
    `states[cell, places[k]]`. The groups lie between `bounds`. A ridge gives NaN if it leaves a
    feature under the share `least_pivot` of its variance, given the features before it.
    """
    n_groups, n_lead, n_classes = len(bounds) - 1, lead.shape[1], targets.shape[1]
    n = n_lead + states.shape[2]
    size = whole_tiles(n + n_classes)
    grams = matrices(n_groups + 2, size, size, lead.dtype)
    total, factor, block = grams[-2], grams[-1], matrices(1, BLOCK_ROWS, size, lead.dtype)[0]
    outputs = np.empty((len(states), len(ridges), bounds[-1] - bounds[first_held], n_classes))
    for cell in range(len(states)):
        x, origin = states[cell], _rough_mean(states[cell], places).astype(lead.dtype)
        first = n_lead - n_lead % line(lead) if cell else 0  # columns before it are the same in all
        for g in range(n_groups):
            for start in range(bounds[g], bounds[g + 1], BLOCK_ROWS):
                own = slice(start, min(start + BLOCK_ROWS, bounds[g + 1]))
                rows = _gather(block, lead[own], x, places[own], origin, targets[own])
                gram_columns(grams[g], rows, first, start > bounds[g])
            if g:
                add_scaled(total, total, 1, grams[g], first)
            else:  # a copy
                add_scaled(total, grams[g], 0, grams[g], first)
        weights = np.zeros((len(ridges), n_classes, block.shape[1]), lead.dtype)
        for g in range(first_held, n_groups):
            add_scaled(grams[g], total, -1, grams[g], first)
            for r in range(len(ridges)):
                if not np.isnan(weights[r]).any():
                    _solve(grams[g], total, ridges[r], least_pivot, factor, weights[r], n)
            for start in range(bounds[g], bounds[g + 1], BLOCK_ROWS):
                own = slice(start, min(start + BLOCK_ROWS, bounds[g + 1]))
                rows = _gather(block, lead[own], x, places[own], origin, targets[own])
                _predict(rows, weights, outputs[cell], start - bounds[first_held])
    return outputs


@numba.njit(**COMPILE)
def _rough_mean(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    sample, mean = places[:: 1 + len(places) // 32], np.zeros(x.shape[1])
    for place in sample:
        for j in range(len(mean)):
            mean[j] += x[place, j] / len(sample)
    return mean


@numba.njit(**COMPILE)
def _gather(
    block: np.ndarray,
    lead: np.ndarray,
    x: np.ndarray,
    places: np.ndarray,
    origin: np.ndarray,
    targets: np.ndarray,
) -> np.ndarray:
    """Rows `[lead, x - origin, targets]`, at the top of the block."""
    for k in range(len(places)):
        for j in range(lead.shape[1]):
            block[k, j] = lead[k, j]
        rest, state = block[k, lead.shape[1] :], x[places[k]]
        for j in range(len(origin)):
            rest[j] = state[j] - origin[j]
        for j in range(targets.shape[1]):
            rest[len(origin) + j] = targets[k, j]
    return block[: len(places)]


@numba.njit(**COMPILE)
def _solve(
    gram: np.ndarray,
    total: np.ndarray,
    ridge: float,
    least_pivot: float,
    factor: np.ndarray,
    weights: np.ndarray,
    n: int,
) -> None:
    """Fill the first `n` of each class's `weights`."""
    penalties, scales = np.full(len(gram), ridge), np.empty(len(gram), gram.dtype)
    penalties[0] = 0
    factorise(gram, penalties, n, factor, scales)
    for c in range(len(weights)):
        back_substitute(factor, scales, n + c, weights[c, :n])
    for j in range(n):
        if not (total[j, j] + penalties[j]) * scales[j] ** 2 < 1 / least_pivot:
            weights[:, j] = np.nan


@numba.njit(**COMPILE)
def _predict(rows: np.ndarray, weights: np.ndarray, outputs: np.ndarray, first: int) -> None:
    for r, c in np.ndindex(weights.shape[:2]):
        for k in range(len(rows)):
            outputs[r, first + k, c] = dot(weights[r, c], rows[k])
