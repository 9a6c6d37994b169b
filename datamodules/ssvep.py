"""SSVEP trials, whose class is the stimulus frequency, and Kwak & Lee's protocol simulated."""

import math
from functools import partial
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd

from earnet.accelerated.threads import side_by_side
from earnet.data.datamodule import StudyData
from earnet.data.source import OF_SLEEP
from earnet.data.spans import label_runs
from earnet.data.spec import IDLE, Spec
from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.signal.mains import WIDTH, on_mains
from earnet.simulate.head import EAR_GRID, EAR_REFERENCE, direction
from earnet.simulate.recording import Randomness, patch, record
from earnet.support.errors import EarnetError, positive

PAPER_BAND = (3.0, 25.0)
STIMULI = {"1": 10.0, "2": 8.57, "3": 7.5}
EAR_CHANNELS = [name for name in EAR_GRID if name not in (EAR_REFERENCE, "R6")]  # R6 is the ground
SCALP_CHANNELS = ["PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2"]
CUE_SECONDS = 2.0
TRIAL_SECONDS = 6.0
EAR_ONLY_SECONDS = 3.0
RUNS = 2
RESPONSE_NAM = 6.0
N_DIPOLES = 3
RUNS_AHEAD = 6

# Subjects, trials in each of sessions 1 and 2, sampling rate. Session 3 has 40% as many trials.
COHORTS = {"tiny": (2, 18, 100.0), "demo": (6, 48, 250.0), "paper": (11, 150, 500.0)}
WIDE_HARMONICS, WIDE_TOP, WIDE_RATE = 6, 100.0, 256.0


