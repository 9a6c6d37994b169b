"""Flatten the background spectrum with an autoregressive model."""

from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

from earnet.support.tensors import Fitted

FLOOR = 1e-3  # of the variance, as white noise: a stop band is then not raised back up


class Whitener(Fitted):
    """One causal filter for all channels of `(batch, channels, times)`, by Yule and Walker."""

    taps: Tensor  # the oldest sample's first

    def __init__(self, order: int) -> None:
        super().__init__()
        self.order = order
        self.declare("taps")

    def fit(self, signal: Tensor) -> Self:
        """Fit the filter to `(batch, channels, times)`.

        Every trial and channel counts alike, so that artefacts do not set the filter.
        """
        x = torch.nn.functional.normalize(signal.flatten(0, 1).double(), dim=1)
        power = torch.fft.rfft(x, 2 * x.shape[1]).abs().square().sum(0)
        acf = torch.fft.irfft(power)
        lags = torch.arange(self.order, device=x.device)
        toeplitz = acf[(lags[:, None] - lags).abs()] + (FLOOR * acf[0] + 1e-12) * (
            lags[:, None] == lags
        )
        weights = torch.linalg.solve(toeplitz, acf[1 : self.order + 1])
        self.taps = pad(-weights.flip(0), (0, 1), value=1)
        return self

    def forward(self, signal: Tensor) -> Tensor:
        """Filter `(batch, channels, times)` from rest, and keep its shape."""
        self.require_fit(self.taps)
        rows = pad(signal.flatten(0, 1)[:, None], (self.order, 0))
        return conv1d(rows, self.taps.to(signal.dtype)[None, None]).view(signal.shape)
