"""What a window's spectrum holds in each of several bands. It needs no sample before the window."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor, nn

from earnet.accelerated.threads import side_by_side
from earnet.signal.rhythms import FRAME_SECONDS

TAPERED_SHARE = 0.25
BLOCK_VALUES = 2**20  # larger blocks leave the cache
POWER_FLOOR = 1e-4  # of a band's mean power, so that a frame of silence is no outlier


class BandSpectra(nn.Module):
    """Map `(batch, channels, times)` to `(batch, bands, channels, channels + 2)`.

    The first columns are the band's covariance. The last two are its course: the mean and the SD
    of its log power over frames of 1 s, in which a blink counts little. They are NaN if flat.
    """

    def __init__(self, bands: Sequence[Sequence[float]], sfreq: float) -> None:
        super().__init__()
        self.edges = np.array([*(low for low, _ in bands), bands[-1][1]])
        self.sfreq = sfreq

    def forward(self, signal: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, times)` to `(batch, bands, channels, channels + 2)`."""
        return torch.cat([self.covariances(signal), self.course(signal)], dim=-1).float()

    def covariances(self, signal: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, times)` to `(batch, bands, channels, channels)`."""
        if len(signal) > 1 and signal.numel() > 2 * BLOCK_VALUES:
            blocks = signal.split(max(1, BLOCK_VALUES // signal[0].numel()))
            return torch.cat(side_by_side(self.covariances, blocks, signal))
        parts = self._bins(signal, ("tukey", TAPERED_SHARE))
        return torch.stack([part @ part.mT for part in parts], dim=1)

    def course(self, signal: Tensor) -> Tensor:
        """Give the mean and the SD of each band's log power over frames.

        It maps microvolts `(batch, channels, times)` to `(batch, bands, channels, 2)`.
        """
        length = min(signal.shape[-1], round(FRAME_SECONDS * self.sfreq))
        parts = self._bins(signal.unfold(-1, length, length // 2), "hann")
        power = torch.stack([part.square().sum(-1) for part in parts], dim=1)
        logs = (power + POWER_FLOOR * power.mean(-1, keepdim=True)).log()
        logs = logs.where(logs.isfinite(), torch.nan)
        return torch.stack([logs.mean(-1), logs.std(-1, correction=0)], dim=-1)

    def _bins(self, x: Tensor, window: str | tuple[str, float]) -> list[Tensor]:
        """Give each band's real and imaginary parts, whose squares sum to its variance.

        `x` is `(..., times)`, and each band's tensor is `(..., 2 * bins)`.
        """
        n_times = x.shape[-1]
        taper = scipy.signal.get_window(window, n_times)
        taper *= (2 / (n_times * (taper @ taper))) ** 0.5
        trend = np.linalg.qr(np.vander(np.linspace(-1, 1, n_times), 2))[0].T
        weights, lines = (torch.as_tensor(a, device=x.device).to(x.dtype) for a in (taper, trend))
        rows = x.reshape(-1, n_times)
        rows = torch.addmm(rows, rows @ lines.T, lines, alpha=-1).mul_(weights)
        spectrum = torch.view_as_real(torch.fft.rfft(rows)).view(*x.shape[:-1], -1)
        bounds = 2 * np.ceil(self.edges * n_times / self.sfreq - 1e-6).astype(int)
        return [spectrum[..., start:stop] for start, stop in pairwise(bounds.tolist())]