class SsvepData(StudyData):
    cohorts: ClassVar = COHORTS
    unused_keys = OF_SLEEP
    keeps_idle: ClassVar = False
    classes_are_hertz: ClassVar = True

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        self._ahead: dict[str, mne.io.BaseRaw] | None = None
        if shared.get("path") is None and type(self).simulate is SsvepData.simulate:
            self._ahead = {}  # another simulator might draw from a global random state

    def load(self, recording: Recording) -> mne.io.BaseRaw:
        """The simulator makes several runs side by side, once the first has built the head."""
        recordings = self.dataset.recordings
        if self._ahead is None or recording not in recordings[1:]:
            return super().load(recording)
        if recording.name not in self._ahead:
            next_few = recordings[recordings.index(recording) :][:RUNS_AHEAD]
            with mne.use_log_level("error"):  # MNE's level is global, and each run restores it
                raws = side_by_side(lambda upcoming: upcoming.load(), next_few)
            self._ahead = {upcoming.name: raw for upcoming, raw in zip(next_few, raws, strict=True)}
        return self._ahead.pop(recording.name)

    def class_names(self, labels: dict[str, str]) -> dict[str, str]:
        hertz = {}
        idle = {key: IDLE for key, name in labels.items() if name.lower() == IDLE}
        for marker, name in labels.items():
            if marker in idle:
                continue
            try:
                hertz[marker] = positive("A frequency", float(name))
            except ValueError:
                raise EarnetError(
                    f"labels maps '{marker}' to '{name}'. For SSVEP the class is the stimulus "
                    "frequency in Hz, or none for no stimulus, as in {1: 10, 2: 8.57, 3: none}."
                ) from None
        if len(hertz) > 1 and set(hertz.values()) == set(range(1, len(hertz) + 1)):
            raise EarnetError(
                f"labels gives the frequencies 1 to {len(hertz)} Hz, which look like marker codes. "
                "Map each code to its stimulus frequency, as in {1: 10, 2: 8.57}."
            )
        return {key: f"{hertz[key]:.10g}" for key in sorted(hertz, key=hertz.__getitem__)} | idle

    def classes(self) -> list[str]:
        return [name for name in super().classes() if name != IDLE]

    def trials(self, recording: Recording, raw: mne.io.BaseRaw) -> pd.DataFrame:
        trials = super().trials(recording, raw)
        return trials[self.keeps_idle | (trials["label"] != IDLE)].reset_index(drop=True)

    def first_spec(self, sfreq: float) -> Spec:
        for name in (name for name in self.classes() if on_mains(float(name), sfreq, WIDTH)):
            self.leave_out(
                "labels",
                f"The {name} Hz stimulus lies on a mains frequency, so hum cannot be removed there "
                "and would pass for it. Unless your mains has the other of 50 and 60 Hz, choose "
                "another stimulus.",
            )
        return super().first_spec(sfreq)

    def usual_bands(self) -> list[list[float]]:
        """A narrow one about each stimulus, and about its second harmonic."""
        stimuli = sorted(map(float, self.classes()))
        low, high = self.spec.band
        half = float(np.clip(np.diff(stimuli).min() / 2, 0.25, 0.5))
        centres = sorted({k * hertz for hertz in stimuli for k in (1, 2) if k * hertz <= high})
        clear = [c for c in centres if c in stimuli or not on_mains(c, self.spec.sfreq, WIDTH)]
        starts = np.clip(np.subtract(clear, half), low, high - 2 * half).tolist()
        return [[start, start + 2 * half] for start in starts]

    def pass_band(self, sfreq: float) -> list[float]:
        stimuli = [float(name) for name in self.classes()]
        low, high = min(stimuli), max(stimuli)
        if high >= sfreq / 2:
            raise EarnetError(
                f"A stimulus of {high:g} Hz cannot show at a rate of {sfreq:g} Hz. Check that "
                "labels maps marker codes to frequencies, and check sfreq."
            )
        if self.band is None:
            top = min(max(PAPER_BAND[1], 1.25 * high), (high + sfreq / 2) / 2)
            return [min(PAPER_BAND[0], 0.8 * low), top]
        if not self.band[0] <= low <= high <= self.band[1]:
            outside = low if low < self.band[0] else high
            raise EarnetError(
                f"data.band={self.band} excludes the {outside:g} Hz stimulus. "
                "Widen the band, or leave it unset."
            )
        return self.band

    def simulate(
        self, effect: float = 1.0, subjects: int | None = None, trials: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        n_subjects, n_trials, sfreq = self.cohorts[self.size]
        simulate = partial(simulate_run, self.seed, trials or n_trials, sfreq, effect)
        card = {
            "name": "simulated SSVEP",
            "files": SIMULATED_FILES,
            "ear": EAR_CHANNELS,
            "scalp": SCALP_CHANNELS,
            "labels": STIMULI,
        }
        return card, [
            Recording.simulated(simulate, subject=subject, session=session, run=run)
            for subject in range(1, (subjects or n_subjects) + 1)
            for session in (1, 2, 3)
            for run in range(1, RUNS + 1)
        ]


class WideSsvepData(SsvepData):
    """The default band holds higher harmonics too, at a rate no higher than they need."""

    cohorts: ClassVar = COHORTS | {"demo": (2, 48, 250.0)}
    keeps_idle: ClassVar = True

    def pass_band(self, sfreq: float) -> list[float]:
        low, high = super().pass_band(sfreq)
        fastest = max(map(float, self.classes()))
        return self.band or [
            low,
            max(high, min(WIDE_HARMONICS * fastest + 3, WIDE_TOP, 0.45 * sfreq)),
        ]

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        """In a design of blocks, a calibrated decoder could learn a block's noise as its class.

        A stimulus that repeats by the luck of a random order makes no block.
        """
        shown = trials[trials["label"] != IDLE]
        blocks = shown.assign(trial=label_runs(shown))
        sizes = blocks["trial"].value_counts()
        counts = blocks.groupby("label")["trial"].nunique()
        is_blocked = len(shown) and sizes.median() >= 3 and counts.min() > 1
        return pd.concat([blocks, trials.drop(shown.index)]).sort_index() if is_blocked else trials

    def training_windows(self, fold: Fold) -> Windows:
        windows = super().training_windows(fold)
        return windows.assign(sequence=pd.factorize(windows.table["subject"])[0])

    def plain_band(self) -> list[float]:
        return super().pass_band(self.spec.sfreq)

    def first_spec(self, sfreq: float) -> Spec:
        return super().first_spec(min(sfreq, max(WIDE_RATE, 2.5 * self.pass_band(sfreq)[1])))


def simulate_run(
    seed: int, n_trials: int, sfreq: float, effect: float, subject: int, session: int, run: int
) -> mne.io.BaseRaw:
    """Occipital dipoles follow the stimulus and its second harmonic, each with its own latency."""
    random = Randomness.of(seed, subject, session, run)
    ear_only = session == 3
    seconds = EAR_ONLY_SECONDS if ear_only else TRIAL_SECONDS
    count = math.ceil(n_trials * (0.4 if ear_only else 1) / RUNS)
    codes = random.run.permutation(
        np.resize(list(STIMULI), RUNS * count)[(run - 1) * count :][:count]
    )
    onsets = CUE_SECONDS + (CUE_SECONDS + seconds) * np.arange(count)

    strength = effect * RESPONSE_NAM * random.subject.lognormal(0, 0.3)
    latencies = random.subject.uniform(0.08, 0.14, (N_DIPOLES, 1))
    since_response = np.arange(round(seconds * sfreq)) / sfreq - latencies
    rise = 1 - np.exp(-since_response.clip(min=0) / 0.2)
    waveforms = np.zeros((N_DIPOLES, round((onsets[-1] + seconds + 1) * sfreq)))
    for onset, code in zip(onsets, codes, strict=True):
        phase = 2 * np.pi * STIMULI[code] * since_response
        response = rise * (np.sin(phase) + 0.5 * np.sin(2 * phase))
        start = round(onset * sfreq)
        attention = random.run.lognormal(0, 0.25)
        waveforms[:, start : start + rise.shape[1]] = strength * attention * response

    visual_cortex = patch(random.subject, direction(180, 5), 0.2, waveforms)
    channels = EAR_CHANNELS if ear_only else EAR_CHANNELS + SCALP_CHANNELS
    raw = record(channels, sfreq, [visual_cortex], random)
    return raw.set_annotations(mne.Annotations(onsets, seconds, codes))
