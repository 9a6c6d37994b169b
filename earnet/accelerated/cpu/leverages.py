"""Leave-one-group-out ridge outputs from one factorisation for each ridge, for many features.

With `H` the hat matrix of the fit on all rows, a group's held-out errors `e` solve
`(I - H_gg) e = its fitted errors`.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from earnet.accelerated.cpu.lapack import factorise, solve_factorised, whiten

SAFE_RIDGE = 1e-6  # of the Gram matrix's trace; from there on, float32 will do
MOST_STEPS = 30
SMALL_RESIDUAL = 3e-5  # a root mean square, where targets are +-1
# Where each feature keeps this share of its variance, float32 gives a useful rough inverse.
ROUGH_PIVOT = 1e-9

Solve = Callable[[np.ndarray], np.ndarray]  # from and to (held rows, classes)


def left_out_outputs(
    rows: np.ndarray, targets: np.ndarray, bounds: Sequence[int], ridges: Sequence[float]
) -> np.ndarray:
    """Give the outputs `(ridges, held rows, classes)`, with NaN where a system is singular.

    `rows` are `(rows, features)` in float64, and begin with the constant. `targets` are
    `(rows, classes)`. The held groups lie between `bounds`.
    """
    gram = rows.T @ rows
    cross = targets.T @ rows
    rows, targets = (array[bounds[0] : bounds[-1]] for array in (rows, targets))
    groups = [slice(a - bounds[0], b - bounds[0]) for a, b in pairwise(bounds)]
    rounded = rows.astype(np.float32)
    outputs = np.empty((len(ridges), *targets.shape))
    for ridge, output in zip(ridges, outputs, strict=True):
        features = rounded if ridge > SAFE_RIDGE * gram.trace() else rows
        factor = gram.astype(features.dtype)
        weights = cross.astype(features.dtype)
        factor.flat[len(gram) + 1 :: len(gram) + 1] += ridge
        if not factorise(factor):
            output[:] = np.nan
            continue
        solve_factorised(factor, weights)
        fitted = (targets - features @ weights.T).astype(features.dtype)
        errors = None
        if features is rounded:  # a large ridge leaves H small
            errors = _by_iteration(factor, features, groups, fitted, np.copy)
        elif (factor.diagonal() ** 2 > ROUGH_PIVOT * gram.diagonal()).all():
            rough = _inverse(factor.astype(np.float32), rounded, groups)
            errors = _by_iteration(factor, features, groups, fitted, rough)
        output[:] = targets - (
            _inverse(factor, features, groups)(fitted) if errors is None else errors
        )
    return outputs


def _inverse(factor: np.ndarray, rows: np.ndarray, groups: list[slice]) -> Solve:
    """Give `(I - H_gg)^-1` for every group, in the rows' precision. It gives NaN where singular.

    `factor` is `(features, features)`, and `rows` is `(held rows, features)`.
    """
    white = rows.copy()
    whiten(factor, white)
    factors = [np.eye(len(white[g]), dtype=white.dtype) - white[g] @ white[g].T for g in groups]
    for group_factor in factors:
        if not factorise(group_factor):
            group_factor[:] = np.nan

    def solve(values: np.ndarray) -> np.ndarray:
        """Multiply each group of `(held rows, classes)` by its inverse, keeping the shape."""
        parts = [values[group].T.astype(rows.dtype, order="C") for group in groups]
        for group_factor, part in zip(factors, parts, strict=True):
            solve_factorised(group_factor, part)
        return np.concatenate(parts, axis=1, dtype=values.dtype).T

    return solve


def _by_iteration(
    factor: np.ndarray, rows: np.ndarray, groups: list[slice], fitted: np.ndarray, rough: Solve
) -> np.ndarray | None:
    """Give the held-out errors from the `fitted` ones, both `(held rows, classes)`.

    It runs conjugate gradients for all groups and classes at once, and gives None if they do not
    converge.

    `rough` is the preconditioner, an approximate `_inverse`.
    """
    starts = [group.start for group in groups]
    sizes = np.array([len(rows[group]) for group in groups])

    def mean_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Give each group's mean product of two `(held rows, classes)`, repeated for its rows.

        It is never zero, so that it can divide.
        """
        means = np.add.reduceat(a * b, starts) / sizes[:, None] + 1e-30
        return means.astype(a.dtype).repeat(sizes, axis=0)

    def times_hat(values: np.ndarray) -> np.ndarray:
        """Multiply each group of `(held rows, classes)` by its `H_gg`, keeping the shape."""
        weights = np.stack([values[group].T @ rows[group] for group in groups])
        solve_factorised(factor, weights.reshape(-1, len(factor)))
        return np.concatenate([rows[group] @ w.T for group, w in zip(groups, weights, strict=True)])

    errors = np.zeros_like(fitted)
    residual = fitted
    direction = rough(fitted)
    power = mean_product(residual, direction)
    for _ in range(MOST_STEPS):
        image = direction - times_hat(direction)
        step = power / mean_product(direction, image)
        errors, residual = errors + step * direction, residual - step * image
        remainder = rough(residual)
        if not (largest := mean_product(remainder, remainder).max()) > SMALL_RESIDUAL**2:
            return None if np.isnan(largest) else errors + remainder
        previous, power = power, mean_product(residual, remainder)
        direction = remainder + power / previous * direction
    return None
