"""Record a design: pink noise with an alpha peak, on four electrodes at 125 Hz."""

from itertools import product

import mne
import numpy as np
from scipy.signal import oaconvolve

from earnet.io.labels.targets import mark_targets

from .design import Design

SFREQ = 125
EAR = ["L1", "L2", "R1", "R2"]
MICROVOLTS = 10.0
TRIALS = {"classes": 40, "detection": 150, "continuous": 40}  # in a run
TRIAL_SECONDS, STORY_SECONDS = 2.0, 50.0
# In microvolts. At these sizes, some studies find the effect and some do not.
EFFECTS = {"classes": 1.2, "detection": 3.0, "continuous": 0.55, "tracking": 0.25}
Recordings = dict[str, dict[str, list[mne.io.BaseRaw]]]  # by subject and session


def recordings(design: Design, effect: float) -> Recordings:
    """`effect` is in units of `EFFECTS`. It changes nothing else of the study."""
    study: Recordings = {}
    places = product(range(design.subjects), range(design.sessions), range(design.runs))
    for number, place in enumerate(places):
        raw = Run(design, number, *place).record(effect * EFFECTS[design.task])
        study.setdefault(str(place[0] + 1), {}).setdefault(str(place[1] + 1), []).append(raw)
    if design.kind == "copies" and design.task != "tracking":
        copy = study["1"]["1"][0].copy().crop(7.0)
        copy.apply_function(lambda volts: np.round(1.1 * volts, 7), picks="eeg")
        study[str(design.subjects)][str(design.sessions)][-1] = copy
    return study


