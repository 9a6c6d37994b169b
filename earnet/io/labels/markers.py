"""A recording's markers, and the trials that they begin."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.breaks import is_break
from earnet.io.labels.triggers import markers_in_pieces
from earnet.io.pieces import code_pieces

WITH_THE_SIGNAL = "recording"  # in place of the marker at which a sound or a scoring starts
BAD_TEXT = "(?i)bad"
SHORTEST_TRIAL = 0.1  # seconds; formats give markers a duration of 0 or of one sample


def markers(raw: mne.io.BaseRaw) -> pd.DataFrame:
    """Annotations and trigger codes, but not breaks: `onset_s`, `duration_s` and `text`."""
    notes = raw.annotations
    sfreq = raw.info["sfreq"]
    rows = list(zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True))
    rows = [(onset, span, str(text)) for onset, span, text in rows if not is_break(text, span)]
    for pick in mne.pick_types(raw.info, stim=True):
        bits = 0xFFFF if raw.ch_names[pick] == "Status" else -1  # BioSemi's high bits are its state
        triggers = markers_in_pieces((codes & bits for codes in code_pieces(raw, pick)), sfreq)
        rows += [(sample / sfreq, 0.0, text) for sample, text in triggers]
    table = pd.DataFrame(rows, columns=["onset_s", "duration_s", "text"])
    table = table.astype({"onset_s": float, "duration_s": float, "text": str})
    return table.sort_values("onset_s", kind="stable", ignore_index=True)


def annotated_as_bad(raw: mne.io.BaseRaw) -> np.ndarray:
    """Give a mask `(times,)` of the samples under an annotation whose text starts with `BAD`."""
    bad = np.zeros(raw.n_times, dtype=bool)
    notes = markers(raw)
    for onset, duration, _ in notes[notes["text"].str.match(BAD_TEXT)].to_numpy():
        start, stop = (round(s * raw.info["sfreq"]) for s in (onset, onset + duration))
        bad[max(0, start) : max(0, stop, start + 1)] = True
    return bad


def class_of(text: str, labels: Mapping[str, str]) -> str | None:
    """Exact text wins; otherwise case, spaces, `Stimulus/` and a number's spelling are ignored."""
    if text in labels:
        return labels[text]
    return next((name for key, name in labels.items() if _plain(key) == _plain(text)), None)


def near_misses(texts: Iterable[str], labels: Mapping[str, str]) -> list[str]:
    """A note for each marker that is not in `labels`, but looks like a slip for one that is."""
    return [
        f"{count} marker(s) '{text}' are not in labels, unlike '{key}'. Add them, if trials."
        for text, count in Counter(texts).items()
        if (key := next((key for key in labels if _is_slip(text, key)), None))
        and class_of(text, labels) is None
    ]


def marked_trials(
    raw: mne.io.BaseRaw, labels: Mapping[str, str], window: Sequence[float] | None
) -> pd.DataFrame:
    """`onset_s`, `duration_s` and `label` of each marker that `labels` names."""
    trials = markers(raw)
    trials["label"] = trials["text"].map({text: class_of(text, labels) for text in trials["text"]})
    # One marker can stand both in the annotations and on a trigger channel.
    trials["sample"] = (trials["onset_s"] * raw.info["sfreq"]).round()
    trials = trials.dropna(subset="label").drop_duplicates(["sample", "label"])
    return apply_window(trials[["onset_s", "duration_s", "label"]].reset_index(drop=True), window)


def apply_window(trials: pd.DataFrame, window: Sequence[float] | None) -> pd.DataFrame:
    if window is None:
        return trials
    return trials.assign(onset_s=trials["onset_s"] + window[0], duration_s=window[1] - window[0])


def _is_slip(text: str, key: str) -> bool:
    """Other punctuation, a letter more or less, or letters swapped. Another number is meant."""
    short, long = sorted(
        (re.sub(r"[\W_]", "", _plain(spelling)) for spelling in (text, key)), key=len
    )
    if re.findall(r"-?\d+", _plain(text)) != re.findall(r"-?\d+", _plain(key)) or not short:
        return False
    if short == long or len(short) < 4:
        return short == long
    if len(short) == len(long):
        return sorted(short) == sorted(long) and sum(map(str.__ne__, short, long)) == 2
    return len(long) == len(short) + 1 and any(
        long[:k] + long[k + 1 :] == short for k in range(len(long))
    )


def _plain(text: str) -> str:
    text = re.sub(r"^(stimulus|comment)/|\s", "", text.casefold())
    try:
        return f"{float(text):.15g}"
    except ValueError:
        return text
