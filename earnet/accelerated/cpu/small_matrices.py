"""Gram products and Cholesky solves inside Numba loops, for some hundreds of columns.

At that size LAPACK spends most of its time on rearranging. Everything here is one step, `_tile`,
whose sums stay in registers. Matrices come from `matrices`, and only upper triangles count.
"""

from typing import Any

import numpy as np

from earnet.accelerated.cpu.simd import LINE_BYTES, at, line, load, store, zeros
from earnet.support.compiling import compiled, without_allocation

TILE_ROWS = 4


@compiled()
def whole_tiles(n: int) -> int:
    return (n + TILE_ROWS - 1) // TILE_ROWS * TILE_ROWS


@compiled()
def matrices(count: int, n_rows: int, n_columns: int, dtype: Any) -> np.ndarray:
    """Give zeros `(count, n_rows, width)`, where the width is at least `n_columns`.

    Rows are padded to an odd number of cache lines, so that a column stays cached.
    """
    lanes = line(np.zeros(0, dtype))
    width = lanes * ((n_columns + lanes - 1) // lanes | 1)
    memory = np.zeros(count * n_rows * width + lanes, dtype)
    first = -np.int64(memory.ctypes.data) % LINE_BYTES // memory.itemsize
    return memory[first : first + count * n_rows * width].reshape(count, n_rows, width)


@compiled(inline="always")
def _tile(a: np.ndarray, i: int, j: int, n_rows: int) -> tuple:
    """`TILE_ROWS` rows of `a[:n_rows].T @ a[:n_rows]`, from `(i, j)` and a cache line wide."""
    s0 = s1 = s2 = s3 = zeros(a, line(a))
    for k in range(n_rows):
        row = load(a, (k, j), line(a))
        s0 = s0 + at(a, (k, i)) * row
        s1 = s1 + at(a, (k, i + 1)) * row
        s2 = s2 + at(a, (k, i + 2)) * row
        s3 = s3 + at(a, (k, i + 3)) * row
    return s0, s1, s2, s3


@without_allocation
def gram_columns(gram: np.ndarray, rows: np.ndarray, first: int, adds: bool) -> None:
    """Write, or add, `rows.T @ rows` from the column `first` on.

    `gram` is `(size, width)`, and `rows` is `(rows, width)`.
    """
    lanes = line(gram)
    for j in range(first, len(gram), lanes):
        for i in range(0, min(j + lanes, len(gram)), TILE_ROWS):
            sums = _tile(rows, i, j, len(rows))
            for r in range(TILE_ROWS):
                store(
                    gram, (i + r, j), load(gram, (i + r, j), lanes) + sums[r] if adds else sums[r]
                )


@without_allocation
def add_scaled(out: np.ndarray, a: np.ndarray, scale: float, b: np.ndarray, first: int) -> None:
    """Write `out = a + scale * b`, from the column `first` on. Each is `(size, width)`."""
    lanes = line(out)
    for i in range(len(out)):
        for j in range(max(first, i - i % lanes), len(out), lanes):
            store(out, (i, j), load(a, (i, j), lanes) + scale * load(b, (i, j), lanes))


@without_allocation
def factorise(
    gram: np.ndarray, ridges: np.ndarray, n: int, factor: np.ndarray, scales: np.ndarray
) -> None:
    """Factorise `gram + diag(ridges)` as `U'U` in `n` rows.

    `factor` gets `U`, and `scales` gets `1 / diag(U)`. Columns beyond `n` are right-hand sides, and
    come out as `U^-T b`. `gram` and `factor` are `(size, width)`, and `ridges` and `scales` are
    `(size,)`, where the size is `whole_tiles`.
    """
    lanes = line(gram)
    for i in range(0, n, TILE_ROWS):
        for j in range(i - i % lanes, len(gram), lanes):
            sums = _tile(factor, i, j, i)
            for r in range(TILE_ROWS):
                row = load(gram, (i + r, j), lanes) - sums[r]
                for k in range(i, i + r):
                    row = row - at(factor, (k, i + r)) * load(factor, (k, j), lanes)
                if j <= i:
                    store(factor, (i + r, j), row)
                    scales[i + r] = 1 / np.sqrt(factor[i + r, i + r] + ridges[i + r])
                store(factor, (i + r, j), row * at(scales, (i + r,)))
    for i in range(n):
        factor[i, i] = 1 / scales[i]


@without_allocation
def back_substitute(factor: np.ndarray, scales: np.ndarray, column: int, out: np.ndarray) -> None:
    """Write to `out`, `(n,)`, the solution for one of `factorise`'s right-hand sides."""
    for i in range(len(out) - 1, -1, -1):
        out[i] = (factor[i, column] - dot(factor[i, i + 1 : len(out)], out[i + 1 :])) * scales[i]


@compiled(inline="always")
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Give the dot product of two arrays `(n,)`, in the precision of `b`."""
    total = b.dtype.type(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total
