"""Sleep stages: their spellings, and the statistics of a hypnogram."""

import re
from collections.abc import Iterable

import numpy as np

EPOCH = 30.0  # seconds, unless a card says otherwise
STAGES = ("W", "N1", "N2", "N3", "REM")
UNSCORED = ""
# From each stage to the next epoch's. Counted in 16 nights that experts scored for the EESM17,
# EESM19, EESM23 and Surrey sets (OpenNeuro, CC0).
TRANSITIONS = np.array(
    [
        [0.884, 0.095, 0.009, 0.000, 0.012],
        [0.084, 0.549, 0.332, 0.002, 0.033],
        [0.018, 0.045, 0.897, 0.026, 0.014],
        [0.007, 0.013, 0.037, 0.943, 0.000],
        [0.032, 0.008, 0.022, 0.000, 0.938],
    ]
)

_PREFIX = "(sleep)?(stage|stadium)?"
_SPELLINGS = {
    "W": f"{_PREFIX}(w|wk|wake|awake|wakefulness|wach|[eé]veil|veille|vigilia|veglia|wakker|s0)"
    "|(sleep)?sta(ge|dium)0",
    "N1": f"{_PREFIX}(n|s|nrem|nonrem)1|(sleep)?sta(ge|dium)1",
    "N2": f"{_PREFIX}(n|s|nrem|nonrem)2|(sleep)?sta(ge|dium)2",
    "N3": f"{_PREFIX}((n|s|nrem|nonrem)(3|4|3/4)|sws|deep)|(sleep)?sta(ge|dium)(3|4|3/4)",
    "REM": f"{_PREFIX}(r|rem|remsleep)",
    UNSCORED: f"{_PREFIX}(|\\?+|u|uns|unscored|notscored|unscorable|unknown|undefined|none|n/?a|nan"
    "|a|art|arte?i?fact|m|mt|movement(time)?|artefakt|bewegung)",
}


def stage_of(text: str) -> str | None:
    """One of `STAGES`, `UNSCORED`, or None. A bare number is None, since conventions differ."""
    plain = re.sub(r"[\s_.:-]", "", text.casefold())
    return next((name for name, spelt in _SPELLINGS.items() if re.fullmatch(spelt, plain)), None)


def sleep_statistics(stages: Iterable[str], epoch: float) -> dict[str, float]:
    """Minutes, and shares as fractions. Unscored epochs count as neither sleep nor wake.

    `stages` are those of the time in bed, all of which efficiency divides by. Latency runs from its
    start to the first sleep, REM latency from there to the first REM, and wake after onset to the
    last sleep. What a night cannot have is NaN.
    """
    night = np.array(list(stages), dtype=str)
    minutes = epoch / 60
    asleep = np.flatnonzero(np.isin(night, STAGES[1:]))
    rem = np.flatnonzero(night == "REM")
    scored = np.isin(night, STAGES).sum()
    period = night[asleep[0] : asleep[-1]] if len(asleep) else night[:0]
    statistics = {
        "recording_min": len(night) * minutes,
        "unscored_min": (len(night) - scored) * minutes,
        "sleep_time_min": len(asleep) * minutes,
        "efficiency": len(asleep) / len(night) if scored else np.nan,
        "latency_min": asleep[0] * minutes if len(asleep) else np.nan,
        "rem_latency_min": (rem[0] - asleep[0]) * minutes if len(rem) else np.nan,
        "wake_after_onset_min": (period == "W").sum() * minutes if len(asleep) else np.nan,
    }
    for stage in STAGES[1:]:
        statistics[f"share_{stage}"] = (night[asleep] == stage).mean() if len(asleep) else np.nan
    return {name: float(value) for name, value in statistics.items()}
