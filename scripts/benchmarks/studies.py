"""A simulated study for any experiment, of a size that can grow along each axis."""

from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import scipy.signal
import yaml

from .commands import ROOT, python

SFREQ = 250
# The seconds from one trial to the next, and the seconds that a trial lasts.
TRIALS: dict[str, tuple[float, float]] = {
    "erp_auto": (1, 0.8),
    "ssvep_ecr": (6, 4),
    "ssvep_calibrated": (6, 4),
}
BLOCKS = (30, 30)
# These need a hypnogram, a sound or a protocol, so earnet's simulator writes them. Each has the
# simulator's key for its length, and that key's units in a minute.
SIMULATED = {
    "sleep_staging": ("epochs", 16),
    "sleep_sequence": ("epochs", 16),
    "speech_tracking": ("runs", 1),
    "signal_check": ("", 0),
}


class Size(NamedTuple):
    people: int
    minutes: float  # of each file
    channels: int
    classes: int
    files: int  # of each person

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Size":
        """Draw a small size, which differs from run to run so that nothing is tuned to it."""
        return cls(2, round(rng.uniform(3, 4), 2), int(rng.integers(3, 5)), 2, 2)

    def grown(self, axis: str) -> "Size":
        """Give the size that is ten times as large along an axis. More files are no more signal."""
        field = "minutes" if axis == "hours" else axis
        size = self._replace(**{field: 10 * getattr(self, field)})
        return size._replace(minutes=self.minutes / 10) if axis == "files" else size


def can_grow(experiment: str, axis: str) -> bool:
    if experiment in SIMULATED:
        return axis == "people" or (axis == "hours" and bool(SIMULATED[experiment][0]))
    return True


def write_study(folder: Path, experiment: str, size: Size) -> None:
    """Write recordings and their card. In most, each class has a weak rhythm of its own."""
    if experiment in SIMULATED:
        key, per_minute = SIMULATED[experiment]
        words = [f"+experiment={experiment}", "size=tiny", f"output={folder}"]
        words += [f"data.simulation.subjects={size.people}"]
        words += [f"data.simulation.{key}={round(per_minute * size.minutes)}"] if key else []
        python(ROOT, "-m", "earnet.simulate", *words)
        return
    folder.mkdir()
    period, window = TRIALS.get(experiment, BLOCKS)
    period = min(period, 60 * size.minutes * size.files / (4 * size.classes), 30 * size.minutes)
    rhythms = np.linspace(7, 13, size.classes).round(2)
    ear = [f"E{k}" for k in range(size.channels)]
    n_trials = int(60 * size.minutes / period)
    for person in range(size.people):
        rng = np.random.default_rng(person)
        turns = -(-size.files * n_trials // size.classes)
        order = np.concatenate([rng.permutation(rhythms) for _ in range(turns)])
        for file in range(size.files):
            hertz = order[file * n_trials : (file + 1) * n_trials]
            raw = _recording(rng, [*ear, "Oz"], hertz, period)
            raw.save(folder / f"s{person}_run{file}_eeg.fif", verbose="error")
    card: dict[str, Any] = {"files": "s{subject}_run{run}_eeg.fif", "ear": ear, "simulated": True}
    card["labels"] = {f"at {hertz:g}": f"{hertz:g}" for hertz in rhythms}
    card["window"] = [0, min(window, period)]
    card |= {"scalp": ["Oz"]} if experiment == "ssvep_ecr" else {}
    (folder / "dataset.yaml").write_text(yaml.safe_dump(card))


def _recording(
    rng: np.random.Generator, channels: list[str], hertz: np.ndarray, period: float
) -> mne.io.BaseRaw:
    """Give 1/f-like noise with a trial every `period` seconds, at `hertz`, `(trials,)`."""
    times = np.arange(round(period * SFREQ)) / SFREQ
    rhythm = np.pad(np.sin(2 * np.pi * hertz[:, None] * times).ravel(), 3 * SFREQ)
    noise = scipy.signal.lfilter([2], [1, -0.9], rng.standard_normal((len(channels), len(rhythm))))
    signal = noise + np.linspace(0.5, 2, len(channels))[:, None] * rhythm
    raw = mne.io.RawArray(1e-6 * signal, mne.create_info(channels, SFREQ, "eeg"), verbose="error")
    onsets = 3 + len(times) / SFREQ * np.arange(len(hertz))
    return raw.set_annotations(mne.Annotations(onsets, 0, [f"at {f:g}" for f in hertz]))
