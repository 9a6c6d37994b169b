"""Features of a sleep epoch: spectral edges and fuzzy entropies (Nakamura et al.), band powers."""

from collections.abc import Sequence

import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor, nn

from earnet.features.entropy import multiscale_fuzzy_entropy
from earnet.signal.bank import FilterBank
from earnet.support.errors import EarnetError

EDGE_BANDS = [(0.5, 30), (0.5, 16), (8, 11), (8, 15), (16, 30)]
POWER_BANDS = [(0.5, 2), (2, 4), (4, 6), (6, 8), (8, 11), (11, 16), (16, 22), (22, 30)]
FRAME_SECONDS = 2
SPECTRUM_HERTZ = [k / FRAME_SECONDS for k in range(1, 30 * FRAME_SECONDS + 1)]

NAMES = [
    *(f"sef{kind}_{low:g}-{high:g}" for low, high in EDGE_BANDS for kind in ("50", "95", "d")),
    *(f"entropy_{scale}" for scale in range(1, 16)),
    *(f"{kind}_{low:g}-{high:g}" for kind in ("share", "spread") for low, high in POWER_BANDS),
    "power",
]
# Columns of the features. All but the last of NAMES, and the spectrum, ignore the signal's gain.
PAPER, SHARES, GAIN_FREE = slice(30), slice(30, 30 + len(POWER_BANDS)), slice(len(NAMES) - 1)
NAMED, SPECTRUM = slice(len(NAMES)), slice(len(NAMES), len(NAMES) + len(SPECTRUM_HERTZ))


def spectral_edge(hertz: Tensor, power: Tensor, band: Sequence[float], share: float) -> Tensor:
    """Give the lowest frequency below which `share` of the band's power lies, `(...)` in Hz.

    `power` is `(..., bins)`, and `hertz` is `(bins,)`.
    """
    totals = (power * ((hertz >= band[0] - 1e-9) & (hertz <= band[1] + 1e-9))).cumsum(-1)
    return hertz[(totals < share * totals[..., -1:]).sum(-1)]


class SleepFeatures(nn.Module):
    """Map `(epochs, channels, times)` to `NAMES` and then a spectrum in dB; NaN if flat.

    An epoch is filtered on its own, without phase shift. Powers are logarithms, averaged over
    frames of 2 s so that a brief artefact counts little; their spread over the frames shows
    spindles, K-complexes and eye movements.
    """

    def __init__(self, sfreq: float, band: Sequence[float]) -> None:
        super().__init__()
        self.sfreq = sfreq
        self.filter = FilterBank([band], sfreq, zero_phase=True)

    def forward(self, signal: Tensor) -> Tensor:
        """Map microvolts `(epochs, channels, times)` to `(epochs, channels, features)`."""
        if signal.shape[-1] < 2 * FRAME_SECONDS * self.sfreq:
            raise EarnetError(f"An epoch needs {2 * FRAME_SECONDS} s or more. Raise epoch.")
        x = self._filtered(signal.double() - signal[..., :1])
        entropies = multiscale_fuzzy_entropy(x.flatten(0, 1)).unflatten(0, x.shape[:2])
        features = torch.cat([self._edges(x), entropies, self._powers(x)], dim=-1)
        return torch.where(x.any(-1, keepdim=True), features, torch.nan).float()

    def _filtered(self, x: Tensor) -> Tensor:
        """Filter `(..., times)` forwards and backwards through the endlessly mirrored epoch.

        That takes one product of spectra.
        """
        n_times = x.shape[-1]
        hertz = torch.fft.rfftfreq(2 * n_times, 1 / self.sfreq, dtype=x.dtype, device="cpu")
        spectrum = torch.fft.rfft(torch.cat([x, x.flip(-1)], dim=-1))
        return torch.fft.irfft(spectrum * self.filter.gain(hertz).to(x.device))[..., :n_times]

    def _edges(self, x: Tensor) -> Tensor:
        """Map `(..., times)` to three spectral edge features for each band, `(..., 15)` in Hz."""
        hertz, power = self._periodogram(x, ("tukey", 0.1))
        columns = []
        for band in EDGE_BANDS:
            median, edge = (spectral_edge(hertz, power, band, share) for share in (0.5, 0.95))
            columns += [median, edge, edge - median]
        return torch.stack(columns, dim=-1)

    def _powers(self, x: Tensor) -> Tensor:
        """Map `(..., times)` to `(..., features)`: shares, spreads, total power and spectrum."""
        length = round(FRAME_SECONDS * self.sfreq)
        hertz, power = self._periodogram(x.unfold(-1, length, length // 2), "hann")
        inside = torch.stack([(hertz >= low) & (hertz < high) for low, high in POWER_BANDS], 1)
        bands = (power @ inside.double()).clamp(min=1e-12).log()  # (..., frames, bands)
        total = bands.mean(-2).logsumexp(-1, keepdim=True)
        spectrum = 10 * power[..., 1 : len(SPECTRUM_HERTZ) + 1].mean(-2).clamp(min=1e-12).log10()
        return torch.cat([bands.mean(-2) - total, bands.std(-2), total, spectrum], dim=-1)

    def _periodogram(self, x: Tensor, window: str | tuple[str, float]) -> tuple[Tensor, Tensor]:
        """Give the frequencies up to 30 Hz, `(bins,)`, and the power of `(..., times)` at them.

        The power is `(..., bins)` in uV^2/Hz.
        """
        n_times = x.shape[-1]
        taper = torch.as_tensor(scipy.signal.get_window(window, n_times), device=x.device)
        n_bins = int(30 * n_times / self.sfreq) + 1
        spectrum = torch.fft.rfft(x * taper)[..., :n_bins]
        hertz = torch.arange(n_bins, dtype=x.dtype, device=x.device) * self.sfreq / n_times
        return hertz, 2 * spectrum.abs().square() / (self.sfreq * taper.square().sum())
