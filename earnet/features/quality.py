"""Whether one channel records brain signals: alpha attenuation, steady-state response, noise."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start

from earnet.io.spectrogram import Spectrogram as Spectrogram
from earnet.signal.mains import MAINS

ALPHA = (8, 13)
NOISE_BAND = (30, 48)
NEIGHBOURHOOD, MOST_NEIGHBOURS = 4.0, 30  # Hz and bins, on each side of a stimulus
NEAREST = 0.041  # of the frequency, since faster rhythms are broader
LEAST_PEAK = 2.0  # dB
SETTLING_SECONDS = 300
CALM_SECONDS = 3


def band_mean(hertz: np.ndarray, power: np.ndarray, band: Sequence[float]) -> np.ndarray:
    """Average `power`, `(..., bins)`, over a band, to `(...)`; NaN if the band holds no bin.

    `hertz` is each bin's frequency, `(bins,)`.
    """
    inside = (hertz >= band[0]) & (hertz <= band[1])
    return power[..., inside].mean(-1) if inside.any() else np.full(power.shape[:-1], np.nan)


def alpha_attenuation(closed: np.ndarray, opened: np.ndarray) -> tuple[float, float]:
    """Give mean alpha power with eyes closed over open, and Mann-Whitney's p over the blocks.

    Each array holds its blocks' alpha power, `(blocks,)`. The p-value is NaN if there are too few
    blocks for it ever to fall below 0.05.
    """
    testable = scipy.special.comb(len(closed) + len(opened), len(closed)) > 20
    p = scipy.stats.mannwhitneyu(closed, opened, alternative="greater").pvalue
    return float(closed.mean() / opened.mean()), float(p) if testable else np.nan


def mains(hertz: np.ndarray, spectrum: np.ndarray) -> tuple[float, float]:
    """Give the mains frequency that stands out more, and its RMS above the background in uV.

    `spectrum` is `(bins,)` in uV^2/Hz, and `hertz` is each bin's frequency.
    """
    excess = {}
    for frequency in (f for f in MAINS if f + 2 <= hertz[-1]):
        distance = np.abs(hertz - frequency)
        background = np.median(spectrum[(distance > 2.5) & (distance < 5.5)])
        excess[frequency] = max(0, (spectrum[distance < 2.5] - background).sum() * hertz[1])
    if not excess:
        return np.nan, np.nan
    strongest = max(excess, key=excess.__getitem__)
    return strongest, float(np.sqrt(excess[strongest]))


def alpha_peak(hertz: np.ndarray, spectrum: np.ndarray) -> tuple[float, float]:
    """Give the frequency of the highest peak from 7 to 13 Hz, and its dB over the 1/f line.

    The frequency is NaN if no peak stands out. `hertz` and the power `spectrum` are `(bins,)`, in
    steps of 1 Hz from 0.
    """
    flanks = ((hertz >= 3) & (hertz <= 6)) | ((hertz >= 15) & (hertz <= 25))
    if hertz[-1] < 20 or not (spectrum[1:26] > 0).all():
        return np.nan, np.nan
    octaves = np.log2(hertz.clip(min=1))
    decibels = 10 * np.log10(spectrum.clip(min=1e-30))
    excess = decibels - np.polyval(np.polyfit(octaves[flanks], decibels[flanks], 1), octaves)
    top = 7 + int(excess[7:14].argmax())
    left, middle, right = excess[top - 1 : top + 2]
    if middle < LEAST_PEAK or middle < max(left, right):
        return np.nan, float(middle)
    shift = (left - right) / (2 * (left - 2 * middle + right))  # to the top of a parabola
    return float(top + shift), float(middle - (left - right) * shift / 4)


def settling_time(microvolts: np.ndarray, sfreq: float) -> float:
    """Give the seconds until the level stops moving, and the range is as small as later.

    `microvolts` is one channel from the start of its recording, `(times,)`.
    """
    length = round(sfreq)
    count = min(len(microvolts) // length, SETTLING_SECONDS)
    seconds = microvolts[: count * length].reshape(count, length)
    sizes = np.ptp(seconds, axis=1)
    if count < 10 or not (sizes > 0).any():
        return np.nan
    usual = np.median(sizes[sizes > 0])
    steps = np.diff(np.median(seconds, axis=1), append=np.nan)
    if not np.isfinite(steps).any():
        return np.nan
    steps = np.abs(steps - np.nanmedian(steps))  # a steady drift is no transient
    is_calm = (sizes > 0) & (sizes < 3 * usual)
    is_calm &= ~(steps > max(5 * np.nanmedian(steps), 0.05 * usual))
    if is_calm[0]:
        return 0.0
    calm = np.flatnonzero(np.convolve(is_calm, np.ones(CALM_SECONDS), "valid") == CALM_SECONDS)
    return float(calm[0]) if len(calm) else float(count)


class Line(NamedTuple):
    """What one trial shows at one frequency."""

    ratio: float  # of its power to that within 4 Hz; it averages 1 without a response
    log_p: float  # that it stands so far over its nearest neighbours by chance
    excess: float  # uV^2 over those neighbours


def spectral_line(trial: np.ndarray, sfreq: float, frequency: float) -> Line:
    """Measure the line at one frequency in a trial of microvolts, `(times,)`.

    Only the neighbours within 4% test it, since a rhythm such as alpha raises those too. With m of
    them and no response, the power over their mean is F(2, 2m). They are untapered bins of the
    signal's slope, whose spectrum is nearly flat.
    """
    count = len(trial)
    step = sfreq / len(trial)
    turned, taper, ramp = _waves(count, frequency / sfreq)
    wide = 2 * np.arange(1, np.clip(NEIGHBOURHOOD // (2 * step), 2, MOST_NEIGHBOURS) + 1, dtype=int)
    wide = np.r_[-wide, wide]  # two Hann bins apart, they are nearly independent
    around = frequency + step * wide
    clear = np.abs(around[:, None] - MAINS).min(1) > max(0.5, 2 * step)
    wide = wide[clear & (around > 2 * step) & (around < sfreq / 2 - 2 * step)]
    if len(wide) < 2 or not np.ptp(trial) > 0:
        return Line(np.nan, np.nan, np.nan)
    tapered = (trial - trial.mean() - ramp * (ramp @ trial)) * taper
    power = np.abs(np.fft.fft(tapered * turned)) ** 2
    ratio = power[0] / power[wide].mean() * (len(wide) - 1) / len(wide)

    to_mains = np.abs(frequency - np.array([*MAINS, sfreq / 2])).min()
    reach = min(NEAREST * max(frequency, 10), to_mains / 2)
    slope = np.diff(trial, prepend=trial[0])
    near = np.arange(1, max(1, int(reach / step)) + 1)
    gain = 2 * np.sin(np.pi * frequency / sfreq)
    power = 2 * np.abs(np.fft.fft((slope - slope.mean()) * turned) / (count * gain)) ** 2
    beside = power[np.r_[-near, near]].mean()
    m = 2 * len(near)
    return Line(ratio, -m * np.log1p(power[0] / (m * beside)), power[0] - beside)


@lru_cache(maxsize=64)
def _waves(count: int, cycles: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give a wave of so many cycles a sample, Hann's window, and a straight line of length 1.

    Each is `(count,)`.
    """
    samples = np.arange(count)
    ramp = (samples - samples.mean()) / (samples.std() * np.sqrt(count))
    return np.exp(-2j * np.pi * cycles * samples), scipy.signal.get_window("hann", count), ramp


def peak_ratio(trial: np.ndarray, sfreq: float, frequency: float) -> tuple[float, float]:
    """Give the `ratio` and `log_p` of `spectral_line` for a trial `(times,)`."""
    return spectral_line(trial, sfreq, frequency)[:2]


def steady_state(ratios: np.ndarray, log_p: np.ndarray) -> tuple[float, float]:
    """Give the mean of trials' `peak_ratio` in dB, and their p-values combined by Fisher's method.

    Both arrays are `(trials,)`.
    """
    p = scipy.stats.chi2.sf(-2 * log_p.sum(), 2 * len(log_p))
    return float(10 * np.log10(ratios.mean())), float(p)
