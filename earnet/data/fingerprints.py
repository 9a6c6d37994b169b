"""Recognise a recording by the rhythm of its peaks, whatever its name, part, gain or format."""

import hashlib
from collections.abc import Sequence

import mne
import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
from torch import Tensor

from earnet.io.channels import find_channel

# Seconds. A Ricker wavelet of this width passes 6 to 18 Hz, which filters and hum leave alone.
WIDTH, APART, TICK = 0.02, 0.12, 0.02
RUN = 10  # intervals in a hash, which span about 3 s
TAIL = 16  # samples
FEWEST_SHARED = 8  # hashes
MIXER = np.uint64(0x9E3779B97F4A7C15)


def fingerprints(raw: mne.io.BaseRaw, electrodes: Sequence[str]) -> np.ndarray:
    """Give a hash for each run of peaks, from their intervals and which is higher, `(hashes,)`."""
    picks = [find_channel(name, raw.ch_names) for name in sorted(electrodes, key=str.lower)]
    volts = np.nan_to_num(
        raw.get_data([pick for pick in picks if pick is not None]), False, 0, 0, 0
    )
    # Weights that sum to nothing give the same signal under any reference.
    weights = np.sqrt(1.0 + np.arange(len(volts)))
    weights -= weights.mean() * (len(volts) > 1)
    seconds, heights = _peaks(weights @ volts, raw.info["sfreq"])
    steps = (2 * np.round(np.diff(seconds) / TICK) + (np.diff(heights) > 0)).astype(np.uint64)
    runs = np.lib.stride_tricks.sliding_window_view(np.pad(steps, (0, RUN)), RUN)[:-RUN]
    # A steady tone has few patterns of peaks, which other recordings of it would share.
    runs = runs[np.count_nonzero(np.diff(np.sort(runs // 2)), axis=1) >= RUN // 2]
    hashes = np.zeros(len(runs), np.uint64)
    for column in runs.T:
        hashes = (hashes + column) * MIXER
        hashes ^= hashes >> np.uint64(29)
    return np.unique(hashes).view(np.int64)


def of_windows(windows: Sequence[Tensor]) -> np.ndarray:
    """Give a hash of the last samples of each window `(channels, times)`, as `(hashes,)`.

    They show copies of epochs, which may be shorter than a run of peaks, and in any order. A window
    that one recording holds twice is flat or free of noise, and shows nothing.
    """
    ends = [window[:, -TAIL:].numpy().tobytes() for window in windows]
    digests = b"".join(hashlib.blake2b(end, digest_size=8).digest() for end in ends)
    hashes, counts = np.unique(np.frombuffer(digests, np.int64), return_counts=True)
    return hashes[counts == 1]


def _peaks(signal: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the times in seconds and the heights of the peaks of `(times,)`, each `(peaks,)`."""
    reach = round(5 * WIDTH * sfreq)
    lags = np.arange(-reach, reach + 1) / (WIDTH * sfreq)
    wavelet = (1 - lags**2) * np.exp(-(lags**2) / 2)
    x = scipy.signal.oaconvolve(signal - signal[0], wavelet - wavelet.mean(), "same")
    left, middle, right = x[:-2], x[1:-1], x[2:]
    places = np.flatnonzero((middle > left) & (middle >= right) & (middle > 1e-6 * x.std()))
    left, middle, right = left[places], middle[places], right[places]
    # A parabola finds the top between samples, which then does not depend on the rate.
    shifts = (left - right) / (2 * (left - 2 * middle + right))
    seconds, heights = (places + shifts) / sfreq, middle + (right - left) * shifts / 4
    is_highest = np.ones(len(places), bool)
    for step in range(1, 4):
        is_near = seconds[step:] - seconds[:-step] < APART
        is_rising = heights[step:] > heights[:-step]
        is_highest[:-step] &= ~(is_near & is_rising)
        is_highest[step:] &= ~(is_near & ~is_rising)
    return seconds[is_highest], heights[is_highest]
