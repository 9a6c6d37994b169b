"""Long blocks of task and rest in 5 s windows, and Kuatsjah et al.'s tracking task simulated."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.feature_table import read_feature_table
from earnet.data.source import OF_SLEEP, OF_THE_SCALP
from earnet.data.spans import label_runs
from earnet.data.spec import Spec
from earnet.data.windows import FeatureWindows
from earnet.io.cards.card import Card
from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.simulate.head import direction
from earnet.simulate.recording import Randomness, patch, record
from earnet.simulate.sources import rhythm
from earnet.support.errors import EarnetError, positive

PAPER_BAND, PAPER_RATE = (12.0, 50.0), 250.0
EAR_CHANNELS = ["LE", "RE"]
BETA_NAM = 6.0
GAMMA_NAM = 2.0
# Subjects, blocks a run, seconds a block, sampling rate. There are 3 runs.
COHORTS = {
    "tiny": (2, 4, 25.0, 125.0),
    "demo": (3, 8, 105.0, 250.0),
    "paper": (10, 8, 105.0, 250.0),
}


class WorkloadData(StudyData):
    """Windows, with their leads, lie at least `trim` from both ends of their marked trial.

    Consecutive trials of one class form a block, and no strict fold divides a block.

    Args:
        features: a table of features that stands in for the recordings and the bank.
    """

    unused_keys = (*OF_SLEEP, *OF_THE_SCALP)

    def __init__(self, length: float, trim: float, features: str | None, **shared: Any) -> None:
        super().__init__(**shared)
        self.tiling = (positive("data.length", length),) * 2
        self.trim = positive("data.trim", trim, or_zero=True)
        self._margins_are_open = True  # until the first trials show their length
        self.card = replace(self.card, scalp=[])
        self.features = features
        self.columns = list[str]()
        if features and (shared.get("path") or shared.get("subjects")):
            raise EarnetError(
                "data.features is used whole. Leave data.path and data.subjects unset."
            )

    def pass_band(self, sfreq: float) -> list[float]:
        return self.band or [PAPER_BAND[0], min(PAPER_BAND[1], 0.45 * sfreq)]

    def first_spec(self, sfreq: float) -> Spec:
        """The bank's lags count samples, so faster recordings come down to the paper's rate."""
        rate = min(sfreq, max(PAPER_RATE, 2.5 * self.pass_band(sfreq)[1]))
        return replace(super().first_spec(rate), margins=[self.trim + self.lead, self.trim])

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        longest = trials["duration_s"].max()
        length = self.spec.step or 0
        if self._margins_are_open and length <= longest + 1e-6 < length + 2 * self.trim + self.lead:
            self.spec = replace(self.spec, margins=None)
            note = f"They last {longest:g} s, too short for data.trim, and so are used whole."
            self.leave_out("trials", note)
        self._margins_are_open &= trials.empty
        return trials.assign(trial=label_runs(trials))

    def setup(self, stage: str | None = None) -> None:
        if self.features and not hasattr(self, "windows"):
            self._read_features(Path(str(self.features)).expanduser())
        super().setup(stage)

    def _read_features(self, path: Path) -> None:
        feature_table = read_feature_table(path)
        rows = feature_table.rows
        classes = sorted(feature_table.rows["label"].unique())
        if len(classes) < 2:
            raise EarnetError(f"Every row of {path} is of class '{classes[0]}'. Check its labels.")
        self.card = Card(path.name, path.name, feature_table.channels)
        self.columns = feature_table.names
        self.labels = {name: name for name in classes}
        seconds = float(rows["duration_s"].median())
        self.spec = replace(self.first_spec(PAPER_RATE), lead=0.0, duration=seconds, step=seconds)
        blocks = rows[["recording", "label"]]
        rows = rows.assign(
            trial=blocks.ne(blocks.shift()).any(axis=1).cumsum(),
            class_index=rows["label"].map(classes.index),
            sequence=rows.groupby("recording", sort=False).ngroup(),
            has_scalp=False,
        )
        self.windows = FeatureWindows(rows, list(feature_table.values))

    def simulate(
        self, effect: float = 1.0, subjects: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        n_subjects, *protocol = COHORTS[self.size]
        simulate = partial(simulate_run, self.seed, protocol, effect)
        card = {
            "name": "simulated tracking",
            "files": SIMULATED_FILES,
            "ear": EAR_CHANNELS,
            "labels": {"rest": "rest", "tracking": "tracking"},
        }
        return card, [
            Recording.simulated(simulate, subject=subject, session=1, run=run)
            for subject in range(1, (subjects or n_subjects) + 1)
            for run in (1, 2, 3)
        ]


def simulate_run(seed: int, protocol: Any, effect: float, **place: int) -> mne.io.BaseRaw:
    """Rest and tracking alternate. Rest adds rolandic beta, and tracking temporal gamma."""
    n_blocks, block_seconds, sfreq = protocol
    random = Randomness.of(seed, **place)
    seconds = np.arange(round(n_blocks * block_seconds * sfreq)) / sfreq
    tracking = seconds // block_seconds % 2
    shape = (3, len(seconds))
    beta, gamma = random.subject.uniform([15, 31], [24, 42])
    dipoles = []
    for side in (-1, 1):
        for strength, during, peak, where in (
            (BETA_NAM, 1 - tracking, beta, direction(side * 85, 35)),
            (GAMMA_NAM, tracking, gamma, direction(side * 105, 0)),
        ):
            size = effect * strength * random.subject.lognormal(0, 0.3)
            waves = size * during * rhythm(random.run, shape, sfreq, peak, 3)
            dipoles.append(patch(random.subject, where, 0.3, waves))
    raw = record(EAR_CHANNELS, sfreq, dipoles, random, n_background=20)
    names = ["rest", "tracking"] * (n_blocks // 2)
    raw.annotations.append(block_seconds * np.arange(n_blocks), [block_seconds] * n_blocks, names)
    return raw
