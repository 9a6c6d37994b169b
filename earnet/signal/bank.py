"""Fixed banks of band-pass filters."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import mne
import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor, nn

from earnet.signal.sections import filter_chunk, filter_from_rest
from earnet.support.errors import EarnetError, one_of, positive, whole_number
from earnet.support.precision import in_full_precision
from earnet.support.tensors import constant

Bands = Sequence[Sequence[float]]
DESIGNS = ("butterworth", "chebyshev2", "fir")


class FilterBank(nn.Module):
    """Band-pass filters that map `(batch, channels, times)` to `(batch, bands, channels, times)`.

    Gradients flow through them. A causal bank starts at rest, like SciPy's `sosfilt` and `lfilter`,
    so remove a large offset first.

    Args:
        bands: pairs of edges in Hz.
        sfreq: the sampling rate in Hz.
        design: `butterworth`, `chebyshev2` or `fir`.
        zero_phase: filter forwards and backwards, as `sosfiltfilt` does, or for FIR by a centred
            convolution. Such a bank cannot stream.
        order: of the IIR prototype, which is the number of second-order sections.
        transition: Hz from an edge to the stop band, for `chebyshev2` and `fir`.
        attenuation: dB in the stop band, for `chebyshev2`.

    Examples:
        >>> bank, signal = FilterBank([(4, 8), (8, 12)], sfreq=250), torch.randn(8, 3, 500)
        >>> first, state = bank.stream(signal[..., :200])
        >>> rest, state = bank.stream(signal[..., 200:], state)
        >>> torch.allclose(torch.cat([first, rest], -1), bank(signal), atol=1e-5)
        True
    """

    def __init__(
        self,
        bands: Bands,
        sfreq: float,
        design: str = "butterworth",
        *,
        zero_phase: bool = False,
        order: int = 4,
        transition: float = 2.0,
        attenuation: float = 30.0,
    ) -> None:
        super().__init__()
        self.design = one_of("design", design, DESIGNS)
        self.zero_phase = zero_phase
        self.sfreq = positive("sfreq", sfreq)
        order = whole_number("order", order, minimum=1)
        margin = 0.0 if design == "butterworth" else positive("transition", transition)
        attenuation = positive("attenuation", attenuation) if design == "chebyshev2" else 0.0
        self.bands = checked_bands(bands, 0, sfreq / 2)
        # NumPy arrays, because `module.float()` would round buffers and move the poles.
        self.coefficients = np.stack(
            _fir_taps(self.bands, sfreq, margin)
            if design == "fir"
            else [
                _sections(design, band, self.sfreq, order, margin, attenuation)
                for band in self.bands
            ]
        )

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Filter `(batch, channels, times)` to `(batch, bands, channels, times)`."""
        x = one_band(signal)
        coefficients = self._coefficients(signal)
        if self.design == "fir":
            delay = coefficients.shape[1] // 2 if self.zero_phase else 0
            return _convolve(x, coefficients, delay)
        if self.zero_phase:
            return self._there_and_back(x, coefficients)
        return filter_from_rest(x, coefficients)

    @in_full_precision
    def stream(self, chunk: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Filter the next chunk of a signal. Give its output, and the state for the chunk after.

        The output is `(batch, bands, channels, times)`.

        Args:
            chunk: `(batch, channels, times)`.
            state: what the last call gave; None at the start.
        """
        if self.zero_phase:
            raise EarnetError("A zero-phase bank needs later samples. Stream with a causal one.")
        x = one_band(chunk)
        coefficients = self._coefficients(chunk)
        if self.design != "fir":
            return filter_chunk(x, coefficients, state)
        n_past = coefficients.shape[1] - 1
        x = torch.cat([x.new_zeros(*x.shape[:3], n_past) if state is None else state, x], dim=-1)
        return _convolve(x, coefficients, 0)[..., n_past:], x[..., -n_past:]

    def gain(self, frequencies: Tensor) -> Tensor:
        """Give the amplitude response, `(bands, frequencies)`.

        Args:
            frequencies: `(frequencies,)`, in Hz.
        """
        respond = scipy.signal.freqz if self.design == "fir" else scipy.signal.sosfreqz
        hertz = frequencies.cpu().double().numpy()
        gains = np.abs([respond(c, worN=hertz, fs=self.sfreq)[1] for c in self.coefficients])
        twice = self.zero_phase and self.design != "fir"
        return torch.as_tensor(gains**2 if twice else gains, device=frequencies.device)

    def _coefficients(self, signal: Tensor) -> Tensor:
        return constant(self.coefficients, signal.device)

    def _there_and_back(self, x: Tensor, sections: Tensor) -> Tensor:
        """Both ends are mirrored, and each pass starts as if its first sample had always been."""
        edge = 3 * (2 * sections.shape[1] + 1)
        if x.shape[-1] <= edge:
            raise EarnetError(f"This zero-phase bank needs more than {edge} samples. Give more.")
        before, after = x[..., 1 : edge + 1].flip(-1), x[..., -edge - 1 : -1].flip(-1)
        x = torch.cat([2 * x[..., :1] - before, x, 2 * x[..., -1:] - after], dim=-1)
        at_dc = (sections[..., :3].sum(2) / sections[..., 3:].sum(2)).prod(1)[:, None, None].to(x)
        for reverse in (False, True):
            level = x[..., -1:] if reverse else x[..., :1]
            x = filter_from_rest(x - level, sections, reverse) + at_dc * level
        return x[..., edge:-edge]


class Bandpass(nn.Module):
    """One causal Butterworth band of a `FilterBank`, along the last axis of any shape.

    It starts as if the first sample had always been there, so an offset leaves no transient.
    """

    def __init__(self, band: Sequence[float], sfreq: float, order: int = 4) -> None:
        super().__init__()
        low, high = band
        if not 0 < low < high < sfreq / 2:
            raise EarnetError(
                f"The band {low:g}-{high:g} Hz does not fit a rate of {sfreq:g} Hz. "
                f"Set data.band=[low,high] with 0 < low < high < {sfreq / 2:g}."
            )
        self.bank = FilterBank([band], sfreq, order=order)
        self.sections = self.bank.coefficients[0]

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Filter `(..., times)`, and keep its shape and type."""
        if not signal.numel():
            return signal
        settled = signal.double() - signal[..., :1].double()
        filtered = self.bank(settled.reshape(1, -1, signal.shape[-1]))
        return filtered.reshape(signal.shape).to(signal.dtype)


def checked_bands(bands: Any, lowest: float, highest: float) -> list[tuple[float, float]]:
    try:
        pairs = [(float(low), float(high)) for low, high in bands]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise EarnetError(f"bands must be pairs in Hz, such as [[4,8],[8,12]], not {bands}.")
    for low, high in pairs:
        if not lowest < low < high < highest:
            raise EarnetError(
                f"The band {low:g}-{high:g} Hz does not fit. Give bands with {lowest:g} < low < "
                f"high < {highest:g}."
            )
    return pairs


def one_band(signal: Tensor) -> Tensor:
    """Check a signal `(batch, channels, times)`, and return it as `(batch, 1, channels, times)`."""
    if signal.ndim != 3 or not signal.numel() or signal.dtype not in (torch.float32, torch.float64):
        raise EarnetError(
            "Give a float32 or float64 signal as (batch, channels, times), not "
            f"{tuple(signal.shape)} of {signal.dtype}."
        )
    return signal[:, None]


def _margins(band: tuple[float, float], sfreq: float, transition: float) -> tuple[float, float]:
    """Transitions narrow where 0 Hz or the Nyquist frequency is close."""
    return min(transition, 0.75 * band[0]), min(transition, 0.75 * (sfreq / 2 - band[1]))


@lru_cache(maxsize=256)  # every fold makes the same filters, and designing one takes milliseconds
def _sections(
    design: str, band: tuple[float, float], sfreq: float, order: int, margin: float, decibels: float
) -> np.ndarray:
    """Design one band's second-order sections, `(order, 6)`."""
    if design == "butterworth":
        return scipy.signal.butter(order, band, "bandpass", fs=sfreq, output="sos")
    below, above = _margins(band, sfreq, margin)
    stop = [band[0] - below, band[1] + above]
    return scipy.signal.cheby2(order, decibels, stop, "bandpass", fs=sfreq, output="sos")


def _fir_taps(bands: list[tuple[float, float]], sfreq: float, transition: float) -> list[Any]:
    """MNE's Hamming-window design, centred in the longest band's length."""
    taps = [
        mne.filter.create_filter(
            None, sfreq, *band, "auto", *_margins(band, sfreq, transition), verbose="error"
        )
        for band in bands
    ]
    return [np.pad(band_taps, (max(map(len, taps)) - len(band_taps)) // 2) for band_taps in taps]


def _convolve(x: Tensor, taps: Tensor, delay: int) -> Tensor:
    """Convolve `(batch, 1, channels, times)` with `(bands, taps)`, less `delay` samples of lag.

    The output is `(batch, bands, channels, times)`.
    """
    n_times = x.shape[-1]
    # What wraps round may land on the first `delay` outputs, which are dropped.
    n_fft = scipy.fft.next_fast_len(max(n_times + taps.shape[1] - 1 - delay, taps.shape[1]), True)
    response = torch.fft.rfft(taps.to(x.dtype), n_fft)[:, None]
    return torch.fft.irfft(torch.fft.rfft(x, n_fft) * response, n_fft)[..., delay : delay + n_times]
