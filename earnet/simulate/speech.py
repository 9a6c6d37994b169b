"""A simulated listener who attends to one of two talkers."""

import mne
import numpy as np
import scipy.signal
from numpy.random import Generator

from earnet.io.sound.envelope import Envelope
from earnet.io.sound.soundtrack import Soundtrack
from earnet.simulate.head import EAR_REFERENCE, direction
from earnet.simulate.recording import Randomness, patch, record
from earnet.simulate.sources import rhythm, shaped_noise

EAR, SCALP = ["L2", "L4", "L7", "R2", "R4", "R7"], ["Fz", "Cz", "C3", "C4"]
RESPONSE_NAM = 0.8
IGNORED = 0.3  # the size of the late response to the other talker


def envelope(rng: Generator, n_times: int, sfreq: float) -> np.ndarray:
    """Draw `(times,)` with about four syllables a second, in phrases with pauses between them."""
    syllables = shaped_noise(rng, (1, n_times), sfreq, lambda hertz: 1 / (1 + (hertz / 5) ** 3))
    phrases = 1 / (1 + np.exp(-4 * (rhythm(rng, (1, n_times), sfreq, 0.3, 0.3) + 1)))
    return (phrases * np.logaddexp(0, 2 * syllables))[0].astype(float)


def record_listening(
    seed: int, seconds: float, sfreq: float, effect: float, subject: int, session: int, run: int
) -> mne.io.BaseRaw:
    """Both temporal lobes follow both talkers at 50 ms, and mostly the attended one after that."""
    random = Randomness.of(seed, subject, session, run)
    n_times = round(seconds * sfreq)
    talkers = [envelope(random.run, n_times, sfreq) for _ in range(2)]
    lags = np.arange(round(0.4 * sfreq)) / sfreq - random.subject.uniform(0, 0.02)
    p1, n1, p2 = (np.exp(-0.5 * ((lags - at) / (0.2 * at)) ** 2) for at in (0.05, 0.1, 0.18))
    kernels = [0.5 * p1 + share * (0.6 * p2 - n1) for share in (1, IGNORED)]
    response = sum(
        scipy.signal.oaconvolve(talker - talker.mean(), kernel)[:n_times]
        for talker, kernel in zip(talkers, kernels, strict=True)
    )
    size = effect * RESPONSE_NAM * random.subject.lognormal(0, 0.3) / np.std(response)
    waves = np.tile(size * response, (3, 1))
    dipoles = [patch(random.subject, direction(side * 95, 15), 0.15, waves) for side in (-1, 1)]
    raw = record(EAR + SCALP, sfreq, dipoles, random, EAR_REFERENCE)
    envelopes = [Envelope(talker, sfreq) for talker in talkers]
    return Soundtrack(envelopes, sfreq, None).added_to(raw, "")
