"""Scale features with statistics of the training data."""

from typing import Self

import torch
from torch import Tensor

from earnet.tensors import Fitted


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
        self.mean = x.nanmean(0).nan_to_num()
        self.low, self.high = torch.where(x.isnan(), self.mean, x).aminmax(dim=0)
        return self

    def forward(self, x: Tensor) -> Tensor:
        self.require_fit(self.mean)
        x, span = torch.where(x.isnan(), self.mean, x), self.high - self.low
        return torch.where(span > 0, 2 * (x - self.low) / span - 1, 0).clamp(-1, 1)
