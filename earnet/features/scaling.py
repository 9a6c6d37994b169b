"""Scale features with statistics of the training data."""

from typing import Self

import torch
from torch import Tensor

from earnet.support.tensors import Fitted


class RangeScaler(Fitted):
    """Map each column's training range to [-1, 1]; standardising first would change nothing.

    New values are clipped to that range, and a missing one (NaN) becomes the training mean.
    """

    low: Tensor
    high: Tensor
    mean: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("low", "high", "mean")

    def fit(self, x: Tensor) -> Self:
        """Learn each column's range and mean from `(samples, ...)`."""
        self.mean = x.nanmean(0).nan_to_num()
        self.low, self.high = torch.where(x.isnan(), self.mean, x).aminmax(dim=0)
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Scale `(samples, ...)`, and keep its shape."""
        self.require_fit(self.mean)
        x = torch.where(x.isnan(), self.mean, x)
        span = self.high - self.low
        return torch.where(span > 0, 2 * (x - self.low) / span - 1, 0).clamp(-1, 1)


class RobustSigmoid(Fitted):
    """`sigmoid((x - median) / (IQR / 1.35))` of each column, which tames outliers. NaN stays NaN.

    A column whose quartiles coincide is scaled by its standard deviation instead.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("centre", "spread")

    def fit(self, x: Tensor) -> Self:
        """Learn each column's median and spread from `(samples, ...)`."""
        self.centre, self.spread = robust_moments(x)
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Map `(samples, ...)` to values from 0 to 1, and keep its shape."""
        self.require_fit(self.centre)
        return ((x - self.centre) / self.spread).sigmoid()


def robust_moments(x: Tensor) -> tuple[Tensor, Tensor]:
    """Give the median and a robust, positive SD of `(samples, ...)`, each `(...)`.

    NaN is ignored. A column that holds nothing else has a median of NaN and an SD of 1.
    """
    ordered = x.sort(dim=0).values
    last = (x.isfinite().sum(0, keepdim=True) - 1).clamp(min=0)
    low, median, high = (
        torch.lerp(
            ordered.gather(0, (share * last).floor().long()),
            ordered.gather(0, (share * last).ceil().long()),
            (share * last % 1).to(x.dtype),
        )[0]
        for share in (0.25, 0.5, 0.75)
    )
    deviation = (x - x.nanmean(0)).square().nanmean(0).sqrt()
    spread = torch.where(high > low, (high - low) / 1.35, deviation)
    return median, torch.where(spread > 0, spread, 1)
