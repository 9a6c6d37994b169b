"""When the lights went off and on, from a number of seconds, a time of day or a marker."""

import math
import re

import mne

from earnet.io.labels.clocks import first_moment
from earnet.io.labels.markers import marked_trials, markers
from earnet.support.errors import EarnetError, suggest

CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
DAY = 86400


def time_in_bed(
    raw: mne.io.BaseRaw, name: str, off: str | None, on: str | None
) -> tuple[float, float]:
    """Seconds from the first sample, within the recording. None stands for its start or its end."""
    seconds = raw.n_times / raw.info["sfreq"]
    start = 0.0 if off is None else _moment(raw, name, "lights_off", off)
    stop = seconds if on is None else _moment(raw, name, "lights_on", on)
    if max(start, 0) >= min(stop, seconds):
        raise EarnetError(
            f"{name} lasts {seconds:.0f} s, and its lights would be off from {start:.0f} to "
            f"{stop:.0f} s. Check lights_off and lights_on."
        )
    return max(start, 0), min(stop, seconds)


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
