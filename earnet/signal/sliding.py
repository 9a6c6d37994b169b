"""Slide many short filters along a signal of many channels, by overlap-save.

Transforms are matrix products, which at these lengths beat the FFT and need no rearranging.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

BLOCKS_AT_A_TIME = 80


def block_length(n_taps: int) -> int:
    """Odd, so that only the constant has no mirror image."""
    return round(2.5 * n_taps) | 1


def multiplications(batch: int, n_chans: int, n_times: int, n_taps: int) -> int:
    """What each filter costs `SlidingProducts`."""
    length = block_length(n_taps)
    step = length - n_taps + 1
    n_blocks = batch * math.ceil((n_times - n_taps + 1) / step)
    return length * (n_blocks * (2 * n_chans + step) + n_chans * n_taps)


class SlidingProducts:
    """`sum(signal[b, :, t : t + n_taps] * filter)` for a signal `(batch, channels, times)`."""

    def __init__(self, signal: Tensor, n_taps: int) -> None:
        length = block_length(n_taps)
        self.count = signal.shape[-1] - n_taps + 1
        self.batch = len(signal)
        self.step = length - n_taps + 1
        times = torch.arange(length, dtype=torch.float64, device=signal.device)
        phase = 2 * torch.pi / length * times[: length // 2 + 1, None] * times
        self.waves = torch.stack([phase.cos(), phase.sin()], 1).flatten(0, 1).to(signal.dtype)
        self.inverse = self.waves[:, : self.step].T * 2 / length
        self.inverse[:, :2] /= 2

        padded = nn.functional.pad(signal, (0, -self.count % self.step))
        blocks = padded.unfold(-1, length, self.step).transpose(1, 2).flatten(0, 1)
        self.spectra = [self._spectra(group) for group in blocks.split(BLOCKS_AT_A_TIME)]

    def apply(self, filters: Tensor, reduce: Callable[[Tensor], Tensor]) -> Tensor:
        """`(batch, times - n_taps + 1, k)`, from filters `(n_taps, channels, filters)`.

        `reduce` turns each stretch of products `(rows, filters)` into `(rows, k)`.
        """
        spectra = self.waves[:, : len(filters)] @ filters.flatten(1)
        spectra = spectra.view(len(self.waves) // 2, -1, filters.shape[2])
        parts = []
        for block_spectra in self.spectra:
            products = self.inverse @ torch.bmm(block_spectra, spectra).view(len(self.waves), -1)
            parts.append(reduce(products.view(-1, filters.shape[2])).unflatten(0, (self.step, -1)))
        by_block = torch.cat(parts, 1).transpose(0, 1)
        return by_block.unflatten(0, (self.batch, -1)).flatten(1, 2)[:, : self.count]

    def _spectra(self, blocks: Tensor) -> Tensor:
        """`(bins, 2 * blocks, 2 * channels)`, which multiplies as complex numbers do."""
        both = (self.waves @ blocks.flatten(0, 1).T).view(-1, 2, *blocks.shape[:2])
        cos, sin = both.unbind(1)
        return torch.cat([torch.cat([cos, sin], 2), torch.cat([sin, -cos], 2)], 1)
