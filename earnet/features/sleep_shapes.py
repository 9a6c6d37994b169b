"""Features of a sleep epoch that ignore its polarity and, but for the last, its gain."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import median

EDGES = (0.5, 1.5, 2.5, 4, 6, 8, 10, 12, 15, 20, 25, 30.5)  # Hz
N_BANDS = len(EDGES) - 1
FRAME_SECONDS = 2
MIDDLE, ALPHA, SIGMA, BETA = slice(2, 9), 5, 7, 8  # bands: 2.5-20, 8-10, 12-15 and 15-20 Hz
POWER_FLOOR = 1e-4  # of a band's mean power
DROPOUT = 0.2  # of the median frame's power, below which that frame stands in
# Columns: the spectrum's shape, what happens within the epoch, and its level.
SHAPE, EVENTS, N_FEATURES = slice(N_BANDS), slice(N_BANDS, -1), 3 * N_BANDS + 5


class SleepShapes(nn.Module):
    """Map `(epochs, channels, times)` to `(epochs, channels, N_FEATURES)`; NaN if flat.

    Log band powers are taken in frames of 2 s. Their mean gives the shape. Their spread, their
    bursts and the highest frames of the sigma band show spindles, K-complexes and eye movements,
    and are the same through any electrode or filter.
    """

    def __init__(self, sfreq: float) -> None:
        super().__init__()
        self.sfreq = sfreq

    def forward(self, signal: Tensor) -> Tensor:
        """Map microvolts `(epochs, channels, times)` to `(epochs, channels, N_FEATURES)`."""
        x = signal - signal.mean(-1, keepdim=True)
        x = x / (spread := x.std(-1, keepdim=True))
        power = self._band_powers(x)  # (epochs, channels, bands, frames)
        loudness = power[..., MIDDLE, :].sum(-2, keepdim=True)
        is_dropout = loudness < DROPOUT * median(loudness, -1, keepdim=True)
        power = power.where(~is_dropout, median(power, -1, keepdim=True))
        logs = (power + POWER_FLOOR * power.mean(-1, keepdim=True)).log()
        means = logs.mean(-1)
        sigma = logs[..., SIGMA, :]
        level = means[..., MIDDLE].mean(-1, True)
        beside = logs[..., [ALPHA, BETA], :].mean(-2)
        spindles = torch.stack([sigma - beside, sigma], dim=-2)
        columns = (
            means - level,
            logs.std(-1, correction=0),
            (power.mean(-1).log() - means).log1p(),
            spindles.topk(3).values.mean(-1) - median(spindles, -1),
            self._moments(x),
            level + 2 * spread.log(),
        )
        features = torch.cat(columns, dim=-1).float()
        return features.where(features.isfinite().all(-1, keepdim=True), torch.nan)

    def _band_powers(self, x: Tensor) -> Tensor:
        """Map `(..., times)` to the power of each band in each frame, `(..., bands, frames)`."""
        length = round(FRAME_SECONDS * self.sfreq)
        frames = x.unfold(-1, length, length // 2)
        taper = torch.hann_window(length, dtype=x.dtype, device=x.device) / length
        parts = torch.view_as_real(torch.fft.rfft((frames - frames.mean(-1, True)) * taper))
        bounds = pairwise(round(FRAME_SECONDS * hertz) for hertz in EDGES)
        return torch.stack([parts[..., a:b, :].square().sum((-2, -1)) for a, b in bounds], dim=-2)

    def _moments(self, x: Tensor) -> Tensor:
        """Give the log kurtosis and the root of the skew's size, from 0.4 to 30 Hz.

        It maps `(..., times)` to `(..., 2)`.
        """
        hertz = torch.fft.rfftfreq(x.shape[-1], 1 / self.sfreq, device=x.device)
        z = torch.fft.irfft(torch.fft.rfft(x) * ((hertz >= 0.39) & (hertz < 30)), x.shape[-1])
        z = z / z.std(-1, keepdim=True)
        return torch.stack([(z**2).square().mean(-1).log(), (z**3).mean(-1).abs().sqrt()], dim=-1)