class Run:
    """One recording. `number` counts the study's recordings, and the others its place."""

    def __init__(self, design: Design, number: int, subject: int, session: int, run: int) -> None:
        self.design = design
        self.rng = np.random.default_rng([design.seed, 1, number])
        self.shared = np.random.default_rng([design.seed, 2])  # draws alike in every run
        units = {"sites": subject, "sessions": session, "runs": run}
        self.side = units.get(design.kind, 0) % 2  # of the two sites, or kinds of session or run
        self.subject = subject
        self.count = design.sessions * design.runs  # of the person's runs
        self.place = session * design.runs + run
        self.session = np.random.default_rng([design.seed, 3, subject, session])

    def record(self, effect: float) -> mne.io.BaseRaw:
        if self.design.task == "tracking":
            return self._listening(effect)
        targets = self._targets()
        onsets = self._onsets(targets)
        n_times = onsets[-1] + 3 * SFREQ
        x = self._background(n_times)
        if self.design.task == "detection":
            x += effect * _after(onsets, targets, _bump(0.35, 0.06), n_times)
        else:
            trial = np.ones(round(TRIAL_SECONDS * SFREQ))
            size = _after(onsets, targets.clip(-2) + 2 * (targets.dtype == float), trial, n_times)
            x += effect * size * _noise(self.rng, n_times, centre=20)[0]
        if self.design.kind == "timing":
            x += 12 * _after(onsets, np.ones(len(onsets)), _bump(0.12, 0.04), n_times)
        if self.design.kind == "artefact":
            x += self.shared.uniform(20, 200) * _after(onsets, targets, np.ones(2), n_times)
        raw = _as_raw(x, EAR)
        seconds = np.full(len(onsets), 0 if self.design.task == "detection" else TRIAL_SECONDS)
        if self.design.task == "continuous":
            mark_targets(raw, "rating", onsets / SFREQ, seconds, targets)
        else:
            raw.annotations.append(onsets / SFREQ, seconds, np.where(targets, "b", "a").tolist())
        return raw

    def _targets(self) -> np.ndarray:
        """Give each trial's class as a mask, or its rating, `(trials,)`."""
        kind = self.design.kind
        steps = np.arange(TRIALS[self.design.task] // (4 if kind == "people" else 1))
        progress = (self.place + steps / len(steps)) / self.count
        shares = np.full(len(steps), self.shared.choice([0.2, 0.35, 0.5]))
        if kind in ("sites", "sessions", "runs"):
            shares[:] = (0.25, 0.8)[self.side]
        elif kind == "people":
            shares[:] = self.subject % 2
        elif kind == "drift":
            shares = 0.05 + self.shared.uniform(0.3, 0.9) * progress
        elif kind == "order":
            shares = (steps * self.shared.choice([2, 4, 8]) // len(steps) % 2).astype(float)
        elif kind == "pattern":
            period, share = [(2, 0.5), (5, 0.2), (10, 0.5)][self.shared.integers(3)]
            shares = (steps % period < share * period).astype(float)
        if self.design.task == "continuous":
            return 2 * shares - 1 + self.rng.normal(0, 0.6, len(steps))
        return self.rng.random(len(steps)) < shares

    def _onsets(self, targets: np.ndarray) -> np.ndarray:
        """Give the sample of each trial's marker, `(trials,)`."""
        waits = np.full(len(targets), TRIAL_SECONDS)
        if self.design.kind == "timing":
            waits = np.where(targets, self.shared.uniform(0.7, 1.3), 0.5)
        elif self.design.task == "detection" and self.design.kind == "pattern":
            waits[:] = self.shared.choice([0.168, 0.176, 0.3, 0.5])
        elif self.design.task == "detection":
            waits = self.shared.choice([0.2, 0.5, 0.9]) + self.rng.uniform(0, 0.2, len(targets))
        return np.round(SFREQ * (2 + waits.cumsum() - waits)).astype(int)

    def _background(self, n_times: int) -> np.ndarray:
        """Give microvolts `(electrodes, times)`."""
        alpha = self.session.uniform(0.4, 0.7) * (1 + self.side)
        x = _noise(self.rng, n_times) + alpha * _noise(self.rng, n_times, centre=10)
        x *= MICROVOLTS * self.session.uniform(0.9, 1.1, (len(EAR), 1)) * (1 + 0.2 * self.side)
        if self.design.kind in ("order", "drift"):
            within = np.linspace(0, 1, n_times)
            x *= np.exp(-self.shared.uniform(0, 0.4) * (self.place + within) / self.count)
            x *= np.exp(self.shared.uniform(0, 0.15) * _noise(self.rng, n_times, slope=2))
            x += self.shared.uniform(0, 3000) * np.exp(-3 * within)
        return x

    def _listening(self, effect: float) -> mne.io.BaseRaw:
        n_times = round(STORY_SECONDS * SFREQ)
        x = self._background(n_times)
        envelope = _envelope(self.rng, n_times)
        if self.design.kind == "copies":  # the EEG follows one story, and is given another
            x += 4 * _response(_envelope(self.shared, n_times))
            envelope = 0.84 * _envelope(self.shared, n_times) + 0.55 * envelope
        if self.design.kind == "artefact":
            x[0] += self.shared.uniform(2, 10) * envelope
        x += effect * _response(envelope)
        raw = _as_raw(np.vstack([x, 1e6 * (envelope - envelope.min())]), [*EAR, "stimulus"])
        return raw.set_channel_types({"stimulus": "misc"}, on_unit_change="ignore")


def _noise(
    rng: np.random.Generator, n_times: int, centre: float | None = None, slope: float = 1
) -> np.ndarray:
    """Give `(electrodes, times)` of variance 1: a falling spectrum, or a peak at `centre` Hz."""
    hertz = np.fft.rfftfreq(n_times, 1 / SFREQ)
    falling = hertz.clip(0.5 if slope == 1 else 0.01) ** (-slope / 2)
    shape = falling if centre is None else np.exp(-0.5 * ((hertz - centre) / (centre / 10)) ** 2)
    x = np.fft.irfft(np.fft.rfft(rng.standard_normal((len(EAR), n_times))) * shape, n_times)
    return (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True)


def _envelope(rng: np.random.Generator, n_times: int) -> np.ndarray:
    """Give syllables at random times, `(times,)` of variance 1."""
    x = oaconvolve(rng.random(n_times) < 4 / SFREQ, np.hanning(25))[:n_times]
    return (x - x.mean()) / x.std()


def _response(envelope: np.ndarray) -> np.ndarray:
    """Give the cortex's response to an envelope. Both are `(times,)`, of variance 1."""
    x = oaconvolve(envelope, _bump(0.18, 0.03) - _bump(0.1, 0.02))[: len(envelope)]
    return x / x.std()


def _bump(latency: float, width: float) -> np.ndarray:
    """Give a second of a wave of height 1, `(times,)`. The arguments are in seconds."""
    return np.exp(-0.5 * ((np.arange(SFREQ) / SFREQ - latency) / width) ** 2)


def _after(onsets: np.ndarray, sizes: np.ndarray, wave: np.ndarray, n_times: int) -> np.ndarray:
    """Begin a wave at each of some samples, `(trials,)`, and give their sum, `(times,)`."""
    return oaconvolve(np.bincount(onsets, sizes, n_times), wave)[:n_times]


def _as_raw(microvolts: np.ndarray, names: list[str]) -> mne.io.BaseRaw:
    info = mne.create_info(names, SFREQ, "eeg")
    return mne.io.RawArray(1e-6 * microvolts, info, verbose="error")
