"""Solve one small system under each of several ridges, in one fused loop."""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE
from earnet.accelerated.cpu.simd import LANES, load, store
from earnet.accelerated.cpu.small_matrices import factorise, matrices, whole_tiles
from earnet.accelerated.cpu.substitution import substitute_backward


@numba.njit(nogil=True, **COMPILE)
def solve_each_ridge(matrix: np.ndarray, ridges: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """`(matrix + ridge I)^-1 targets` from the upper triangle; not finite if singular."""
    n, n_targets = targets.shape
    size = whole_tiles(n + n_targets)
    work = matrices(2, size, size + LANES, matrix.dtype)
    system, factor, scales = work[0], work[1], np.empty(size, matrix.dtype)
    for i in range(n):
        row, values = system[i, i:], matrix[i, i:]
        for j in range(n - i):
            row[j] = values[j]
        for k in range(n_targets):
            system[i, n + k] = targets[i, k]
    solutions, x = (
        np.empty((len(ridges), n, n_targets), matrix.dtype),
        np.empty((n, LANES), matrix.dtype),
    )
    for r in range(len(ridges)):
        factorise(system, np.full(size, ridges[r]), n, factor, scales)
        for first in range(0, n_targets, LANES):
            for i in range(n):
                store(x, (i, 0), load(factor, (i, n + first), LANES))
            substitute_backward(factor[:n], x)
            for i, k in np.ndindex(n, min(LANES, n_targets - first)):
                solutions[r, i, first + k] = x[i, k]
    return solutions
