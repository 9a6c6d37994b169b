"""Whether one channel records brain signals: alpha attenuation, steady-state response, noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.signal
import scipy.stats

from earnet.io.channels import flat_and_railed
from earnet.signal.mains import MAINS

ALPHA, NOISE_BAND = (8, 13), (30, 48)
NEIGHBOURHOOD, MOST_NEIGHBOURS = 4.0, 30  # Hz and bins, on each side of a stimulus


class Spectrogram(NamedTuple):
    """Of one channel, in 1 s Hamming windows that overlap by half."""

    hertz: np.ndarray
    seconds: np.ndarray  # each window's centre
    power: np.ndarray  # (windows, hertz) in uV^2/Hz; NaN where a window is faulty
    faults: dict[str, np.ndarray]  # missing, flat and railed windows

    @classmethod
    def of(cls, microvolts: np.ndarray, sfreq: float) -> "Spectrogram":
        length = round(sfreq)
        windows = np.lib.stride_tricks.sliding_window_view(microvolts, length)[:: length // 2]
        missing = ~np.isfinite(windows).all(1)
        windows = np.where(missing[:, None], 0, windows)
        flat, railed = flat_and_railed(windows)
        faults = {"missing": missing, "flat": flat & ~missing, "railed": railed & ~flat}
        hertz, power = scipy.signal.periodogram(windows, sfreq, "hamming", detrend="linear")
        power[flat | railed] = np.nan
        seconds = (np.arange(len(windows)) * (length // 2) + length / 2) / sfreq
        return cls(hertz[hertz <= 65], seconds, power[:, hertz <= 65], faults)

    def mean_within(self, onset: float, duration: float) -> np.ndarray | None:
        """The spectrum of the middle nine tenths of a block, if it has a sound window."""
        inside = np.abs(self.seconds - onset - duration / 2) <= 0.45 * duration - 0.5 + 1e-6
        power = self.power[inside & ~np.isnan(self.power[:, 0])]
        return power.mean(0) if len(power) else None


def band_mean(hertz: np.ndarray, power: np.ndarray, band: Sequence[float]) -> np.ndarray:
    inside = (hertz >= band[0]) & (hertz <= band[1])
    return power[..., inside].mean(-1) if inside.any() else np.full(power.shape[:-1], np.nan)


def alpha_attenuation(closed: np.ndarray, opened: np.ndarray) -> tuple[float, float]:
    """Mean alpha power with eyes closed over open, and Mann-Whitney's p over the blocks.

    The p-value is NaN if there are too few blocks for it ever to fall below 0.05.
    """
    testable = scipy.special.comb(len(closed) + len(opened), len(closed)) > 20
    p = scipy.stats.mannwhitneyu(closed, opened, alternative="greater").pvalue
    return float(closed.mean() / opened.mean()), float(p) if testable else np.nan


def mains(hertz: np.ndarray, spectrum: np.ndarray) -> tuple[float, float]:
    """The mains frequency that stands out more, and its RMS above the background in microvolts."""
    excess = {}
    for frequency in (f for f in MAINS if f + 2 <= hertz[-1]):
        distance = np.abs(hertz - frequency)
        background = np.median(spectrum[(distance > 2.5) & (distance < 5.5)])
        excess[frequency] = max(0, (spectrum[distance < 2.5] - background).sum() * hertz[1])
    if not excess:
        return np.nan, np.nan
    strongest = max(excess, key=excess.__getitem__)
    return strongest, float(np.sqrt(excess[strongest]))


def peak_ratio(trial: np.ndarray, sfreq: float, frequency: float) -> tuple[float, float]:
    """Power at a frequency over the mean of its neighbours, and the log of the p-value.

    Neighbours are two Hann bins apart, so nearly independent, and keep clear of the mains. With m
    of them and no response, the ratio is F(2, 2m). It is scaled to average 1 in that case.
    """
    step = 2 * sfreq / len(trial)
    offsets = step * np.arange(1, np.clip(NEIGHBOURHOOD // step, 2, MOST_NEIGHBOURS) + 1)
    around = frequency + np.r_[-offsets, offsets]
    clear = np.abs(around[:, None] - MAINS).min(1) > max(0.5, step)
    around = around[clear & (around > step) & (around < sfreq / 2 - step)]
    if len(around) < 2:
        return np.nan, np.nan
    tapered = scipy.signal.detrend(trial) * scipy.signal.get_window("hann", len(trial))
    phase = -2j * np.pi * np.arange(len(trial)) / sfreq
    power = np.array([abs(tapered @ np.exp(phase * f)) ** 2 for f in (frequency, *around)])
    ratio, m = power[0] / power[1:].mean(), len(around)
    return ratio * (m - 1) / m, -m * np.log1p(ratio / m)


def steady_state(ratios: np.ndarray, log_p: np.ndarray) -> tuple[float, float]:
    """The mean of trials' `peak_ratio` in dB, and their p-values combined by Fisher's method."""
    p = scipy.stats.chi2.sf(-2 * log_p.sum(), 2 * len(log_p))
    return float(10 * np.log10(ratios.mean())), float(p)
