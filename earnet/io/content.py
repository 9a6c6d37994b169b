"""Tell a counter, a clock or a trigger line from EEG, by its values alone."""

from collections.abc import Mapping

import numpy as np

from earnet.support.errors import warn

COUNTER, CLOCK, TRIGGER = "counter", "clock", "trigger"
FEWEST, PROBED = 20, 20_000  # values that can tell; that are looked at first
MOST_CODES, LARGEST_CODE = 256, 2**17


def not_eeg(
    path: object,
    rows: Mapping[str, np.ndarray],
    known: Mapping[str, str] | None = None,
    cure: str = "",
) -> dict[str, str]:
    """Say what each column that cannot be EEG looks like, with a warning.

    `rows` holds the values `(times,)` of each column, by its name.
    """
    kinds = {name: kind for name, values in rows.items() if (kind := looks_like(values))}
    kinds |= known or {}
    for name, kind in kinds.items():
        use = "read as markers" if kind == TRIGGER else "not taken for EEG"
        warn(f"{path}: column '{name}' looks like a {kind}, and was {use}.{cure}")
    return kinds


def looks_like(values: np.ndarray) -> str | None:
    """Tell whether `(times,)` values are a `COUNTER`, a `CLOCK` or a `TRIGGER`.

    Give None for what may be EEG, a flat channel included.
    """
    start = values[:PROBED][np.isfinite(values[:PROBED])]
    if len(start) < FEWEST:
        return None
    steps = np.diff(start)
    is_whole = bool((start == start.round()).all())
    rises, falls = np.mean(steps > 0), np.mean(steps < 0)
    if rises + falls < 0.1 and is_whole and is_trigger_line(values):
        return TRIGGER
    if is_whole and rises > 0.02 and np.mean((steps == 0) | (steps == _usual(steps))) > 0.9:
        counts = start[0] < 5e8 and falls < max(0.05, rises / 10) and (falls or _usual(steps) == 1)
        return COUNTER if counts else _clock(steps)
    return _clock(steps) if rises > 0.002 else None


def is_trigger_line(values: np.ndarray) -> bool:
    """Tell whether `(times,)` values nearly always rest, and take a few small whole numbers."""
    known = values[np.isfinite(values)]
    changes = np.flatnonzero(np.diff(known))
    if not 0 < len(changes) < 0.2 * len(known):
        return False
    codes = np.unique(np.r_[known[0], known[changes + 1]])
    is_small = len(codes) <= MOST_CODES and codes.min() >= -1 and codes.max() < LARGEST_CODE
    return is_small and bool((codes == codes.round()).all())


def _usual(steps: np.ndarray) -> float:
    return float(np.median(steps[steps > 0]))


def _clock(steps: np.ndarray) -> str | None:
    """Give `CLOCK` if the `(times - 1,)` steps between values are those of timestamps.

    Stamps may come in bursts, or step back a little, but they rise far more than they fall.
    """
    up, down = steps[steps > 0].sum(), -steps[steps < 0].sum()
    # A settling electrode rises steadily too, but only at first.
    halves = [part.sum() for part in np.array_split(steps, 2)]
    is_even = min(halves) > 0.1 * max(halves) or not down
    return CLOCK if down < 0.02 * up and is_even and np.mean(steps < 0) < 0.1 else None
