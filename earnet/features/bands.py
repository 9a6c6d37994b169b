"""Six statistics of each classical EEG band (Jeong & Jeong 2020, Table 1)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from earnet.signal.bank import Bandpass
from earnet.support.errors import EarnetError, whole_number
from earnet.support.precision import in_full_precision

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 50)}
STATISTICS = ("root_power", "mean_amplitude", "sd", "peak_to_peak", "skewness", "kurtosis")


class BandFeatures(nn.Module):
    """Six statistics of each classical EEG band, as Jeong and Jeong (2020) use.

    It maps microvolts `(batch, channels, lead + times)` to `(batch, channels, bands * 6)`, with NaN
    for a flat channel. `names` lists the last axis. The filters are causal.

    Args:
        sfreq: the sampling rate in Hz.
        band: `(low, high)` in Hz. The bands are cut to it, and those outside it are dropped.
        lead: the number of samples in which the filters settle, which are not measured.

    Examples:
        >>> BandFeatures(sfreq=250, lead=250)(torch.randn(8, 2, 500)).shape
        torch.Size([8, 2, 30])
    """

    def __init__(self, sfreq: float, band: Sequence[float] = (1.0, 50.0), lead: int = 0) -> None:
        super().__init__()
        self.sfreq = sfreq
        self.lead = whole_number("lead", lead, minimum=0)
        self.wide = Bandpass(band, sfreq, order=6)
        cut = {name: (max(low, band[0]), min(high, band[1])) for name, (low, high) in BANDS.items()}
        self.bands = {name: edges for name, edges in cut.items() if edges[0] < edges[1]}
        if not self.bands:
            raise EarnetError(f"The band {list(band)} lies outside 1-50 Hz. Change data.band.")
        # A low order, because a causal delta filter of order 6 would lag by more than a window.
        self.narrow = nn.ModuleList(Bandpass(edges, sfreq, 3) for edges in self.bands.values())
        self.names = [f"{name}_{statistic}" for name in self.bands for statistic in STATISTICS]

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to `(batch, channels, bands * 6)`."""
        n_times = signal.shape[-1] - self.lead
        if n_times < 4:
            raise EarnetError("A window needs 4 samples or more after its lead. Lengthen it.")
        wide = self.wide(signal.double())
        is_alive = wide.any(-1, keepdim=True)
        if wide.requires_grad:  # a flat channel's 0 / 0 would reach the gradients of all
            wide = wide.where(
                is_alive, torch.arange(wide.shape[-1], device=wide.device).square().sin()
            )
        taper = torch.hamming_window(n_times, dtype=wide.dtype, device=wide.device)
        spectrum = torch.fft.rfft(wide[..., self.lead :] * taper)
        power = 2 * spectrum.abs().square() / (n_times * taper.square().sum())  # uV^2 in each bin
        hertz = torch.arange(power.shape[-1], device=wide.device) * self.sfreq / n_times

        columns = []
        for (low, high), narrow in zip(self.bands.values(), self.narrow, strict=True):
            x = narrow(wide)[..., self.lead :]
            centred = x - x.mean(-1, keepdim=True)
            squared = centred.square()
            variance = squared.mean(-1)
            columns += [
                (power * ((hertz >= low) & (hertz < high))).sum(-1).sqrt(),
                x.abs().mean(-1),
                (variance * n_times / (n_times - 1)).sqrt(),
                x.amax(-1) - x.amin(-1),
                (squared * centred).mean(-1) / variance**1.5,
                squared.square().mean(-1) / variance**2,
            ]
        features = torch.stack(columns, dim=-1).to(signal.dtype)
        return torch.where(is_alive, features, torch.nan)
