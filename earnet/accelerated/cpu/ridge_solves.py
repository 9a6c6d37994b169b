"""Thousands of small ridge solves in one fused loop, several times faster than LAPACK."""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE


@numba.njit(parallel=True, **COMPILE)
def solve_left_out(
    ss: np.ndarray, xs: np.ndarray, xx: np.ndarray, ridges: np.ndarray, n_lead: int, first_held: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's ridge weights with each group left out, from products by group.

    `s` is `[1, u, targets]`, whose first `n_lead` columns are features, and `x` the states: `ss` is
    `(groups, s, s)`, `xs` `(groups, cells, x, s)` and `xx` `(groups, cells, x, x)`. Returns weights
    `(cells, held groups, features, ridges, classes)` and each system's smallest relative pivot,
    `(cells, held groups, ridges)`.
    """
    n_groups, n_cells, n_units, n_shared = xs.shape
    n_features, n_classes = n_lead + n_units, n_shared - n_lead
    even = n_features + n_features % 2
    size = (even + n_classes + 3) // 4 * 4
    n_held = n_groups - first_held
    totals = np.empty((n_cells, size, size))
    for cell in numba.prange(n_cells):
        totals[cell] = 0
        for group in range(n_groups):
            _add(totals[cell], 1.0, ss[group], xs[group, cell], xx[group, cell], n_lead, even)

    weights = np.empty((n_cells, n_held, n_features, len(ridges), n_classes))
    pivots = np.ones((n_cells, n_held, len(ridges)))
    for job in numba.prange(n_cells * n_held):
        cell, held = job // n_held, job % n_held
        group, total, matrix = first_held + held, totals[cell], np.empty((size, size))
        for r in range(len(ridges)):
            for i in range(size):
                _copy_row(matrix[i], total[i, : i + 4])
            _add(matrix, -1.0, ss[group], xs[group, cell], xx[group, cell], n_lead, even)
            for j in range(1, even):
                matrix[j, j] += ridges[r] if j < n_features else 1.0
            _factorise(matrix, even)
            for j in range(n_features):
                pivot = matrix[j, j] ** 2 / (total[j, j] + ridges[r])
                if j >= n_lead or not pivot > 0:
                    pivots[cell, held, r] = min(pivots[cell, held, r], pivot if pivot > 0 else 0.0)
            for k in range(n_classes):
                solution = _back_substitute(matrix, matrix[even + k], n_features)
                weights[cell, held, :, r, k] = solution
    return weights, pivots


@numba.njit(inline="always", **COMPILE)
def _copy_row(row: np.ndarray, values: np.ndarray) -> None:
    for j in range(len(values)):
        row[j] = values[j]


@numba.njit(**COMPILE)
def _add(
    matrix: np.ndarray,
    sign: float,
    ss: np.ndarray,
    xs: np.ndarray,
    xx: np.ndarray,
    n_lead: int,
    first_target: int,
) -> None:
    """Add one group to the lower triangle of the Gram matrix, and to the targets' rows below it."""
    for i in range(n_lead):
        _add_row(matrix[i], sign, ss[i, : i + 1])
    for i in range(len(xx)):
        _add_row(matrix[n_lead + i], sign, xs[i, :n_lead])
        _add_row(matrix[n_lead + i, n_lead:], sign, xx[i, : i + 1])
    for k in range(len(ss) - n_lead):
        _add_row(matrix[first_target + k], sign, ss[n_lead + k, :n_lead])
        _add_row(matrix[first_target + k, n_lead:], sign, xs[:, n_lead + k])


@numba.njit(inline="always", **COMPILE)
def _add_row(row: np.ndarray, sign: float, values: np.ndarray) -> None:
    for j in range(len(values)):
        row[j] += sign * values[j]


@numba.njit(**COMPILE)
def _factorise(a: np.ndarray, n: int) -> None:
    """Cholesky of `a[:n, :n]` in place; the rows below come out forward-substituted.

    Four rows meet two columns at a time, so that each value loaded is used more than once.
    """
    for j in range(0, n, 2):
        p, q = a[j, :j], a[j + 1, :j]
        for i in range(j - j % 4, len(a), 4):
            r0, r1, r2, r3 = a[i, :j], a[i + 1, :j], a[i + 2, :j], a[i + 3, :j]
            p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = 0.0
            for k in range(j):
                p0, p1, p2, p3 = (
                    p0 + r0[k] * p[k],
                    p1 + r1[k] * p[k],
                    p2 + r2[k] * p[k],
                    p3 + r3[k] * p[k],
                )
                q0, q1, q2, q3 = (
                    q0 + r0[k] * q[k],
                    q1 + r1[k] * q[k],
                    q2 + r2[k] * q[k],
                    q3 + r3[k] * q[k],
                )
            for row, (with_p, with_q) in enumerate(((p0, q0), (p1, q1), (p2, q2), (p3, q3))):
                a[i + row, j] -= with_p
                a[i + row, j + 1] -= with_q
        first = 1 / np.sqrt(a[j, j])
        between = a[j + 1, j] * first
        second = 1 / np.sqrt(a[j + 1, j + 1] - between**2)
        for i in range(j, len(a)):
            a[i, j] *= first
            a[i, j + 1] = (a[i, j + 1] - a[i, j] * between) * second


@numba.njit(**COMPILE)
def _back_substitute(factor: np.ndarray, values: np.ndarray, n: int) -> np.ndarray:
    for i in range(n - 1, -1, -1):
        values[i] /= factor[i, i]
        _add_row(values, -values[i], factor[i, :i])
    return values[:n]
