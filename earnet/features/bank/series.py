"""A batch of z-scored series, with the intermediates that operations share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor

from earnet.features.bank.tools import Outputs, standardise
from earnet.support.tensors import constant

Operation = Callable[["Series"], Outputs]

OPERATIONS: dict[str, Operation] = {}
FRAME = 128
BURG_ORDER = 16


def family(code: str) -> Callable[[Operation], Operation]:
    """A decorator that enters operations in the bank under a family's code."""

    def register(function: Operation) -> Operation:
        OPERATIONS[f"{code}.{function.__name__}"] = function
        return function

    return register


class Series:
    """`z` is `(batch, n)`, in float64. Whatever is derived from it is computed once."""

    def __init__(self, x: Tensor) -> None:
        self.z = standardise(x)
        self.n = x.shape[-1]

    def constant(self, values: Any) -> Tensor:
        """Give `values` as a float64 tensor of the same shape, on the series' device."""
        return constant(np.asarray(values, float), self.z.device)

    @cached_property
    def acf(self) -> Tensor:
        """Give the usual, biased autocorrelation at lags 0 to n - 1, `(batch, n)`."""
        n_fft = scipy.fft.next_fast_len(2 * self.n, real=True)
        return torch.fft.irfft(_power(torch.fft.rfft(self.z, n_fft)), n_fft)[:, : self.n] / self.n

    @cached_property
    def fourier(self) -> Tensor:
        """Give the Fourier transform, `(batch, n // 2 + 1)`."""
        return torch.fft.rfft(self.z)

    @cached_property
    def frames(self) -> Tensor:
        """The Fourier transforms `(batch, frames, 65)` of half-overlapping Hann frames."""
        taper = torch.hann_window(FRAME, dtype=self.z.dtype, device=self.z.device)
        return torch.fft.rfft(self.z.unfold(1, FRAME, FRAME // 2) * taper)

    @cached_property
    def frame_power(self) -> Tensor:
        """Give the squared size of `frames`, `(batch, frames, 65)`."""
        return _power(self.frames)

    @cached_property
    def welch(self) -> Tensor:
        """Give each bin's share of power, `(batch, 128)`, from 1/256 to 1/2 cycle a sample."""
        taper = torch.hann_window(2 * FRAME, dtype=self.z.dtype, device=self.z.device)
        power = _power(torch.fft.rfft(self.z.unfold(1, 2 * FRAME, FRAME) * taper)).mean(1)[:, 1:]
        return power / power.sum(1, keepdim=True)

    @cached_property
    def _sorting(self) -> Any:
        return self.z.sort(stable=True)

    @property
    def ordered(self) -> Tensor:
        """Give the values in rising order, `(batch, n)`."""
        return self._sorting.values

    @cached_property
    def ranks(self) -> Tensor:
        """Give each sample's rank from 0, `(batch, n)`."""
        order = self._sorting.indices
        places = torch.arange(self.n, device=order.device).expand_as(order)
        return torch.empty_like(order).scatter_(1, order, places)

    def symbols(self, count: int) -> Tensor:
        """Give each sample's number among `count` equally filled bins, `(batch, n)`."""
        return self.ranks * count // self.n

    @cached_property
    def analytic(self) -> Tensor:
        """Give the analytic signal, `(batch, n)`, which is complex."""
        weights = np.full(self.n // 2 + 1, 2.0)
        weights[[0, -1]] = 1, 1 + self.n % 2
        return torch.fft.ifft(self.fourier * self.constant(weights), self.n)

    @cached_property
    def envelope(self) -> "Series":
        return Series(_power(self.analytic).sqrt())

    @cached_property
    def steps(self) -> "Series":
        return Series(self.z.diff())

    @cached_property
    def squares(self) -> "Series":
        return Series(self.z.square())

    @cached_property
    def peaks(self) -> Tensor:
        """Give a mask of the local maxima, `(batch, n - 2)`, without the first and last sample."""
        return (self.z[:, 1:-1] > self.z[:, :-2]) & (self.z[:, 1:-1] >= self.z[:, 2:])

    @cached_property
    def burg(self) -> list[tuple[Tensor, Tensor]]:
        """Give Burg's coefficients and the one-step residuals for each order, from 0.

        They are `(batch, order)`, newest lag first, and `(batch, n - order)`.
        """
        forward = backward = self.z
        fits = [(self.z[:, :0], self.z)]
        for _ in range(BURG_ORDER):
            forward = forward[:, 1:]
            backward = backward[:, :-1]
            earlier = fits[-1][0]
            energy = (forward.square() + backward.square()).sum(1, keepdim=True)
            k = 2 * (forward * backward).sum(1, keepdim=True) / energy.clamp(min=1e-300)
            forward, backward = forward - k * backward, backward - k * forward
            fits.append((torch.cat([earlier - k * earlier.flip(1), k], dim=1), forward))
        return fits


def _power(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()
