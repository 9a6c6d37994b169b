"""Weighted ridge regressions on many subsets of the same rows, as cross-validation needs."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, solve_ridge

MOST_VALUES = 2**26  # in the strata's Gram matrices
SAFE_RIDGE = 1e-4  # of the rows' total variance; from there on, float32 factorises well
FEWEST_VALUES = 2**19  # in the rows, for float32 to be worth its rounding


class SharedRidge:
    """A subset's Gram matrix is that of all the rows, less that of the rows which it lacks.

    Args:
        x: `(rows, features)` in float64, with a mean near zero.
        strata: a number for each row, `(rows,)`. In every subset, rows of one stratum weigh the
            same.
        least_ridge: of those that will be asked for. If it is large enough, the matrices are
            float32. A subset's weights are then good to about 1e-4, and those of all the rows are
            refined in float64.
    """

    def __init__(self, x: Tensor, strata: Tensor, least_ridge: float) -> None:
        self.x = x
        names, self.strata = strata.unique(return_inverse=True)
        self.n_strata = len(names)
        is_safe = x.numel() >= FEWEST_VALUES and least_ridge >= SAFE_RIDGE * x.norm() ** 2 / len(x)
        self.rough = x.float() if is_safe else x

    def solve(self, kept: Tensor, y: Tensor, shares: Tensor, ridges: Sequence[float]) -> Tensor:
        """Return weights `(ridges, features + 1, targets)`, whose last row is the unpenalised bias.

        Args:
            kept: a mask of the subset, `(rows,)`.
            y: its targets, `(kept rows, targets)`.
            shares: each row's share of the loss, `(kept rows, 1)`. They sum to 1.
        """
        x = self.x
        level = (shares * y).sum(0)
        weighted = x.new_zeros(len(x), 1 + y.shape[1])
        weighted[kept] = shares * torch.cat([torch.ones_like(shares), y - level], dim=1)
        sums = matmul(weighted.T, x)
        if len(y) < x.shape[1]:  # the same weights, from the smaller system
            rows = shares.sqrt() * (x[kept] - sums[0])
            weights = rows.T @ _solved(matmul(rows, rows.T), shares.sqrt() * (y - level), ridges)
        else:
            mean = sums[0].to(self.rough.dtype)
            gram = self._gram(kept, shares.to(mean.dtype)).addr_(mean, mean, alpha=-1)
            weights = _solved(gram, sums[1:].T, ridges)
            if len(y) == len(x) and self.rough is not x:
                fitted = shares * (x @ weights - (sums[0] @ weights)[:, None])
                missed = sums[1:].T - x.T @ fitted - x.new_tensor(ridges)[:, None, None] * weights
                for weight, ridge, rest in zip(weights, ridges, missed, strict=True):
                    weight += solve_ridge(gram, ridge, rest.to(gram.dtype))
        return torch.cat([weights, (level - sums[0] @ weights)[:, None]], dim=1)

    @cached_property
    def _grams(self) -> Tensor:
        """Return each stratum's Gram matrix, `(strata, features, features)`."""
        parts = (self.rough[self.strata == k] for k in range(self.n_strata))
        return torch.stack([matmul(rows.T, rows) for rows in parts])

    def _gram(self, kept: Tensor, shares: Tensor) -> Tensor:
        """Return the Gram matrix `(features, features)` of the kept rows, weighted by `shares`."""
        if self.n_strata * self.x.shape[1] ** 2 > MOST_VALUES:
            rows = self.rough[kept].mul_(shares.sqrt())
            return matmul(rows.T, rows)
        stratum_shares = shares.new_zeros(self.n_strata).index_put_(
            (self.strata[kept],), shares[:, 0]
        )
        rows = self.rough[~kept].mul_(stratum_shares[self.strata[~kept], None].sqrt())
        gram = matmul(rows.T, rows)
        gram.view(-1).addmv_(self._grams.flatten(1).T, stratum_shares, beta=-1)
        return gram


def _solved(gram: Tensor, cross: Tensor, ridges: Sequence[float]) -> Tensor:
    """Return the weights `(ridges, features, targets)` in float64."""
    cross = cross.to(gram.dtype)
    return torch.stack([solve_ridge(gram, ridge, cross) for ridge in ridges]).double()
