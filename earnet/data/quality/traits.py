"""A few numbers that say what each channel of a window is like."""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor

from earnet.accelerated.tracing import is_traced
from earnet.signal.mains import mains_frequencies

EDGES = (1, 2, 4, 8, 13, 20, 30)  # Hz
CENTRES = np.sqrt(np.multiply(EDGES[:-1], np.subtract(EDGES[1:], 1)))  # of their 1 Hz bins
MUSCLE_BAND = (55, 95)  # Hz
MAINS_REACH = 2  # Hz
# The columns. Powers are natural logarithms of uV^2/Hz, and NaN where they cannot be measured.
BANDS = slice(len(EDGES) - 1)
FLUCTUATION, MAINS, HUM, MUSCLE, SLOW_PEAK = range(len(EDGES) - 1, len(EDGES) + 4)
LOW_EDGE, HIGH_EDGE = SLOW_PEAK + 1, SLOW_PEAK + 2
N_OUTLINE = 12
OUTLINE = slice(HIGH_EDGE + 1, HIGH_EDGE + 1 + N_OUTLINE)
N_TRAITS = OUTLINE.stop
TOP_BAND = (35, 45)  # Hz
LIKENESS_BANDS = ((4, 13), (13, 30))  # Hz, in which electrodes are compared
FIRST_BIN = 7 / 12  # of white noise's power, which is left there once the mean is removed
FEWEST_FRAMES = 7
LINE_FACTOR = 30
TINY = 1e-40


class Frames(NamedTuple):
    """How windows of one length and rate are cut into Hann frames that overlap by half."""

    first: int  # the sample that they begin on, so that the last one ends with the window
    n_frames: int
    taper: np.ndarray
    bands: np.ndarray  # (bins, bands), whose product with a spectrum is each band's mean
    spectra: np.ndarray  # (bands,), how many independent values a band has in one frame
    mains: np.ndarray  # the bins of mains hum
    beside_mains: np.ndarray
    muscle: np.ndarray
    top: np.ndarray
    likeness: list[slice]
    outline: np.ndarray  # (bins, N_OUTLINE), for the means of equal parts of the spectrum


