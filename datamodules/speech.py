"""Windows of EEG with the envelopes of what was heard, and two simulated talkers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.data import passages
from earnet.data.datamodule import StudyData
from earnet.data.passages import SECONDS, Story
from earnet.data.source import OF_SLEEP
from earnet.data.spans import heard_spans
from earnet.data.spec import PASSAGE, Spec
from earnet.data.splits import BUNDLE, MOST_GROUPS, Fold, Split
from earnet.data.windows import Windows
from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.io.sound.envelope import read_envelope
from earnet.io.sound.soundtrack import (
    STIMULUS,
    Soundtrack,
    talker_names,
    talker_rows,
    talkers_among,
)
from earnet.simulate.speech import EAR, SCALP, record_listening
from earnet.support.errors import EarnetError, positive

SHORTEST = 1.0  # seconds in a window
MOSTLY = 0.5  # the share of windows


class Cohort(NamedTuple):
    subjects: int
    runs: int
    seconds: float
    sfreq: float


COHORTS = {
    "tiny": Cohort(2, 4, 60, 125.0),
    "demo": Cohort(4, 8, 60, 125.0),
    "paper": Cohort(12, 20, 60, 250.0),
}


class SpeechData(StudyData):
    """A window's rows are its channels, and then the talkers, of whom the first is attended.

    Args:
        length: of a window, and so of a decision, in seconds.
    """

    unused_keys = (*OF_SLEEP, "labels", "window", "target")
    usual_front = "none"

    def __init__(self, length: float, **shared: Any) -> None:
        super().__init__(**shared)
        if positive("data.length", length) < SHORTEST:
            raise EarnetError(f"data.length must be {SHORTEST:g} s or more to follow speech.")
        self.tiling = (float(length), float(length))
        self.talkers = talker_names(1 + len(self.card.competing)) if self.card.stimulus else []
        self.labels = {}
        self.story = Story()
        self._times = list[np.ndarray]()

    def check_labels(self) -> None:
        """It needs none: the stimulus is the target."""

    def classes(self) -> list[str]:
        return self.talkers

    def pass_band(self, sfreq: float) -> list[float]:
        return self.band or [0.5, min(15.0, 0.47 * sfreq)]

    def first_spec(self, sfreq: float) -> Spec:
        spec = super().first_spec(sfreq)
        marker = self.card.stimulus_starts
        return replace(spec, talkers=self.talkers, stimulus_starts=marker, window=None)

    def load(self, recording: Recording) -> mne.io.BaseRaw:
        """A recording may hold the envelopes itself, as channels that are named as the talkers."""
        raw = super().load(recording)
        if recording.sounds:
            delay = self.card.delay_of(recording.subject, recording.session)
            envelopes = [read_envelope(path) for path in recording.sounds]
            track = Soundtrack(envelopes, raw.info["sfreq"], self.card.stimulus_starts, delay)
            with self.noting(recording):
                return track.added_to(raw, recording.name)
        if STIMULUS not in raw.ch_names and not any(r.sounds for r in self.dataset.recordings):
            raise EarnetError(
                "This study needs what was heard. Add stimulus: PATTERN to the card, for audio "
                f"files or tables with time and envelope; or give each Raw a channel '{STIMULUS}'."
            )
        self.talkers = self.talkers or talkers_among(raw.ch_names)
        return raw

    def trials(self, recording: Recording, raw: mne.io.BaseRaw) -> pd.DataFrame:
        """Each playing of the stimulus."""
        spans = heard_spans(raw)
        sfreq = raw.info["sfreq"]
        if spans.empty:
            note = f"It has no marker '{self.card.stimulus_starts}', at which the stimulus starts."
            self.leave_out(recording.name, note if recording.sounds else "No stimulus matches it.")
        elif talkers_among(raw.ch_names) != self.talkers:
            self.leave_out(
                recording.name,
                "Its competing talkers are not the card's; a shifted stimulus stands in.",
            )
        elif spans["duration_s"].sum() < MOSTLY * raw.times[-1] and not self.card.stimulus_starts:
            note = (
                f"The stimulus lasts {spans['duration_s'].sum():.0f} s, and the rest is not used."
            )
            self.leave_out(recording.name, note)
        envelope = talker_rows(raw, [STIMULUS])[0]
        first = len(self._times)
        for start, length in (sfreq * spans.to_numpy()).round().astype(int):
            self._times.append(self.story.times(envelope[start : start + length], sfreq))
        return spans.assign(
            label=STIMULUS, playing=first + np.arange(len(spans)), playing_s=spans["onset_s"]
        )

    def class_indices(self, table: pd.DataFrame) -> np.ndarray:
        """Return zeros, `(windows,)`, since the first talker is always the attended one."""
        return np.zeros(len(table), int)

    def setup(self, stage: str | None = None) -> None:
        """Each window is a trial, and those of one passage stay together."""
        super().setup(stage)
        table = self.windows.table
        length = self.spec.duration
        places = zip(table["playing"], table["onset_s"] - table["playing_s"], strict=True)
        table[SECONDS] = [passages.story_seconds(self._times[k], at, length) for k, at in places]
        table[PASSAGE] = table[BUNDLE] = passages.passages(list(table[SECONDS]), length)
        table["trial"] = table.index

    def divide(
        self, table: pd.DataFrame, split: Split, can_train: Callable[[pd.DataFrame], bool]
    ) -> list[Fold]:
        """No fold trains on a passage that it tests, whoever heard it.

        A model can learn a story's own course through the response to it, which every run shares.
        """
        folds: list[Fold] = []
        for fold in self._of_split(table, split, can_train):
            clean = passages.apart(fold, table)
            is_enough = len(clean.train) >= MOSTLY * len(fold.train) and fold.name
            folds += [clean] if is_enough else passages.by_stretch(fold, table)
        if folds := [fold for fold in folds if can_train(table.loc[fold.train])]:
            return folds
        raise EarnetError(
            "Every window holds the same passage of the stimulus, which leaves none to train on. "
            "Use a longer stimulus, or shorten data.length."
        )

    def _of_split(
        self, table: pd.DataFrame, split: Split, can_train: Callable[[pd.DataFrame], bool]
    ) -> list[Fold]:
        """Where a person's runs repeat one story, leaving one out would hold nothing new."""
        folds = split.divide(table, can_train)
        if split.name != "leave_run_out":
            return folds
        kept = []
        for _, rows in table.groupby("subject", sort=False):
            of_subject = [fold for fold in folds if fold.test[0] in rows.index]
            is_one_story = of_subject and passages.is_repeated(rows).mean() > MOSTLY
            kept += [Fold("", *[rows.index.to_numpy()] * 2)] if is_one_story else of_subject
        return kept

    def training_windows(self, fold: Fold) -> Windows:
        """Tuning holds out passages too."""
        windows = super().training_windows(fold)
        ranks = windows.table[PASSAGE].rank(method="dense").astype(int) - 1
        return windows.assign(group=ranks * min(MOST_GROUPS, ranks.max() + 1) // (ranks.max() + 1))

    def simulate(
        self, effect: float = 1.0, subjects: int | None = None, runs: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        cohort = COHORTS[self.size]
        simulate = partial(record_listening, self.seed, cohort.seconds, cohort.sfreq, effect)
        card = {
            "name": "simulated two talkers",
            "files": SIMULATED_FILES,
            "ear": EAR,
            "scalp": SCALP,
        }
        for key in ("stimulus", "competing"):
            card[key] = SIMULATED_FILES.replace("eeg.fif", f"{key}.csv")
        return card, [
            Recording.simulated(simulate, subject=subject, session=1, run=run)
            for subject in range(1, (subjects or cohort.subjects) + 1)
            for run in range(1, (runs or cohort.runs) + 1)
        ]
