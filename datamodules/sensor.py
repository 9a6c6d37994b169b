"""Recordings that test an earpiece, and both papers' sensor tests simulated."""

import re
from functools import partial
from typing import Any

import mne
import numpy as np

from earnet.data.source import OF_SLEEP, StudySource
from earnet.io.cards.dataset import SIMULATED_FILES, Recording
from earnet.simulate.head import EAR_REFERENCE, direction
from earnet.simulate.recording import Randomness, patch, record
from earnet.simulate.sources import rhythm

OPEN, CLOSED = "eyes_open", "eyes_closed"
BLINK, JAW = "blink", "jaw"
SPELLINGS = {OPEN: r"(eyes?)?open(ed)?|eo", CLOSED: r"(eyes?)?closed?|ec"}
SPELLINGS |= {BLINK: r"(eyes?)?blink(s|ing)?", JAW: r"jaws?|(jaw|teeth)?clench(es|ing)?"}

EAR_CHANNELS, SCALP_CHANNELS = ["LE1", "LE2", "RE1", "RE2"], ["Oz", "Cz"]
SFREQ = 250.0
BLOCK_SECONDS = 10.0
N_BLOCKS = 10
TONE_SECONDS = 60.0
TONE_HZ = 40
ALPHA_NAM, RESPONSE_NAM = 30.0, 1.5


class SensorData(StudySource):
    """Classes are `eyes_open`, `eyes_closed`, `blink`, `jaw`, a steady-state stimulus's frequency
    in Hz, or `none` for its control. Any other class is a stimulus that may evoke a response.
    """

    unused_keys = (*OF_SLEEP, "target")

    def class_names(self, labels: dict[str, str]) -> dict[str, str]:
        return {marker: _class_name(name) for marker, name in labels.items()}

    def simulate(
        self, effect: float = 1.0, subjects: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        card = {
            "name": "simulated sensor check",
            "files": SIMULATED_FILES,
            "ear": EAR_CHANNELS,
            "scalp": SCALP_CHANNELS,
            "labels": {"open": OPEN, "closed": CLOSED, "tone": TONE_HZ},
        }
        simulate = partial(simulate_run, self.seed, effect)
        return card, [
            Recording.simulated(simulate, subject=subject, session=1, run=1)
            for subject in range(1, (subjects or 1) + 1)
        ]


def stimulus_hertz(name: str) -> float | None:
    return float(name) if re.fullmatch(r"\d+(\.\d+)?", name) and float(name) > 0 else None


def _class_name(name: str) -> str:
    plain = re.sub(r"[\s_-]|hz$", "", name.casefold())
    if stimulus_hertz(plain) and not name.startswith("-"):
        return f"{float(plain):.10g}"
    return next((key for key, spelt in SPELLINGS.items() if re.fullmatch(spelt, plain)), name)


def simulate_run(seed: int, effect: float, subject: int, session: int, run: int) -> mne.io.BaseRaw:
    """Ten blocks with the eyes open and closed in turn, then a minute of modulated noise."""
    random = Randomness.of(seed, subject, session, run)
    tone_onset = N_BLOCKS * BLOCK_SECONDS
    seconds = np.arange(round((tone_onset + TONE_SECONDS) * SFREQ)) / SFREQ
    closed = (seconds // BLOCK_SECONDS % 2 == 1) & (seconds < tone_onset)
    alpha = rhythm(random.run, (6, len(seconds)), SFREQ, random.subject.uniform(9, 11.5))
    response = (seconds >= tone_onset) * np.sin(2 * np.pi * TONE_HZ * seconds)
    dipoles = [patch(random.subject, direction(180, 10), 0.7, effect * ALPHA_NAM * closed * alpha)]
    for side in (-1, 1):
        waveforms = np.tile(effect * RESPONSE_NAM * response, (3, 1))
        dipoles.append(patch(random.subject, direction(side * 95, 10), 0.15, waveforms))
    raw = record(EAR_CHANNELS + SCALP_CHANNELS, SFREQ, dipoles, random, EAR_REFERENCE)
    raw.annotations.append(
        BLOCK_SECONDS * np.arange(N_BLOCKS + 1),
        [BLOCK_SECONDS] * N_BLOCKS + [TONE_SECONDS],
        ["open", "closed"] * (N_BLOCKS // 2) + ["tone"],
    )
    return raw
