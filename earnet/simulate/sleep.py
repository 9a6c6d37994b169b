"""Simulated sleep: a Markov hypnogram, and the rhythms and events of each stage."""

from collections.abc import Sequence

import mne
import numpy as np
import scipy.ndimage
import scipy.signal
from numpy.random import Generator

from earnet.io.labels.stages import EPOCH, TRANSITIONS
from earnet.simulate.head import EAR_REFERENCE, direction
from earnet.simulate.recording import Dipoles, Randomness, patch, record
from earnet.simulate.sources import bursts, rhythm

# Strength in nAm in each stage; for alertness, a factor on background alpha, blinks and jaw.
LEVELS: dict[str, list[float]] = {
    "alertness": [1.6, 0.6, 0.25, 0.15, 0.45],
    "beta": [12, 7, 4, 2.5, 6],
    "theta": [10, 24, 24, 22, 22],
    "slow": [12, 18, 40, 105, 16],
    "spindles": [0, 5, 70, 35, 0],
    "k_complexes": [0, 0, 380, 200, 0],
    "eyes": [60, 50, 0, 0, 220],
}


def hypnogram(rng: Generator, n_epochs: int, with_rem: bool) -> np.ndarray:
    """Draw stage numbers `(epochs,)`, starting awake.

    A recording under 45 minutes changes stage faster.
    """
    moves = TRANSITIONS * (1 - np.eye(5)) * [1, 1, 1, 1, with_rem]
    leaving = (moves.sum(1) * max(1, 90 / n_epochs)).clip(max=0.6)
    chances = moves / moves.sum(1, keepdims=True) * leaving[:, None] + np.diag(1 - leaving)
    stages = [0]
    for _ in range(n_epochs - 1):
        stages.append(rng.choice(5, p=chances[stages[-1]]))
    return np.array(stages)


def second_opinion(rng: Generator, stages: np.ndarray) -> np.ndarray:
    """Give another scorer's stages, `(epochs,)` like the first's.

    This scorer sees some changes an epoch late and mistakes some neighbouring stages.
    """
    late = np.where(rng.random(len(stages)) < 0.4, np.r_[stages[0], stages[:-1]], stages)
    return np.where(rng.random(len(stages)) < 0.1, np.array([1, 2, 1, 2, 1])[late], late)


def record_sleep(
    channels: Sequence[str], sfreq: float, stages: np.ndarray, effect: float, random: Randomness
) -> mne.io.BaseRaw:
    """Record the rhythms and events of these stage numbers, `(epochs,)`, in volts."""
    subject, run = random.subject, random.run
    n_times = round(len(stages) * EPOCH * sfreq)

    def level(name: str) -> np.ndarray:
        """Give `(times,)`. It differs by person and by epoch, and glides between epochs."""
        by_stage = np.log(np.array(LEVELS[name]) + 0.02 * max(LEVELS[name]))
        logs = by_stage.mean() + effect * (by_stage[stages] - by_stage.mean())
        logs = logs + subject.normal(0, 0.2) + run.normal(0, 0.2, len(stages))
        smooth = scipy.ndimage.uniform_filter1d(np.exp(logs).repeat(30), 15)
        return np.interp(np.arange(n_times) / (EPOCH * sfreq / 30), np.arange(len(smooth)), smooth)

    def waves(peak: float, spread: float) -> np.ndarray:
        return rhythm(run, (2, n_times), sfreq, peak, spread)

    spindle_times = bursts(run, n_times, sfreq, per_minute=5, seconds=1.2)
    waveforms = {
        "beta": waves(21, 8),
        "theta": waves(5.5, 2),
        "slow": waves(1, 1.2),
        "spindles": spindle_times * waves(subject.uniform(12, 14.5), 0.5),
        "k_complexes": np.tile(_k_complexes(run, n_times, sfreq), (2, 1)),
    }
    dipoles = [
        patch(subject, direction(0, 50), 0.9, (level(name) * waveform).astype(np.float32))
        for name, waveform in waveforms.items()
    ]
    gaze = level("eyes") * bursts(run, n_times, sfreq, 8, 1.0) * waves(1, 1)[:1]
    dipoles.append(Dipoles(0.82 * direction(0, -20)[None], direction(90, 0)[None], gaze))
    raw = record(channels, sfreq, dipoles, random, EAR_REFERENCE, 6, level("alertness"))

    movements = 1e-3 * bursts(run, n_times, sfreq, per_minute=0.04, seconds=3) * waves(1, 2)[0]
    gain = subject.lognormal(0, 0.35)
    return raw.apply_function(lambda volts: gain * volts + movements, verbose="error")


def _k_complexes(rng: Generator, n_times: int, sfreq: float) -> np.ndarray:
    """Give `(times,)`: a sharp negative wave and a slower positive one, about twice a minute."""
    seconds = np.arange(round(1.5 * sfreq)) / sfreq
    shape = 0.6 * np.exp(-(((seconds - 0.85) / 0.25) ** 2)) - np.exp(
        -(((seconds - 0.4) / 0.13) ** 2)
    )
    return scipy.signal.oaconvolve(rng.random(n_times) < 2 / (60 * sfreq), shape, "same")
