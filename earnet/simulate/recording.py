"""One simulated recording: a study's own dipoles on top of background activity and artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from numpy.random import Generator

from earnet.simulate.head import EAR, direction, lead_field
from earnet.simulate.sources import bursts, pink_noise, rhythm

N_BACKGROUND, N_ALPHA = 60, 4
BACKGROUND_NAM, ALPHA_NAM, BLINK_NAM = 12.0, 18.0, 250.0
SENSOR_UV, MAINS_UV, JAW_UV, OFFSET_UV = 1.5, 3.0, 15.0, 500.0
MAINS_HZ = 60.0


@dataclass(frozen=True)
class Dipoles:
    positions: np.ndarray  # (dipoles, 3), in head radii
    moments: np.ndarray  # (dipoles, 3), unit vectors
    waveforms: np.ndarray  # (dipoles, times), in nAm


@dataclass(frozen=True)
class Randomness:
    """Separate streams for what stays with a subject, with a recording day and with a run."""

    subject: Generator
    day: Generator
    run: Generator

    @classmethod
    def of(cls, seed: int, subject: int, session: int, run: int) -> "Randomness":
        keys = [(0, subject), (1, subject, session), (2, subject, session, run)]
        return cls(*(np.random.default_rng([seed % 2**64, *key]) for key in keys))


def patch(rng: Generator, centre: np.ndarray, spread: float, waveforms: np.ndarray) -> Dipoles:
    """Scatter cortical dipoles around a direction, tilted away from radial as folds are.

    `centre` is `(3,)`, and `waveforms` is `(dipoles, times)`, in nAm.
    """
    count = len(waveforms)
    outward = _unit(centre + spread * rng.standard_normal((count, 3)))
    moments = _unit(outward + 0.6 * rng.standard_normal((count, 3)))
    return Dipoles(outward * rng.uniform(0.55, 0.8, (count, 1)), moments, waveforms)


def record(
    channels: Sequence[str],
    sfreq: float,
    effect: Sequence[Dipoles],
    random: Randomness,
    scalp_reference: str = "Fpz",
    n_background: int = N_BACKGROUND,
    alertness: np.ndarray | float = 1.0,
) -> mne.io.RawArray:
    """Record the `effect` on top of background activity and artefacts, in volts.

    `alertness`, a number or `(times,)`, scales alpha, blinks and jaw bursts. Fewer background
    dipoles are stronger.
    """
    n_times = effect[0].waveforms.shape[1]
    groups = [*effect, *_background(n_times, sfreq, random, n_background, alertness)]
    gains = lead_field(
        channels,
        np.concatenate([group.positions for group in groups]),
        np.concatenate([group.moments for group in groups]),
        slip=0.03 * random.day.standard_normal((3, 3)),
        scalp_reference=scalp_reference,
    )
    gains *= random.day.lognormal(0, 0.05, (len(channels), 1))
    waveforms = np.concatenate([group.waveforms for group in groups], dtype=np.float32)
    microvolts = gains.astype(np.float32) @ waveforms
    microvolts = microvolts + _noise(channels, n_times, sfreq, random, alertness)
    info = mne.create_info(list(channels), sfreq, "eeg")
    return mne.io.RawArray(1e-6 * microvolts, info, verbose="error")


def _background(
    n_times: int, sfreq: float, random: Randomness, count: int, alertness: np.ndarray | float
) -> list[Dipoles]:
    subject, run = random.subject, random.run
    pink = BACKGROUND_NAM * (N_BACKGROUND / count) ** 0.5 * pink_noise(run, (count, n_times), sfreq)
    alpha = ALPHA_NAM * subject.lognormal(0, 0.3) * random.day.lognormal(0, 0.15)
    alpha_waves = (
        alpha * alertness * rhythm(run, (N_ALPHA, n_times), sfreq, subject.uniform(9, 11.5))
    )
    blinks = BLINK_NAM * alertness**2 * bursts(run, n_times, sfreq, per_minute=10, seconds=0.3)
    eyes = 0.82 * np.stack([direction(-22, -20), direction(22, -20)])
    return [
        patch(subject, direction(0, 90), 1.5, pink),
        patch(subject, direction(180, 20), 0.3, alpha_waves),
        Dipoles(eyes, np.stack([direction(0, 45)] * 2), np.stack([blinks] * 2)),
    ]


def _noise(
    channels: Sequence[str],
    n_times: int,
    sfreq: float,
    random: Randomness,
    alertness: np.ndarray | float,
) -> np.ndarray:
    """Give what arises at the electrodes, `(channels, times)` in microvolts.

    That is contact noise, mains, offsets and jaw muscle.
    """
    day, run = random.day, random.run
    column, shape = (len(channels), 1), (len(channels), n_times)
    noise = SENSOR_UV * day.lognormal(0, 0.3, column) * pink_noise(run, shape, sfreq)
    mains = np.sin(2 * np.pi * MAINS_HZ * np.arange(n_times) / sfreq)
    noise += MAINS_UV * day.standard_normal(column) * mains
    noise += OFFSET_UV * day.standard_normal(column)
    near_jaw = np.array([[1.0 if name in EAR else 0.2] for name in channels])
    clenches = JAW_UV * alertness**2 * bursts(run, n_times, sfreq, per_minute=2, seconds=0.8)
    return noise + near_jaw * clenches * rhythm(run, shape, sfreq, peak=60, spread=35)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
