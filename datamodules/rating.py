"""A mental state that each trial gives a number, and simulated ratings of drowsiness."""

from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd

from earnet.data.continuous import ContinuousData
from earnet.data.source import OF_SLEEP
from earnet.data.spans import fitting_length
from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.io.labels.targets import mark_targets
from earnet.simulate.head import EAR_REFERENCE, direction
from earnet.simulate.recording import Randomness, patch, record
from earnet.simulate.sources import rhythm
from earnet.simulate.vigilance import ALPHA_NAM, Cohort
from earnet.support.errors import positive

from .sessions import SessionData

LONGEST_WINDOW = 5.0
TRIAL_SECONDS = 10.0
COHORTS = {
    "tiny": Cohort(2, 3, 10, 125.0),
    "demo": Cohort(6, 4, 12, 250.0),
    "paper": Cohort(12, 8, 12, 250.0),
}


class RatingData(SessionData, ContinuousData):
    """It takes `StateData`'s arguments. No lapse is left out, since it may be the target."""

    unused_keys = OF_SLEEP

    def __init__(self, length: float | None, stimulus: str, response: str, **shared: Any) -> None:
        self._target = str(shared.get("target"))
        super().__init__(**shared)
        self.tiling = None if length is None else (positive("data.length", length),) * 2

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        if self.tiling is None and len(trials):
            length = fitting_length(trials, LONGEST_WINDOW)
            self.tiling = (length, length)
            self.spec = replace(self.spec, step=length)
        return super().describe_trials(trials, raw)

    def simulate(
        self, effect: float = 1.0, subjects: int | None = None, runs: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        cohort = COHORTS[self.size]
        simulate = partial(simulate_run, self.seed, cohort, effect, self._target)
        card = {"name": "simulated ratings", "files": SIMULATED_FILES}
        return card | {"ear": list(cohort.ear), "scalp": list(cohort.scalp)}, [
            Recording.simulated(simulate, subject=subject, session=1, run=run)
            for subject in range(1, (subjects or cohort.subjects) + 1)
            for run in range(1, (runs or cohort.runs) + 1)
        ]


def simulate_run(
    seed: int, cohort: Cohort, effect: float, target: str, subject: int, session: int, run: int
) -> mne.io.BaseRaw:
    """Each trial has a rating from 1 to 9, and temporal alpha grows with it."""
    random = Randomness.of(seed, subject, session, run)
    sfreq = cohort.sfreq
    ratings = random.run.integers(1, 10, cohort.trials)
    sizes = np.repeat(ratings / 6, round(TRIAL_SECONDS * sfreq))
    sizes = effect * ALPHA_NAM * random.subject.lognormal(0, 0.3) * sizes
    peak = random.subject.uniform(9, 11.5)
    dipoles = []
    for side in (-1, 1):
        alpha = sizes * rhythm(random.run, (3, len(sizes)), sfreq, peak, 1.5)
        dipoles.append(patch(random.subject, direction(side * 105, 5), 0.3, alpha))
    raw = record([*cohort.ear, *cohort.scalp], sfreq, dipoles, random, EAR_REFERENCE)
    onsets, durations = TRIAL_SECONDS * np.arange(len(ratings)), [TRIAL_SECONDS] * len(ratings)
    raw.annotations.append(onsets, durations, ["trial"] * len(ratings))
    mark_targets(raw, target, onsets, durations, ratings)
    return raw
