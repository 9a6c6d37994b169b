"""Solve with a Cholesky factor for a few right-hand sides, which LAPACK would spend on copying."""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE
from earnet.accelerated.cpu.simd import LANES, at, load, store, zeros

STEP = 4  # rows of the factor that one pass over the unknowns serves


@numba.njit(nogil=True, **COMPILE)
def solve_factorised(factor: np.ndarray, rows: np.ndarray) -> None:
    """Overwrite each row `b` with `x` of `U'U x = b`, where `U` is the factor's upper triangle."""
    for first in range(0, len(rows), LANES):
        own, x = rows[first : first + LANES], np.zeros((len(factor), LANES), factor.dtype)
        for lane, i in np.ndindex(own.shape):
            x[i, lane] = own[lane, i]
        _substitute_forward(factor, x)
        substitute_backward(factor, x)
        for lane, i in np.ndindex(own.shape):
            own[lane, i] = x[i, lane]


@numba.njit(**COMPILE)
def _substitute_forward(u: np.ndarray, x: np.ndarray) -> None:
    for i in range(0, len(u), STEP):
        for j in range(i, min(i + STEP, len(u))):
            value = load(x, (j, 0), LANES)
            for k in range(i, j):
                value = value - at(u, (k, j)) * load(x, (k, 0), LANES)
            store(x, (j, 0), value / at(u, (j, j)))
        if i + STEP < len(u):
            a, b, c, d = (
                load(x, (i, 0), LANES),
                load(x, (i + 1, 0), LANES),
                load(x, (i + 2, 0), LANES),
                load(x, (i + 3, 0), LANES),
            )
            for j in range(i + STEP, len(u)):
                value = load(x, (j, 0), LANES) - at(u, (i, j)) * a - at(u, (i + 1, j)) * b
                store(x, (j, 0), value - at(u, (i + 2, j)) * c - at(u, (i + 3, j)) * d)


@numba.njit(**COMPILE)
def substitute_backward(u: np.ndarray, x: np.ndarray) -> None:
    """Overwrite `x`, `(rows, LANES)`, with `U^-1 x`."""
    for i in range((len(u) - 1) // STEP * STEP, -1, -STEP):
        a = b = c = d = zeros(x, LANES)
        for j in range(i + STEP, len(u)):
            known = load(x, (j, 0), LANES)
            a, b = a + at(u, (i, j)) * known, b + at(u, (i + 1, j)) * known
            c, d = c + at(u, (i + 2, j)) * known, d + at(u, (i + 3, j)) * known
        end = min(i + STEP, len(u))
        for j in range(end - 1, i - 1, -1):
            value = load(x, (j, 0), LANES) - (a, b, c, d)[j - i]
            for k in range(j + 1, end):
                value = value - at(u, (j, k)) * load(x, (k, 0), LANES)
            store(x, (j, 0), value / at(u, (j, j)))
