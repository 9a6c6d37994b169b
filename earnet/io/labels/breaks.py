"""Breaks in time. Every reader marks one the same way: `BAD_gap`, on the first sample after it.

No window spans a break, and filters and memory start afresh after one. Where its length is known,
it is also filled with NaN, so that times in other files still hold.
"""

import math
import re

import mne
import numpy as np

BREAK = "BAD_gap"
OTHERS = re.compile(r"(BAD |EDGE )?boundary|New Segment/.*")  # MNE's, EEGLAB's and BrainVision's


def is_break(text: str, duration: float) -> bool:
    return (text == BREAK and not duration) or OTHERS.fullmatch(text) is not None


def sample_at_time(seconds: float, sfreq: float) -> int:
    return math.floor(seconds * sfreq + 0.51)  # ties go one way, whatever the file rounded


def breaks(raw: mne.io.BaseRaw) -> np.ndarray:
    """Give the first sample after each break, in order, as `(breaks,)`."""
    onsets = raw.annotations.onset[_marks_a_break(raw)] - raw.first_time
    samples = np.unique([sample_at_time(s, raw.info["sfreq"]) for s in onsets]).astype(int)
    return samples[(samples > 0) & (samples < raw.n_times)]


def closed_breaks(raw: mne.io.BaseRaw) -> list[int]:
    """Those that are not filled: after one, the file's time is no longer the clock's."""
    return [s for s in breaks(raw) if not np.isnan(raw.get_data(None, s - 1, s)).any()]


def mark_breaks(raw: mne.io.BaseRaw, samples: np.ndarray | None = None) -> mne.io.BaseRaw:
    """Add breaks before `samples`, `(breaks,)`, and respell those that other programs marked."""
    known = breaks(raw) if samples is None else np.union1d(breaks(raw), samples)
    known = known[(known > 0) & (known < raw.n_times)]
    raw.annotations.delete(np.flatnonzero(_marks_a_break(raw)))
    onsets = raw.first_time + known / raw.info["sfreq"]
    raw.annotations.append(onsets, np.zeros(len(known)), [BREAK] * len(known))
    return raw


def after_gaps(positions: np.ndarray) -> np.ndarray:
    """Give those of the sample numbers `(rows,)` that follow a gap, as `(gaps,)`."""
    return positions[1:][np.diff(positions) > 1]


def _marks_a_break(raw: mne.io.BaseRaw) -> np.ndarray:
    """Give a mask `(annotations,)` of those that mark a break."""
    notes = raw.annotations
    return np.array([*map(is_break, notes.description, notes.duration)], dtype=bool)
