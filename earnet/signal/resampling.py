"""Change the rate of one window, so that no sample from after its end leaks in."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor

from earnet.accelerated.tracing import has_exported_form


def resampled(windows: Tensor, ratio: float, n_times: int) -> Tensor:
    """Give `(batch, channels, times)` at `ratio` times its rate, cut or padded to `n_times`."""
    up, down, taps = polyphase(ratio)
    if taps is not None:
        windows = by_polyphase(windows, up, down, taps)
    if (short := n_times - windows.shape[2]) > 0:
        windows = torch.cat([windows, windows[..., -1:].expand(-1, -1, short)], dim=2)
    return windows[..., :n_times]


@has_exported_form
def by_polyphase(windows: Tensor, up: int, down: int, taps: np.ndarray) -> Tensor:
    """Resample `(batch, channels, times)` by `up / down`, with its ends held."""
    samples = scipy.signal.resample_poly(windows.numpy(), up, down, 2, taps, padtype="edge")
    return torch.from_numpy(samples)


@lru_cache(16)
def polyphase(ratio: float) -> tuple[int, int, np.ndarray | None]:
    """Give `up`, `down` and the filter `(taps,)` for a ratio of rates; for 1, there is no filter.

    It is SciPy's own filter, which SciPy would design again for every window.
    """
    up, down = Fraction(ratio).limit_denominator(2000).as_integer_ratio()
    if (most := max(up, down)) == 1:
        return up, down, None
    return up, down, scipy.signal.firwin(20 * most + 1, 1 / most, window=("kaiser", 5.0))


def with_length(signal: Tensor, n_times: int) -> Tensor:
    """Resample `(..., times)` to `(..., n_times)`, through its spectrum.

    A mirror keeps its ends apart.
    """
    if n_times == signal.shape[-1]:
        return signal
    spectrum = torch.fft.rfft(torch.cat([signal, signal.flip(-1)], dim=-1), norm="forward")
    return torch.fft.irfft(spectrum, 2 * n_times, norm="forward")[..., :n_times]


def in_band(signal: Tensor, sfreq: float, band: Sequence[float], n_times: int) -> Tensor:
    """Limit `(..., times)` to a band in Hz, and resample it to `(..., n_times)`.

    It adds no delay, and uses only the signal's own samples. The gain is that of a second-order
    Butterworth high-pass and a fourth-order low-pass, each run both ways.
    """
    spectrum = torch.fft.rfft(torch.cat([signal, signal.flip(-1)], dim=-1), norm="forward")
    spectrum = spectrum[..., : n_times + 1]
    steps = torch.arange(spectrum.shape[-1], device=signal.device, dtype=signal.dtype)
    hertz = steps * sfreq / (2 * signal.shape[-1])
    gain = 1 / (1 + (band[0] / hertz) ** 4) / (1 + (hertz / band[1]) ** 8)
    return torch.fft.irfft(spectrum * gain, 2 * n_times, norm="forward")[..., :n_times]
