"""The envelope of speech as the ear passes it on (Biesmans et al. 2017)."""

from fractions import Fraction

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start

BANDS, LOWEST, HIGHEST = 28, 50.0, 5000.0  # Hz
POWER = 0.6  # loudness grows about so with amplitude
AUDIO_RATE, ENVELOPE_RATE = 12_800, 128
BLOCK = 10 * AUDIO_RATE  # samples that are filtered at a time


def centres(highest: float = HIGHEST) -> np.ndarray:
    """Give the bands' centre frequencies, `(BANDS,)` in Hz.

    They are evenly spaced on Glasberg and Moore's (1990) scale of equivalent bandwidths.
    """
    return (np.geomspace(1 + 0.00437 * LOWEST, 1 + 0.00437 * highest, BANDS) - 1) / 0.00437


def sections(centre: float) -> np.ndarray:
    """Give a fourth-order gammatone at `centre` Hz as second-order sections, `(2, 6)`.

    It has one complex pole four times, so the modulus of its output is the envelope.
    """
    bandwidth = 1.019 * 24.7 * (1 + 0.00437 * centre)
    pole = np.exp(2 * np.pi * (1j * centre - bandwidth) / AUDIO_RATE)
    return np.tile([2**0.5 * (1 - abs(pole)) ** 2, 0, 0, 1, -2 * pole, pole**2], (2, 1))


def speech_envelope(audio: np.ndarray, rate: float) -> np.ndarray:
    """Give the mean of the bands' compressed envelopes, `(times,)` at `ENVELOPE_RATE`.

    `audio` is `(samples,)` at `rate` Hz.
    """
    ratio = Fraction(AUDIO_RATE / rate).limit_denominator(2000)
    audio = scipy.signal.resample_poly(audio, ratio.numerator, ratio.denominator)
    total = np.zeros(len(audio), np.float32)
    for band_filter in map(sections, centres(min(HIGHEST, 0.45 * rate))):
        state = np.zeros((2, 2), complex)
        for start in range(0, len(audio), BLOCK):
            # The offset keeps a silence from decaying into slow subnormal numbers.
            band, state = scipy.signal.sosfilt(
                band_filter, audio[start : start + BLOCK] + 1e-20, zi=state
            )
            total[start : start + BLOCK] += np.abs(band.astype(np.complex64)) ** POWER
    smooth = scipy.signal.resample_poly(total / BANDS, ENVELOPE_RATE, AUDIO_RATE, padtype="edge")
    return smooth.astype(float)
