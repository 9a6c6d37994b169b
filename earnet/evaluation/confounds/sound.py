"""Does the sound leak into the electrodes? The cortex lags behind it, and pick-up does not."""

from collections.abc import Iterator

import numpy as np
import torch

from earnet.data.windows import FeatureWindows
from earnet.evaluation.comparison import Objection
from earnet.evaluation.confounds.rivals import AS_WELL, Rivals
from earnet.signal.resampling import in_band

RATE, BAND = 64, (1.0, 9.0)  # Hz
LAGS = np.arange(-2, 20)  # in samples, from the sound to the EEG
INSTANT = np.abs(LAGS) <= 2
MOST_WINDOWS = 200  # of a subject


def pick_up(rivals: Rivals) -> Iterator[Objection]:
    data = rivals.data
    if not rivals.leader.is_real or isinstance(data.windows, FeatureWindows):
        return
    spec = data.spec
    picks = [*range(len(spec.ear)), len(spec.ear + spec.scalp)]
    by_subject = []
    for rows in rivals.table.groupby("subject").indices.values():
        if len(rows) > 1:
            x = torch.stack([data.windows.signals[row][picks] for row in rows[:MOST_WINDOWS]])
            x = in_band(x[..., spec.n_lead :], spec.sfreq, BAND, round(spec.duration * RATE))
            # Differences flatten the EEG's spectrum, as a decoder's filter would.
            by_subject.append([_by_lag(form.double().numpy()) for form in (x, x.diff())])
    if not by_subject:
        return
    correlations = np.mean(by_subject, axis=0).max(0)
    if INSTANT[correlations.argmax()] and correlations.max() >= AS_WELL * rivals.leader.skill:
        yield Objection(
            "artefact",
            "The electrodes follow the sound best with no lag, at a correlation of "
            f"{correlations.max():.3f}. That is too soon for the cortex, so tracking and "
            "pick-up cannot be told apart. Move the earphones and their leads away from the "
            "electrodes, or use air tubes. If the sound starts earlier than its marker says, set "
            "marker_delay.",
        )


def _by_lag(windows: np.ndarray) -> np.ndarray:
    """Give the held-out correlation of the channels' best mix with the envelope, `(lags,)`.

    The windows are `(windows, channels + 1, times)`, with the envelope last. Each half of them is
    tested with the mix that the other half gives.
    """
    halves = []
    for half in np.array_split(windows, 2):
        eeg = half[:, :-1].swapaxes(0, 1).reshape(half.shape[1] - 1, -1)
        envelopes = np.stack([np.roll(half[:, -1], lag, 1).ravel() for lag in LAGS], axis=1)
        halves.append((eeg.T, envelopes))
    correlations = np.zeros(len(LAGS))
    for trained, (eeg, envelopes) in (halves, halves[::-1]):
        estimates = eeg @ np.linalg.lstsq(*trained, rcond=1e-6)[0]
        sizes = np.linalg.norm(estimates, axis=0) * np.linalg.norm(envelopes, axis=0)
        correlations += (estimates * envelopes).sum(0) / sizes.clip(min=1e-300) / 2
    return correlations
