"""A trial for each marker, and a simulated oddball."""

from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np
import scipy.signal

from earnet.data.datamodule import StudyData
from earnet.data.source import OF_SLEEP
from earnet.data.splits import BUNDLE, SESSION
from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.simulate.head import EAR_REFERENCE, direction
from earnet.simulate.recording import Randomness, patch, record
from earnet.support.errors import EarnetError

BUNDLES = 20  # in a session whose windows overlap
TARGET_SHARE = 0.2
SENSORY_NAM = 60.0
P300_NAM = 120.0
EAR, SCALP = ["L2", "L7", "R2", "R7"], ["Fz", "Cz", "Pz"]


class Cohort(NamedTuple):
    subjects: int
    sessions: int
    runs: int  # in a session
    trials: int  # in a run
    sfreq: float


COHORTS = {
    "tiny": Cohort(2, 1, 3, 60, 125.0),
    "demo": Cohort(4, 2, 2, 150, 250.0),
    "paper": Cohort(12, 2, 4, 200, 250.0),
}


class ErpData(StudyData):
    """Each marker is a trial, however they overlap or repeat."""

    unused_keys = OF_SLEEP
    usual_front = "none"

    def pass_band(self, sfreq: float) -> list[float]:
        return self.band or [0.5, min(20.0, 0.45 * sfreq)]

    def setup(self, stage: str | None = None) -> None:
        """Were overlapping trials dealt out singly, nearly all would touch a held-out one."""
        super().setup(stage)
        table = self.windows.table
        if np.ptp(table["duration_s"]) > 2 / self.spec.sfreq:
            raise EarnetError(
                "The trials differ in length, and waveforms need one. Set window: [-0.1, 0.8] in "
                "the card, in seconds from each marker."
            )
        overlaps = table.groupby("recording")["onset_s"].diff() < table["duration_s"] - 1e-6
        sessions = table.groupby(SESSION, sort=False)["trial"]
        parts = BUNDLES * sessions.cumcount() // sessions.transform("size")
        bundles = sessions.ngroup() * BUNDLES + parts
        table[BUNDLE] = bundles if overlaps.any() else table["trial"]

    def simulate(
        self, effect: float = 1.0, subjects: int | None = None, runs: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        cohort = COHORTS[self.size]
        simulate = partial(simulate_run, self.seed, cohort, effect)
        card = {
            "name": "simulated oddball",
            "files": SIMULATED_FILES,
            "ear": EAR,
            "scalp": SCALP,
            "labels": {"standard": "standard", "target": "target"},
            "window": [-0.1, 0.8],
        }
        return card, [
            Recording.simulated(simulate, subject=subject, session=session, run=run)
            for subject in range(1, (subjects or cohort.subjects) + 1)
            for session in range(1, cohort.sessions + 1)
            for run in range(1, (runs or cohort.runs) + 1)
        ]


def simulate_run(
    seed: int, cohort: Cohort, effect: float, subject: int, session: int, run: int
) -> mne.io.BaseRaw:
    """Every tone evokes an N1 and a P2 in the temporal lobes. A target adds a parietal P300."""
    random = Randomness.of(seed, subject, session, run)
    sfreq = cohort.sfreq
    starts = np.round(sfreq * (2 + random.run.uniform(0.6, 0.8, cohort.trials).cumsum())).astype(
        int
    )
    is_target = random.run.permutation(cohort.trials) < TARGET_SHARE * cohort.trials
    seconds = np.arange(round(sfreq)) / sfreq
    n_times = starts[-1] + round(2 * sfreq)
    seconds = seconds - random.day.uniform(0, 0.03)  # each day's markers have a delay of their own

    def bump(latency: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((seconds - latency) / width) ** 2)

    def after(samples: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """Start `wave`, `(wave times,)`, at each of `samples`, `(events,)`, at a random size.

        The result is `(3, times)`, with three equal rows.
        """
        impulses = np.zeros(n_times)
        impulses[samples] = random.run.lognormal(0, 0.3, len(samples))
        return np.tile(scipy.signal.oaconvolve(impulses, wave)[:n_times], (3, 1))

    sensory = SENSORY_NAM * (0.7 * bump(0.19, 0.03) - bump(0.1, 0.02))
    size = effect * P300_NAM * random.subject.lognormal(0, 0.3)
    p300 = size * bump(random.subject.uniform(0.32, 0.42), 0.06)
    dipoles = [
        patch(random.subject, direction(side * 95, 15), 0.15, after(starts, sensory))
        for side in (-1, 1)
    ]
    dipoles.append(patch(random.subject, direction(180, 45), 0.4, after(starts[is_target], p300)))
    raw = record(EAR + SCALP, sfreq, dipoles, random, EAR_REFERENCE)
    texts = np.where(is_target, "target", "standard")
    raw.annotations.append(starts / sfreq, np.zeros(len(starts)), texts.tolist())
    return raw
