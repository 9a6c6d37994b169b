"""Scored sleep in epochs, and naps and nights simulated."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.hypnograms import EPOCH, NO_EPOCHS, scored_epochs, stage_codes, within_signal
from earnet.data.quality.profile import Profile
from earnet.data.source import OF_THE_SCALP
from earnet.data.spans import label_runs
from earnet.data.spec import Spec
from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.io.labels.stages import STAGES, UNSCORED
from earnet.simulate.recording import Randomness
from earnet.simulate.sleep import hypnogram, record_sleep, second_opinion
from earnet.support.errors import one_of

PAPER_BAND, PAPER_RATE = [0.5, 30.0], 200.0
BLOCKS, BLOCK_EPOCHS = 5, (4, 40)  # in a recording; the shortest and longest block
UNNAMED_SCORER = "annotations"  # the scorer's name where the card names none


class Cohort(NamedTuple):
    subjects: int
    runs: int
    epochs: int
    sfreq: float
    ear: list[str]


class SleepData(StudyData):
    """A window is an epoch, and a trial a block of neighbouring epochs, which no fold divides.

    The table has a column `stage_<scorer>` for each hypnogram. Scalp channels are not used.

    Args:
        scorer: whose hypnogram is learned and scored; by default the card's first.
    """

    cohorts: ClassVar = {
        "tiny": Cohort(2, 2, 30, 100.0, ["LE"]),
        "demo": Cohort(4, 1, 90, 400.0, ["LE"]),
        "paper": Cohort(4, 1, 90, 1200.0, ["LE"]),
    }
    unused_keys = (*OF_THE_SCALP, "window", "marker_delay")
    nights: ClassVar = False
    usual_limit: ClassVar = 400.0  # microvolts

    def __init__(self, scorer: str | None, **shared: Any) -> None:
        super().__init__(lead=0, **shared)
        self.card = replace(self.card, scalp=[], limit=self.card.limit or self.usual_limit)
        self.epoch = self.card.epoch or EPOCH
        self.tiling = self.epoch, self.epoch
        scorers = list(self.card.hypnograms) or [UNNAMED_SCORER]
        first = scorers[0] if scorer is None else one_of("data.scorer", str(scorer), scorers)
        self.scorers = list(dict.fromkeys([first, *scorers]))
        self.scored_spans: dict[str, tuple[float, int]] = {}  # first onset, number of epochs

    def class_names(self, labels: dict[str, str]) -> dict[str, str]:
        return stage_codes(labels)

    def classes(self) -> list[str]:
        return list(STAGES)

    def pass_band(self, sfreq: float) -> list[float]:
        return self.band or PAPER_BAND

    def first_spec(self, sfreq: float) -> Spec:
        """Entropy depends on the rate, so all recordings come to the paper's."""
        spec = super().first_spec(PAPER_RATE)
        return replace(spec, labels={}, window=None, spare_channels=True)

    def profile_of(self, rows: pd.DataFrame) -> Profile | None:
        """The stagers ignore gain."""
        profile = super().profile_of(rows)
        return profile and profile.at_any_level()

    def setup(self, stage: str | None = None) -> None:
        """Only stages that were scored are classes; they keep their order."""
        if hasattr(self, "windows"):
            return
        super().setup(stage)
        table = self.windows.table
        present = [name for name in STAGES if name in set(table["label"])]
        table["class_index"] = [present.index(s) if s in present else -1 for s in table["label"]]
        self.spec = replace(self.spec, classes=present)

    def trials(self, recording: Recording, raw: mne.io.BaseRaw) -> pd.DataFrame:
        seconds = raw.n_times / raw.info["sfreq"]
        if seconds < self.epoch - 1e-6:
            self.leave_out(recording.name, f"It lasts {seconds:.3g} s, less than an epoch.")
            return NO_EPOCHS
        with self.noting(recording):
            scored = {
                name: scored_epochs(recording.card or self.card, recording, raw, name)
                for name in self.scorers
            }
            epochs = within_signal(scored[self.scorers[0]], seconds, self.epoch)
        self.scored_spans[recording.name] = epochs["onset_s"].min(), len(epochs)
        for name, other in scored.items():
            known = [stage for stage in other["label"] if stage != UNSCORED]
            if not self.card.simulated and (copy := self.copies.of_hypnogram(recording, known)):
                self.leave_out(recording.name, copy)
            places = (epochs["onset_s"] - other["onset_s"].min()) / self.epoch
            stages = other["label"].reindex(places.round()).fillna(UNSCORED)
            epochs[f"stage_{name}"] = stages.to_numpy()
        if unscored := (epochs["label"] == UNSCORED).sum():
            self.leave_out(recording.name, f"{unscored} epoch(s) are not scored.", quietly=True)
        return epochs

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        length = np.clip(len(trials) // BLOCKS, *BLOCK_EPOCHS)
        starts = label_runs(trials)  # a block ends only where the stage changes
        blocks = (starts - starts.min()) // length
        return trials.assign(trial=starts.groupby(blocks).transform("first"))

    def simulate(
        self, effect: float = 1.0, subjects: int | None = None, epochs: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        cohort = self.cohorts[self.size]
        recordings = []
        for subject in range(1, (subjects or cohort.subjects) + 1):
            for run in range(1, cohort.runs + 1):
                rng = np.random.default_rng([self.seed % 2**64, 3, subject, run])
                stages = hypnogram(rng, epochs or cohort.epochs, with_rem=self.nights)
                scored = {"scalp": stages, "ear": second_opinion(rng, stages)}
                simulate = partial(simulate_run, self.seed, cohort, stages, effect)
                recording = Recording.simulated(simulate, subject=subject, session=1, run=run)
                named = {scorer: [STAGES[s] for s in numbers] for scorer, numbers in scored.items()}
                recordings.append(replace(recording, hypnograms=named))
        stem = SIMULATED_FILES.removesuffix("eeg.fif")
        card = {
            "name": f"simulated {'nights' if self.nights else 'naps'}",
            "files": SIMULATED_FILES,
            "ear": cohort.ear,
            "hypnograms": {scorer: f"{stem}{scorer}.txt" for scorer in scored},
        }
        return card, recordings


class NightData(SleepData):
    cohorts: ClassVar = {
        "tiny": Cohort(2, 2, 36, 100.0, ["LE", "L3"]),
        "demo": Cohort(4, 1, 840, 100.0, ["LE", "L3", "R9"]),
        "paper": Cohort(10, 1, 960, 200.0, ["LE", "L3", "L7", "R9"]),
    }
    nights: ClassVar = True
    usual_limit: ClassVar = 1000.0  # leaving out restless wake would inflate sleep efficiency


def simulate_run(
    seed: int, cohort: Cohort, stages: np.ndarray, effect: float, **place: int
) -> mne.io.BaseRaw:
    """Record `stages`, which are `(epochs,)` indices into `STAGES`.

    With several channels, one of them comes loose during every second subject's night.
    """
    random = Randomness.of(seed, **place)
    raw = record_sleep(cohort.ear, cohort.sfreq, stages, effect, random)
    if len(cohort.ear) > 1 and place["subject"] % 2 == 0:
        raw[random.run.integers(len(cohort.ear)), random.run.integers(raw.n_times) :] = np.nan
    return raw
