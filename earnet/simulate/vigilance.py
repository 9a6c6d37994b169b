"""A simulated vigilance task and the rest after it, as in Jeong & Jeong's protocol."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np

from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.simulate.head import EAR_REFERENCE, direction
from earnet.simulate.recording import Randomness, patch, record
from earnet.simulate.sources import rhythm

SETTLE_SECONDS, PAUSE_SECONDS = 4.0, 1.5
ALPHA_NAM, THETA_NAM = 14.0, 12.0


class Cohort(NamedTuple):
    subjects: int
    runs: int
    trials: int  # in a run, whose rest lasts 6 s for each
    sfreq: float
    ear: Sequence[str] = ("LE", "RE")
    scalp: Sequence[str] = ("Fp1", "Fp2")
    waits: tuple[float, float] = (4, 8)  # the shortest and longest trial, in seconds
    is_counterbalanced: bool = False  # rest comes first in every other run


COHORTS = {
    "tiny": Cohort(2, 4, 3, 125.0),
    "demo": Cohort(6, 6, 8, 250.0),
    "paper": Cohort(6, 8, 8, 250.0),
}


def vigilance_simulator(cohorts: Mapping[str, Cohort] = COHORTS) -> Callable[..., Any]:
    """Return a datamodule's method `simulate`, which records the cohort that its `size` names."""

    def simulate(
        data: Any,
        effect: float = 1.0,
        subjects: int | None = None,
        runs: int | None = None,
        rhythm: int | None = None,
    ) -> tuple[dict[str, Any], list[Recording]]:
        cohort = cohorts[data.size]
        simulate = partial(simulate_run, data.seed, cohort, effect, rhythm)
        card = {
            "name": "simulated vigilance",
            "files": SIMULATED_FILES,
            "ear": list(cohort.ear),
            "scalp": list(cohort.scalp),
            "labels": {"rest": "rest", "task": "task"},
        }
        return card, [
            Recording.simulated(simulate, subject=subject, session=1, run=run)
            for subject in range(1, (subjects or cohort.subjects) + 1)
            for run in range(1, (runs or cohort.runs) + 1)
        ]

    return simulate


def simulate_run(
    seed: int, cohort: Cohort, effect: float, only: int | None, subject: int, session: int, run: int
) -> mne.io.BaseRaw:
    """The task comes first, as in the paper. It adds frontal theta, and rest adds temporal alpha.

    With `only`, the whole effect is instead a temporal rhythm of that many Hz in rest.
    """
    n_trials = cohort.trials
    sfreq = cohort.sfreq
    random = Randomness.of(seed, subject, session, run)
    waits = random.run.uniform(*cohort.waits, n_trials).round(1)
    rest_seconds = 6.0 * n_trials
    rests_first = cohort.is_counterbalanced and (subject + run) % 2 == 1
    onsets = SETTLE_SECONDS + rests_first * rest_seconds + np.cumsum([0, *(waits + PAUSE_SECONDS)])
    stimuli = onsets[:-1] + waits
    slips = random.run.choice([0, -0.4, 0.7], n_trials, p=[0.96, 0.02, 0.02])
    responses = stimuli + random.run.lognormal(np.log(0.36), 0.12, n_trials) + slips

    seconds = np.arange(round((onsets[-1] + (not rests_first) * rest_seconds + 1) * sfreq)) / sfreq
    until_rest = seconds - onsets[0] if rests_first else onsets[-1] - seconds
    resting = 1 / (1 + np.exp(np.clip(until_rest, -20, 20) / 0.5))
    onsets[-1] = SETTLE_SECONDS if rests_first else onsets[-1]  # the last is that of the rest
    strength = effect * random.subject.lognormal(0, 0.3)
    shape = (3, len(seconds))
    alpha_peak = random.subject.uniform(9, 11.5)
    peak = only or alpha_peak
    dipoles = []
    for side in (-1, 1):
        alpha = strength * ALPHA_NAM * resting * rhythm(random.run, shape, sfreq, peak, 1.5)
        dipoles.append(patch(random.subject, direction(side * 105, 5), 0.3, alpha))
    theta = strength * THETA_NAM * (1 - resting) * rhythm(random.run, shape, sfreq, 6, 1.5)
    if not only:
        dipoles.append(patch(random.subject, direction(0, 40), 0.3, theta))

    raw = record([*cohort.ear, *cohort.scalp], sfreq, dipoles, random, EAR_REFERENCE)
    raw.annotations.append(onsets, [*waits, rest_seconds], ["task"] * n_trials + ["rest"])
    for name, moments in {"stimulus": stimuli, "response": responses}.items():
        raw.annotations.append(moments, [0] * n_trials, [name] * n_trials)
    return raw