@lru_cache(64)
def frames_for(n_times: int, sfreq: float) -> Frames:
    length = min(n_times, round(sfreq))
    more, first = divmod(n_times - length, max(1, length // 2))
    hertz = np.fft.rfftfreq(length, 1 / sfreq)
    taper = np.hanning(length + 2)[1:-1]
    width = sfreq / length
    held = (hertz > 0) & (hertz < 0.45 * sfreq)
    distance = np.abs(hertz[:, None] - mains_frequencies(sfreq)).min(1)
    clear = held & (distance > (MAINS_REACH + 0.5) * width)
    centres = hertz + 0.1  # so that a rate such as 127.9 Hz keeps its bins in their bands
    members = np.stack([clear & (centres >= a) & (centres < b) for a, b in pairwise(EDGES)], 1)
    bins = members.sum(0)
    with np.errstate(invalid="ignore"):
        # Neighbouring bins of a Hann window share 4/9 of their power's variance.
        spectra = bins**2 / (bins + 8 / 9 * (bins - 1).clip(0))
        bands = members / bins
    bands[1:2] /= FIRST_BIN
    parts = np.arange(len(hertz)) * N_OUTLINE // len(hertz)
    outline = (parts[:, None] == np.arange(N_OUTLINE)) & (hertz[:, None] > 2)
    ends = [np.searchsorted(centres, band).tolist() for band in LIKENESS_BANDS]
    return Frames(
        first,
        1 + more,
        taper * np.sqrt(2 / sfreq / (taper @ taper)),
        bands,
        spectra,
        np.flatnonzero(distance <= width),
        np.flatnonzero(clear & (distance < 8 * width)),
        np.flatnonzero(clear & (hertz >= MUSCLE_BAND[0]) & (hertz <= MUSCLE_BAND[1])),
        np.flatnonzero(clear & (hertz >= TOP_BAND[0]) & (hertz <= TOP_BAND[1])),
        [slice(first, stop) for first, stop in ends if stop - first > 2],
        outline / outline.sum(0).clip(min=1),
    )


def measure(spectra: Tensor, means: Tensor, plan: Frames) -> np.ndarray:
    """Map what `framed` gave to `(..., N_TRAITS)`; NaN for a flat channel.

    `FLUCTUATION` is the variance of the bands' log power from frame to frame, over what steady
    Gaussian noise gives. `MAINS` is the log of the highest mains bin over the bands' mean, and
    `HUM` its power if it stands out as a line, or else -inf. `SLOW_PEAK`, the highest frame's power
    under 4 Hz, shows blinks. `LOW_EDGE` is the power under 1 Hz over that at 2-8 Hz, and
    `HIGH_EDGE` that at 35-45 Hz over 13-30 Hz: a device's filters set both. `OUTLINE` is the log
    power in equal parts of the spectrum, whatever the rate.
    """
    power = spectra.real.square().addcmul_(spectra.imag, spectra.imag)
    measured = np.flatnonzero(np.isfinite(plan.spectra))
    powers: Any = power @ torch.from_numpy(plan.bands).float(), power.mean(-2), means
    bands, spectrum, means = (x if is_traced(x) else x.double().numpy() for x in powers)
    bands, spectrum = bands + TINY, spectrum + TINY
    levels = np.log(bands.mean(-2))
    swing = mains = hum = muscle = slow = low = high = np.full(levels.shape[:-1], np.nan)
    if plan.n_frames >= FEWEST_FRAMES:
        expected = scipy.special.polygamma(1, plan.spectra[measured])
        swing = (np.var(np.log(bands[..., measured]), axis=-2, ddof=1) / expected).mean(-1)
    if len(plan.mains) and len(plan.beside_mains):
        line = np.max(spectrum[..., plan.mains], axis=-1)
        stands_out = line > LINE_FACTOR * np.median(spectrum[..., plan.beside_mains], axis=-1)
        mains = np.log(line) - levels[..., measured].mean(-1)
        hum = np.where(stands_out, np.log(line), -np.inf)
    if len(plan.muscle) > 2:
        muscle = np.log(spectrum[..., plan.muscle]).mean(-1)
    if (measured < 2).any():
        slow = np.log(np.max(bands[..., measured[measured < 2]].sum(-1), axis=-1))
    if plan.n_frames >= FEWEST_FRAMES:
        drift = np.square(means[..., 2:] - means[..., :-2]).mean(-1)
        low = np.log(drift + TINY) - levels[..., 1:3].mean(-1)
    if plan.n_frames >= FEWEST_FRAMES and len(plan.top) > 5:
        high = np.log(spectrum[..., plan.top]).mean(-1) - levels[..., -2:].mean(-1)
    singles = (x[..., None] for x in (swing, mains, hum, muscle, slow, low, high))
    traits = np.concatenate([levels, *singles, np.log(spectrum) @ plan.outline], -1)
    return np.where(np.max(spectrum, axis=-1)[..., None] <= TINY, np.nan, traits)


def framed(microvolts: Any, plan: Frames) -> tuple[Tensor, Tensor]:
    """Map microvolts `(..., times)` to the frames' spectra and their means in microvolts.

    The spectra are `(..., frames, bins)` in uV per root Hz, and the means `(..., frames)`.
    """
    x, taper = (torch.as_tensor(array, device="cpu").float() for array in (microvolts, plan.taper))
    frames = x[..., plan.first :].unfold(-1, len(taper), max(1, len(taper) // 2)) * taper
    # A plain mean would hold some of the hum, and move it into the lowest band.
    means = frames.sum(-1) / float(taper.sum())
    return torch.fft.rfft(frames.addcmul_(means[..., None], taper, value=-1)), means
