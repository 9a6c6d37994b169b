"""A signal for any channels, on which to try a decoder. It holds nothing to decode rightly."""

from collections.abc import Sequence

import mne
import numpy as np

from earnet.simulate.recording import OFFSET_UV
from earnet.simulate.sources import pink_noise, rhythm
from earnet.simulate.speech import envelope

USUAL_LEVEL = 1.5  # microvolts per root hertz, as the guard measures it
DRIFT = 4.0  # times the noise; without any, it would seem to be filtered more than in training
RMS_PER_LEVEL = 5.0  # of this signal


def probe(
    electrodes: Sequence[str],
    talkers: Sequence[str],
    sfreq: float,
    seconds: float,
    level: float | None,
    frequencies: Sequence[float],
) -> mne.io.BaseRaw:
    """Pink noise that waxes and wanes, with rhythms that come and go, on a drifting offset."""
    rng = np.random.default_rng(0)
    n_times = round(seconds * sfreq) + 1
    shape = (len(electrodes), n_times)
    peaks = [*frequencies, 6.0, min(20.0, 0.4 * sfreq)]
    slow = rhythm(rng, (1 + len(peaks), n_times), sfreq, 0, max(0.3, 2 / seconds))
    x = np.exp(0.3 * slow[0]) * pink_noise(rng, shape, sfreq)
    x = x + DRIFT * rhythm(rng, shape, sfreq, 0, max(0.6, 2 / seconds))
    for peak, swing in zip(peaks, slow[1:], strict=True):
        wave = np.maximum(swing, 0) * np.sin(2 * np.pi * peak * np.arange(n_times) / sfreq)
        x = x + rng.normal(0, 0.3, (len(x), 1)) * wave
    x = RMS_PER_LEVEL * (level or USUAL_LEVEL) * x + rng.normal(0, OFFSET_UV, (len(x), 1))
    rows = [*1e-6 * x, *(envelope(rng, n_times, sfreq) for _ in talkers)]
    kinds = ["eeg"] * len(electrodes) + ["misc"] * len(talkers)
    info = mne.create_info([*electrodes, *talkers], sfreq, kinds)
    return mne.io.RawArray(np.array(rows), info, verbose="error")
