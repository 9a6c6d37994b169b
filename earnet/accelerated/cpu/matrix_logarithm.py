"""Logarithms of many small positive definite matrices, side by side in SIMD registers.

LAPACK takes one matrix at a time, and spends most of that time on being called. Jacobi's method
has no branch that depends on the matrix, so its rotations run on many at once.
"""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE

LANES, MOST_SWEEPS = 32, 30
SETTLED = 1e-22  # the sum of the squared correlations that are left off the diagonal


@numba.njit(parallel=True, **COMPILE)
def whitened_logarithms(matrices: np.ndarray, whiteners: np.ndarray) -> np.ndarray:
    """`log(W C W)` for `matrices` C, `(count, bands, n, n)`, and symmetric W, `(bands, n, n)`."""
    count, n_bands, n, _ = matrices.shape
    logarithms, n_blocks = np.empty_like(matrices), (count + LANES - 1) // LANES
    for job in numba.prange(n_blocks * n_bands):
        band, first = job % n_bands, job // n_bands * LANES
        width = min(LANES, count - first)
        a, scratch = np.empty((n, n, width)), np.empty((n, n, width))
        for lane in range(width):
            for i in range(n):
                for j in range(n):
                    a[i, j, lane] = matrices[first + lane, band, i, j]
        _transposed_product(whiteners[band], a, scratch)
        _transposed_product(whiteners[band], scratch, a)
        _logarithm(a, _diagonalise(a), scratch)
        for lane in range(width):
            for i in range(n):
                for j in range(n):
                    logarithms[first + lane, band, i, j] = scratch[min(i, j), max(i, j), lane]
    return logarithms


@numba.njit(**COMPILE)
def _transposed_product(w: np.ndarray, a: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for i in range(len(w)):
        for k in range(len(w)):
            weight = w[i, k]
            for j in range(len(w)):
                for lane in range(a.shape[2]):
                    out[j, i, lane] += weight * a[k, j, lane]


@numba.njit(**COMPILE)
def _diagonalise(a: np.ndarray) -> np.ndarray:
    """Works on the upper triangle, and leaves the eigenvalues on the diagonal. Rows are axes."""
    n, _, width = a.shape
    axes, cos, sin = np.zeros_like(a), np.empty(width), np.empty(width)
    for i in range(n):
        axes[i, i] = 1
    for _ in range(MOST_SWEEPS):
        if _off_diagonal(a) < SETTLED:
            break
        for p in range(n):
            for q in range(p + 1, n):
                _annihilate(a[p, p], a[q, q], a[p, q], cos, sin)
                for k in range(n):
                    if k != p and k != q:
                        _rotate(a[min(k, p), max(k, p)], a[min(k, q), max(k, q)], cos, sin)
                    _rotate(axes[p, k], axes[q, k], cos, sin)
    return axes


@numba.njit(inline="always", **COMPILE)
def _annihilate(
    pp: np.ndarray, qq: np.ndarray, pq: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> None:
    for lane in range(len(pp)):
        gap, twice = qq[lane] - pp[lane], 2 * pq[lane]
        tan = twice / (gap + np.copysign(np.sqrt(gap * gap + twice * twice) + 1e-150, gap))
        cos[lane] = 1 / np.sqrt(1 + tan * tan)
        sin[lane] = tan * cos[lane]
    for lane in range(len(pp)):
        shift = sin[lane] / cos[lane] * pq[lane]
        pp[lane] -= shift
        qq[lane] += shift
        pq[lane] = 0


@numba.njit(inline="always", **COMPILE)
def _rotate(x: np.ndarray, y: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    for lane in range(len(x)):
        first, second = x[lane], y[lane]
        x[lane] = cos[lane] * first - sin[lane] * second
        y[lane] = sin[lane] * first + cos[lane] * second


@numba.njit(**COMPILE)
def _off_diagonal(a: np.ndarray) -> float:
    total = 0.0
    for p in range(len(a)):
        for q in range(p + 1, len(a)):
            for lane in range(a.shape[2]):
                total += a[p, q, lane] ** 2 / abs(a[p, p, lane] * a[q, q, lane])
    return total


@numba.njit(**COMPILE)
def _logarithm(diagonal: np.ndarray, axes: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for k in range(len(axes)):
        logs = np.log(np.maximum(diagonal[k, k], 1e-300))
        for i in range(len(axes)):
            for j in range(i, len(axes)):
                for lane in range(len(logs)):
                    out[i, j, lane] += logs[lane] * axes[k, i, lane] * axes[k, j, lane]
