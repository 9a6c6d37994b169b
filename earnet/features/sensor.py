"""What sensor papers report beside alpha: evoked responses, and likeness to the scalp."""

from collections.abc import Sequence

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start

EVOKED_BAND, BLINK_BAND, MUSCLE_BAND = (1.0, 20.0), (0.5, 10.0), (20.0, 45.0)
BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
LOUDEST = 3  # times the usual range, beyond which a trial or a segment is an artefact
SIGN_FLIPS = 999
SEGMENT_SECONDS = 2


def band_passed(microvolts: np.ndarray, sfreq: float, band: Sequence[float]) -> np.ndarray:
    """Filter one channel, `(times,)`, without delay. NaN stays NaN, and does not spread."""
    known = np.isfinite(microvolts)
    edges = [band[0], min(band[1], 0.45 * sfreq)]
    if known.sum() < 2 or edges[0] >= edges[1]:
        return np.full(len(microvolts), np.nan)
    filled = np.interp(np.arange(len(known)), np.flatnonzero(known), microvolts[known])
    sections = scipy.signal.butter(2, edges, "bandpass", fs=sfreq, output="sos")
    return np.where(known, scipy.signal.sosfiltfilt(sections, filled), np.nan)


def evoked_snr(trials: np.ndarray) -> tuple[float, float]:
    """The power of the average of `(trials, times)` over that of its noise, in dB, and its p.

    Without a response the ratio is 0 dB. The p-value compares the average with those of the same
    trials under random signs.
    """
    sizes = np.ptp(trials, axis=1)
    x = trials[sizes <= LOUDEST * np.median(sizes)]
    power = np.mean(x.mean(0) ** 2)
    noise = x.var(0, ddof=1).mean() / len(x)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (SIGN_FLIPS, len(x)))
    as_high = np.mean((signs @ x / len(x)) ** 2, axis=1) >= power
    return float(10 * np.log10(power / noise)), (1 + int(as_high.sum())) / (1 + SIGN_FLIPS)


def segment_spectra(microvolts: np.ndarray, sfreq: float) -> np.ndarray:
    """Map one channel, `(times,)`, to complex spectra `(segments, hertz)`.

    They run from 0 to 45 Hz in steps of 0.5, and are zero for a faulty or a loud segment.
    """
    length = round(SEGMENT_SECONDS * sfreq)
    segments = np.lib.stride_tricks.sliding_window_view(microvolts, length)[:: length // 2]
    segments = np.where(np.isfinite(segments).all(1, keepdims=True), segments, 0)
    segments = scipy.signal.detrend(segments - segments[:, :1])
    if (sizes := np.ptp(segments, axis=1)).any():
        segments[sizes > LOUDEST * np.median(sizes[sizes > 0])] = 0
    count = SEGMENT_SECONDS * BANDS["gamma"][1]
    spectra = np.fft.rfft(segments * scipy.signal.get_window("hann", length))[:, :count] / length
    return np.pad(spectra, [(0, 0), (0, count - spectra.shape[1])]).astype(np.complex64)


def cross_spectra(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give two channels' cross power and the power of each, `(3, hertz)`.

    The arguments are `segment_spectra`, `(segments, hertz)`. Only segments that both have count.
    """
    both = first.any(1) & second.any(1)
    x, y = first[both], second[both]
    return np.array([(x * y.conj()).sum(0), (abs(x) ** 2).sum(0), (abs(y) ** 2).sum(0)], complex)


def likeness_by_band(sums: np.ndarray) -> dict[str, tuple[float, float]]:
    """Give each band's correlation and mean magnitude-squared coherence.

    `sums` is what `cross_spectra` gives, `(3, hertz)`.
    """
    likeness = {}
    for name, (low, high) in BANDS.items():
        cross, first, second = sums[:, SEGMENT_SECONDS * low : SEGMENT_SECONDS * high]
        if (live := (first * second).real > 0).any():
            correlation = cross.real.sum() / np.sqrt(first.real.sum() * second.real.sum())
            coherence = np.mean(abs(cross[live]) ** 2 / (first * second).real[live])
            likeness[name] = float(correlation), float(coherence)
    return likeness
