"""Waveforms of background activity and artefacts."""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.signal
from numpy.random import Generator


def shaped_noise(
    rng: Generator,
    shape: tuple[int, int],
    sfreq: float,
    amplitude: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Draw `(rows, times)` of unit variance, whose amplitude spectrum follows a function of Hz."""
    n_fft = scipy.fft.next_fast_len(shape[1], real=True)
    gain = amplitude(scipy.fft.rfftfreq(n_fft, 1 / sfreq)).astype(np.float32)
    spectrum = rng.standard_normal((shape[0], 2 * len(gain)), np.float32).view(np.complex64)
    spectrum *= gain
    noise = scipy.fft.irfft(spectrum, n_fft, overwrite_x=True)[:, : shape[1]]
    return noise / noise.std(axis=1, keepdims=True)


def pink_noise(rng: Generator, shape: tuple[int, int], sfreq: float) -> np.ndarray:
    """Draw `(rows, times)` of unit variance, whose power falls as 1/f above 0.5 Hz."""
    return shaped_noise(rng, shape, sfreq, lambda hertz: np.maximum(hertz, 0.5) ** -0.5)


def rhythm(
    rng: Generator, shape: tuple[int, int], sfreq: float, peak: float, spread: float = 1.0
) -> np.ndarray:
    """Draw a waxing and waning oscillation around `peak` Hz, `(rows, times)` of unit variance."""
    return shaped_noise(rng, shape, sfreq, lambda hertz: np.exp(-(((hertz - peak) / spread) ** 2)))


def bursts(
    rng: Generator, n_times: int, sfreq: float, per_minute: float, seconds: float
) -> np.ndarray:
    """Draw an envelope `(times,)` of smooth bumps, each near 1 at its peak, at random times."""
    count = rng.poisson(per_minute * n_times / sfreq / 60)
    impulses = np.zeros(n_times)
    impulses[rng.integers(n_times, size=count)] = rng.uniform(0.6, 1.4, count)
    return scipy.signal.oaconvolve(impulses, np.hanning(round(seconds * sfreq)), mode="same")
