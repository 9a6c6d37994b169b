"""Codes on a trigger line, which holds a value for every sample."""

import re
from collections.abc import Iterable

import numpy as np

# The names of channels that hold codes. Emotiv's is MarkerHardware in EDF, and the reverse in LSL.
TRIGGER = re.compile(
    r"(status|(marker|event|trig(ger)?|trg|stim?)s?)[ _]?\d*|"
    r"marker_?(hardware|ValueInt)|hardware_?marker",
    re.IGNORECASE,
)
LOW_BITS = 0xFFFF
SETTLING = 0.0005  # seconds in which the bits of a port may change one after another


def low_bits(values: np.ndarray, is_status: bool = False) -> np.ndarray:
    """Give the codes of a line `(times,)` without the high bits that hold BioSemi's own state.

    Unless `is_status`, such a line is known by those bits, which are never all off.
    """
    if not is_status and not (len(values) and np.abs(values).min() > LOW_BITS):
        return values
    return values.astype(np.int64) & LOW_BITS


def holds_codes(values: np.ndarray) -> bool:
    """Say whether a line `(times,)` holds whole numbers that last, and not volts or noise."""
    values = np.nan_to_num(values)
    is_tiny = values.any() and np.abs(values).max() < 0.5
    is_restless = len(values) > 100 and np.mean(values[1:] != values[:-1]) > 0.5
    return not (is_tiny or is_restless or (np.abs(values - values.round()) > 0.01).any())


def trigger_runs(values: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the first and last sample of each code other than 0 in `(times,)`, each as `(codes,)`.

    The bits of a port do not all change at once, so a code of one sample whose bits all belong
    to the steady codes around it is the passage between those, and no marker.
    """
    values = values if np.isfinite(values).all() else np.nan_to_num(values)
    first = np.flatnonzero(np.r_[len(values) > 0, values[1:] != values[:-1]])
    lengths = np.diff(first, append=len(values))
    codes = values[first]
    steady = lengths > max(1, SETTLING * sfreq)
    kept = codes != 0
    if steady.any() and (codes % 1 == 0).all() and np.abs(codes).max() < 2**53:
        bits = codes.astype(np.int64)
        places = np.arange(len(codes))
        before = np.maximum.accumulate(np.where(steady, places, -1))
        after = np.minimum.accumulate(np.where(steady, places, len(codes))[::-1])[::-1]
        old, new = (np.append(bits, 0)[side] for side in (before, after))
        kept &= steady | (bits & ~(old | new) != 0) | (old & new & ~bits != 0)
    return first[kept], (first + lengths - 1)[kept]


def trigger_markers(values: np.ndarray, sfreq: float) -> tuple[np.ndarray, list[str]]:
    """Give the first sample, `(codes,)`, and the text of each code in a line `(times,)`."""
    samples = trigger_runs(values, sfreq)[0]
    return samples, [f"{code:.15g}" for code in values[samples]]


def markers_in_pieces(pieces: Iterable[np.ndarray], sfreq: float) -> list[tuple[int, str]]:
    """Give the sample and text of each code, as `trigger_markers` does, from pieces `(times,)`.

    It suits a line too long to hold, since only the start of each code is kept.
    """
    samples = []
    values = []
    first = 0
    for piece in pieces:
        changes = np.flatnonzero(np.r_[True, piece[1:] != piece[:-1]])
        kept = np.unique(changes[:, None] + np.arange(2 + int(SETTLING * sfreq)))
        samples.append(first + kept[kept < len(piece)])
        values.append(piece[samples[-1] - first])
        first += len(piece)
    places, texts = trigger_markers(np.concatenate(values), sfreq)
    return list(zip(np.concatenate(samples)[places].tolist(), texts, strict=True))
