"""Linear regression, with and without a ridge."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, matmul_in_float64, solve_ridge
from earnet.models.regression.batched import products, ridge_batch
from earnet.models.regression.differentiable import needs_gradient
from earnet.models.regression.regressor import (
    CRITERIA,
    Pair,
    Regressor,
    check_pair,
    require_validation,
    require_width,
)
from earnet.support.errors import one_of, positive_grid
from earnet.support.precision import in_full_precision
from earnet.support.tensors import constant

BLOCK_ROWS = 8192


class Moments(NamedTuple):
    """All that a ridge needs of its rows."""

    x_mean: Tensor
    y_mean: Tensor
    variance: Tensor  # along each of the axes
    axes: Tensor
    cross: Tensor

    @classmethod
    def of(cls, x: Tensor, y: Tensor) -> Self:
        """Summarise rows `(samples, features)` and their targets, `(samples, targets)`."""
        check_pair(x, y)
        x_mean, y_mean = x.mean(0, dtype=torch.float64), y.mean(0, dtype=torch.float64)
        if len(x) < x.shape[1]:  # the same axes, from the smaller eigenproblem
            centred = x - x_mean
            variance, sides = torch.linalg.eigh(centred @ centred.T)
            real = variance > variance[-1] * x.shape[1] * torch.finfo(torch.float64).eps
            axes = centred.T @ (sides[:, real] * variance[real].rsqrt())
            return cls(x_mean, y_mean, variance[real], axes, centred.T @ (y - y_mean))
        gram = x_mean.new_zeros(x.shape[1], x.shape[1])
        cross = x_mean.new_zeros(x.shape[1], y.shape[1])
        for rows, targets in zip(x.split(BLOCK_ROWS), y.split(BLOCK_ROWS), strict=True):
            centred = rows - x_mean
            gram += matmul(centred.T, centred)
            cross += matmul(centred.T, targets - y_mean)
        variance, axes = torch.linalg.eigh(gram)
        real = variance > variance[-1] * len(variance) * torch.finfo(torch.float64).eps
        first = int((~real).sum())  # the eigenvalues ascend
        return cls(x_mean, y_mean, variance[first:], axes[:, first:], cross)


class Ridge(Regressor):
    """Linear ridge regression, from `(..., features)` to `(..., targets)`.

    `weight = (X'X + ridge I)^-1 X'Y` on centred data, with an unpenalised intercept. One
    eigendecomposition serves every ridge. Directions that hold only rounding error get no weight,
    so rank-deficient data gives the minimum-norm solution even with no ridge.

    Args:
        ridge: the penalty. A list is searched.
        criterion: `correlation` or `squared_error`, by which a list is searched. Only the second
            sees an estimate that is shrunk.

    Examples:
        >>> x = torch.randn(300, 5)
        >>> Ridge(ridge=0.1).fit(x, x[:, :2]).weight.shape
        torch.Size([5, 2])
    """

    weight: Tensor  # (features, targets)
    intercept: Tensor  # (targets,)
    ridge: Tensor  # the value chosen

    def __init__(
        self, ridge: float | Sequence[float] = 1e-2, criterion: str = "correlation"
    ) -> None:
        super().__init__()
        self.criterion = one_of("criterion", criterion, CRITERIA)
        self.ridges = positive_grid("ridge", ridge, or_zero=True)
        self.declare("weight", "intercept", "ridge")

    @in_full_precision
    def fit(self, x: Tensor, y: Tensor, validation: Pair | None = None) -> Self:
        """Fit the rows. Gradients flow back to `x` and `y`.

        Args:
            x: `(samples, features)`. With leading axes, each is a model of its own, which then
                takes `(..., samples, features)`.
            y: `(samples, targets)`, or with those leading axes too.
            validation: held-out `(x, y)`, needed if `ridge` is a list.
        """
        if x.ndim > 2:
            fitted = ridge_batch(x, y, self.ridges, validation, self.criterion)
            self.weight, self.intercept, self.ridge = fitted
            return self
        if not needs_gradient(x, y):
            return self.fit_moments(Moments.of(x, y), validation)
        check_pair(x, y)
        self.ridge = x.new_tensor(self.ridges[0], dtype=torch.float64)
        if len(self.ridges) > 1:
            with torch.no_grad():  # an eigenproblem's gradient fails on repeated values
                self.fit_moments(Moments.of(x.detach(), y.detach()), validation)
        x_mean, y_mean = x.mean(0, dtype=torch.float64), y.mean(0, dtype=torch.float64)
        x, y = x - x_mean, y - y_mean
        if not (ridge := float(self.ridge)):
            self.weight = torch.linalg.pinv(x) @ y
        elif len(x) < x.shape[1]:  # the same weights, from the smaller system
            self.weight = x.T @ solve_ridge(x @ x.T, ridge, y)
        else:
            self.weight = solve_ridge(x.T @ x, ridge, x.T @ y)
        self.intercept = y_mean - x_mean @ self.weight
        return self

    def fit_moments(self, moments: Moments, validation: Pair | None = None) -> Self:
        """Fit from `moments`. A list of ridges is searched on `validation`, as in `fit`."""
        x_mean, y_mean, variance, axes, cross = moments
        ridges = constant(np.array(self.ridges, float), variance.device)
        scaled = (axes.T @ cross)[:, None] / (variance[:, None] + ridges)[..., None]
        columns = axes @ scaled.flatten(1)
        weights = columns.unflatten(1, (len(ridges), -1)).transpose(0, 1)

        best = 0
        if len(ridges) > 1:
            x_held, y_held = require_validation(validation, "Choosing a ridge")
            estimates = matmul_in_float64(x_held.detach(), columns)
            estimates = estimates.unflatten(1, (len(ridges), -1)).transpose(0, 1)
            estimates = estimates + (y_mean - x_mean @ weights)[:, None]
            best = int(CRITERIA[self.criterion](estimates, y_held).argmax())
        self.ridge = ridges[best].clone()
        self.weight = weights[best].contiguous()
        self.intercept = y_mean - x_mean @ self.weight
        return self

    @in_full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Map `(..., features)` to estimates `(..., targets)`."""
        self.require_fit(self.weight)
        require_width(x, self.weight.shape[-2], self.weight.shape[:-2])
        if self.weight.ndim > 2:
            return (products(x, self.weight) + self.intercept).to(x.dtype)
        estimate = matmul_in_float64(x.reshape(-1, x.shape[-1]), self.weight) + self.intercept
        return estimate.to(x.dtype).reshape(*x.shape[:-1], self.weight.shape[1])


class LeastSquares(Ridge):
    """Multiple linear regression, which is `Ridge` with no penalty.

    Examples:
        >>> x = torch.randn(300, 5)
        >>> torch.allclose(LeastSquares().fit(x, 2 * x + 1)(x), 2 * x + 1, atol=1e-4)
        True
    """

    def __init__(self) -> None:
        super().__init__(ridge=0.0)
