"""Linear regression, with and without a ridge."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, matmul_in_float64
from earnet.errors import positive_grid
from earnet.models.regression.regressor import (
    Pair,
    Regressor,
    check_pair,
    mean_correlation,
    require_validation,
)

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
        check_pair(x, y)
        x_mean, y_mean = x.mean(0, dtype=torch.float64), y.mean(0, dtype=torch.float64)
        gram = x_mean.new_zeros(x.shape[1], x.shape[1])
        cross = x_mean.new_zeros(x.shape[1], y.shape[1])
        for rows, targets in zip(x.split(BLOCK_ROWS), y.split(BLOCK_ROWS), strict=True):
            centred = rows - x_mean
            gram += matmul(centred.T, centred)
            cross += matmul(centred.T, targets - y_mean)
        variance, axes = torch.linalg.eigh(gram)
        real = variance > variance[-1] * len(variance) * torch.finfo(torch.float64).eps
        return cls(x_mean, y_mean, variance[real], axes[:, real], cross)


class Ridge(Regressor):
    """`weight = (X'X + ridge I)^-1 X'Y` on centred data, with an unpenalised intercept.

    One eigendecomposition serves every ridge. Directions that hold only rounding error get no
    weight, so rank-deficient data gives the minimum-norm solution even with no ridge.
    """

    weight: Tensor  # (features, targets)
    intercept: Tensor  # (targets,)
    ridge: Tensor  # the value chosen

    def __init__(self, ridge: float | Sequence[float] = 1e-2) -> None:
        super().__init__()
        self.ridges = positive_grid("ridge", ridge, or_zero=True)
        self.declare("weight", "intercept", "ridge")

    def fit(self, x: Tensor, y: Tensor, validation: Pair | None = None) -> Self:
        return self.fit_moments(Moments.of(x, y), validation)

    def fit_moments(self, moments: Moments, validation: Pair | None = None) -> Self:
        x_mean, y_mean, variance, axes, cross = moments
        ridges = variance.new_tensor(self.ridges)
        scaled = (axes.T @ cross)[:, None] / (variance[:, None] + ridges)[..., None]
        columns = axes @ scaled.flatten(1)
        weights = columns.unflatten(1, (len(ridges), -1)).transpose(0, 1)

        best = 0
        if len(ridges) > 1:
            x_held, y_held = require_validation(validation, "Choosing a ridge")
            estimates = matmul_in_float64(x_held, columns)
            estimates = estimates.unflatten(1, (len(ridges), -1)).transpose(0, 1)
            best = int(mean_correlation(estimates, y_held).argmax())
        self.ridge, self.weight = ridges[best].clone(), weights[best].contiguous()
        self.intercept = y_mean - x_mean @ self.weight
        return self

    def forward(self, x: Tensor) -> Tensor:
        self.require_fit(self.weight)
        estimate = matmul_in_float64(x.reshape(-1, x.shape[-1]), self.weight) + self.intercept
        return estimate.to(x.dtype).reshape(*x.shape[:-1], self.weight.shape[1])


class LeastSquares(Ridge):
    """Multiple linear regression (MLR)."""

    def __init__(self) -> None:
        super().__init__(ridge=0.0)
