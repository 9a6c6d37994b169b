"""Leave-one-group-out ridge outputs of many reservoirs in one fused loop, for few features.

Each group's Gram matrix is worked out once, and a fold's is the total less its own.
"""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE
from earnet.accelerated.cpu.simd import LANES
from earnet.accelerated.cpu.small_matrices import (
    add_scaled,
    back_substitute,
    dot,
    factorise,
    gram_columns,
    matrices,
)

BLOCK_ROWS = 256  # their float64 copy stays in the cache
LEAST_PIVOT = 1e-13  # the share of its variance that a feature must keep, given those before it
SAFE_RIDGE = 1e-6  # of the Gram matrix's trace; from there on, float32 will do


@numba.njit(nogil=True, **COMPILE)
def solve_left_out(
    lead: np.ndarray,
    states: np.ndarray,
    targets: np.ndarray,
    places: np.ndarray,
    bounds: np.ndarray,
    first_held: int,
    ridges: np.ndarray,
) -> np.ndarray:
    """`(cells, ridges, held rows, classes)`, with NaN where a system is singular.

    Row `k` has the features `lead[k]`, of which the first is the constant, and
    `states[cell, places[k]]`. The groups lie between `bounds`.
    """
    outputs = np.empty(
        (len(states), len(ridges), bounds[-1] - bounds[first_held], targets.shape[1])
    )
    n_groups, n_lead, n = len(bounds) - 1, lead.shape[1], lead.shape[1] + states.shape[2]
    size = (n + targets.shape[1] + LANES - 1) // LANES * LANES
    grams, block = (
        matrices(n_groups + 2, size, size, np.float64),
        matrices(1, BLOCK_ROWS, size, np.float64)[0],
    )
    total, factor = grams[-2], grams[-1]
    rounded, rounded_factor = [matrices(1, size, size, np.float32)[0] for _ in range(2)]
    weights = np.empty((len(ridges), targets.shape[1], n))
    for cell in range(len(states)):
        x, origin = states[cell], _rough_mean(states[cell], places)
        first = n_lead // LANES * LANES if cell else 0  # columns before it are the same in all
        total[:, first:] = 0
        for g in range(n_groups):
            for start in range(bounds[g], bounds[g + 1], BLOCK_ROWS):
                own = slice(start, min(start + BLOCK_ROWS, bounds[g + 1]))
                rows = _gather(block, lead[own], x, places[own], origin, targets[own])
                gram_columns(grams[g], rows, first, start > bounds[g])
            add_scaled(total, total, 1.0, grams[g], first)
        is_large = ridges > SAFE_RIDGE * np.trace(total)
        for g in range(first_held, n_groups):
            add_scaled(grams[g], total, -1.0, grams[g], first)
            if is_large.any():
                add_scaled(rounded, grams[g], 0.0, grams[g], 0)
            for r in range(len(ridges)):
                if is_large[r]:
                    _solve(rounded, total, ridges[r], rounded_factor, weights[r])
                else:
                    _solve(grams[g], total, ridges[r], factor, weights[r])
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
    gram: np.ndarray, total: np.ndarray, ridge: float, factor: np.ndarray, weights: np.ndarray
) -> None:
    """Fill `weights`, `(classes, features)`."""
    n, penalties, scales = (
        weights.shape[1],
        np.full(len(gram), ridge),
        np.empty(len(gram), gram.dtype),
    )
    penalties[0] = 0
    factorise(gram, penalties, n, factor, scales)
    solution = np.empty(n, gram.dtype)
    for c in range(len(weights)):
        back_substitute(factor, scales, n + c, solution)
        for j in range(n):
            is_regular = (total[j, j] + penalties[j]) * scales[j] ** 2 < 1 / LEAST_PIVOT
            weights[c, j] = solution[j] if is_regular else np.nan


@numba.njit(**COMPILE)
def _predict(rows: np.ndarray, weights: np.ndarray, outputs: np.ndarray, first: int) -> None:
    for r, c in np.ndindex(weights.shape[:2]):
        for k in range(len(rows)):
            outputs[r, first + k, c] = dot(weights[r, c], rows[k])
