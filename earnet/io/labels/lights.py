"""When the lights went off and on, from a number of seconds, a time of day or a marker."""

import math
import re

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.clocks import first_moment
from earnet.io.labels.markers import marked_trials, markers
from earnet.io.labels.stages import UNSCORED
from earnet.support.errors import EarnetError, suggest, warn

CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
DAY = 86400


def time_in_bed(
    raw: mne.io.BaseRaw, name: str, off: str | None, on: str | None
) -> tuple[float, float]:
    """Give both times in seconds from the first sample. None stands for the start or the end."""
    seconds = raw.n_times / raw.info["sfreq"]
    start = 0.0 if off is None else _moment(raw, name, "lights_off", off)
    stop = seconds if on is None else _moment(raw, name, "lights_on", on)
    if max(start, 0) >= min(stop, seconds) or max(-start, stop - seconds) > DAY:
        raise EarnetError(
            f"{name} lasts {seconds:.0f} s, and its lights would be off from {start:.0f} to "
            f"{stop:.0f} s. Check lights_off and lights_on."
        )
    for gap, words in (
        (-start, "lights_off is {} before"),
        (stop - seconds, "lights_on is {} after"),
    ):
        if gap >= 1:
            when = words.format(f"{gap / 60:.1f} min")
            warn(f"{when} the recording. That time counts as time in bed with no stage.")
    return start, stop


def in_bed(epochs: pd.DataFrame, start: float, stop: float) -> pd.DataFrame:
    """Give the epochs whose middle lies from `start` to `stop` seconds, unscored if `epochs` end.

    Both tables have the columns `onset_s`, `duration_s` and `label`.
    """
    first, duration = epochs[["onset_s", "duration_s"]].iloc[0]
    step = epochs["onset_s"].diff().median() if len(epochs) > 1 else duration
    n_before = max(0, math.floor((first + duration / 2 - start) / step))
    last = epochs["onset_s"].iloc[-1]
    n_after = max(0, math.floor((stop - last - duration) / step + 1e-6))
    onsets = np.r_[first - step * np.arange(n_before, 0, -1), epochs["onset_s"]]
    onsets = np.r_[onsets, last + step * np.arange(1, n_after + 1)]
    labels = [*[UNSCORED] * n_before, *epochs["label"], *[UNSCORED] * n_after]
    padded = pd.DataFrame({"onset_s": onsets, "duration_s": duration, "label": labels})
    return padded[(padded["onset_s"] + duration / 2).between(start, stop)]


def _moment(raw: mne.io.BaseRaw, name: str, key: str, text: str) -> float:
    if clock := CLOCK.fullmatch(text):
        if (began := first_moment(raw)) is None:
            raise EarnetError(f"{name} does not say when it began. Give {key} in seconds.")
        hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        later = 3600 * (hours - began.hour) + 60 * (minutes - began.minute) + seconds - began.second
        middle = raw.n_times / raw.info["sfreq"] / 2  # of the days' such times, the nearest
        return (later - middle + DAY / 2) % DAY + middle - DAY / 2
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    onsets = marked_trials(raw, {text: text}, None)["onset_s"]
    if onsets.empty:
        present = markers(raw)["text"].unique()[:20]
        raise EarnetError(
            f"{name} has no marker '{text}'. Give {key} as a marker, in seconds, or as a time such "
            f"as 23:15. {suggest(text, present) if len(present) else ''}".strip()
        )
    return float(onsets.iloc[0 if key == "lights_off" else -1])
