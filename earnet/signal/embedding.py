"""Delay embedding: each sample together with the samples before it."""

from collections.abc import Iterable
from typing import Self

import torch
from torch import Tensor

from earnet.accelerated.algebra import tile_for
from earnet.support.errors import EarnetError, positive, whole_number
from earnet.support.precision import in_full_precision
from earnet.support.tensors import Fitted

BLOCK_VALUES = 2**22


class DelayEmbedding(Fitted):
    """Give each sample with its recent past, as one row of features.

    It maps `(batch, channels, times)` to `(batch, times - tau, channels * components)`. Row `t`
    holds samples `t` to `t + tau` of each channel, oldest first. `fit` is optional: it rotates the
    lags onto their principal axes and drops the weakest. Distances between rows stay as they were,
    and band-passed signals need far fewer components than lags.

    Args:
        tau: the number of past samples.
        tolerance: the share of the energy that `fit` may drop.

    Examples:
        >>> DelayEmbedding(tau=4)(torch.randn(8, 2, 100)).shape
        torch.Size([8, 96, 10])
    """

    basis: Tensor  # (tau + 1, components)

    def __init__(self, tau: int, tolerance: float = 1e-6) -> None:
        super().__init__()
        self.tau = whole_number("tau", tau, minimum=0)
        self.tolerance = positive("tolerance", tolerance, or_zero=True, at_most=0.5)
        self.register_buffer("basis", torch.eye(self.tau + 1, device="cpu"))

    def fit(self, signals: Iterable[Tensor]) -> Self:
        """Learn the principal axes of the lags.

        Args:
            signals: each `(channels, times)`; a batch of them will do.
        """
        scatter = self.basis.new_zeros(self.tau + 1, self.tau + 1, dtype=torch.float64)
        for signal in signals:
            # Neighbouring rows are nearly the same, so a sample of them gives the same axes.
            lags = self.lags(signal)[:: 1 + self.tau // 4].flatten(0, -2).double()
            scatter += lags.T @ lags
        energy, axes = torch.linalg.eigh(scatter)
        negligible = energy.clamp(min=0).cumsum(0) < self.tolerance * energy.sum()
        self.basis = axes[:, int(negligible.sum()) :].flip(1).to(self.basis.dtype)
        return self

    def lags(self, signal: Tensor) -> Tensor:
        """A view `(..., times - tau, channels, tau + 1)` of `(..., channels, times)`."""
        if signal.shape[-1] <= self.tau:
            raise EarnetError(
                f"A signal of {signal.shape[-1]} samples is too short for tau={self.tau}. "
                f"Give at least {self.tau + 1} samples or lower tau."
            )
        return signal.unfold(-1, self.tau + 1, 1).transpose(-3, -2)

    def project(self, lags: Tensor) -> Tensor:
        """Rows `(..., channels * components)` from lags `(..., channels, tau + 1)`."""
        return (lags.contiguous() @ self.basis.to(lags.dtype)).flatten(-2)

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to `(batch, times - tau, channels * components)`."""
        lags = self.lags(signal)
        step = max(1, tile_for(signal, BLOCK_VALUES, 16) // max(1, lags[..., 0, :, :].numel()))
        return torch.cat([self.project(block) for block in lags.split(step, dim=-3)], dim=-2)
