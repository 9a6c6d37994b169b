"""A recording's markers, and the trials that they begin."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.breaks import is_break
from earnet.io.labels.triggers import low_bits, markers_in_pieces
from earnet.io.pieces import code_pieces

WITH_THE_SIGNAL = "recording"  # in place of the marker at which a sound or a scoring starts
SAME_EVENT = 0.1  # seconds by which two sources may differ on the time of one marker
SAME_TRIAL = 0.01  # seconds within which two markers of one class are one trial


def markers(raw: mne.io.BaseRaw) -> pd.DataFrame:
    """Give the annotations and trigger codes, but not breaks: `onset_s`, `duration_s` and `text`.

    An event that stands in the annotations and on a trigger line, or on two lines, is given once.
    """
    notes = raw.annotations
    rows = zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True)
    table = _table(
        (onset, span, str(text)) for onset, span, text in rows if not is_break(text, span)
    )
    for line in _trigger_lines(raw):
        table = pd.concat([table, line[~are_repeats(line, table)]])
    return table.sort_values("onset_s", kind="stable", ignore_index=True)


def are_repeats(markers: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Give a mask `(markers,)` of those that `others` list too, by `text` and `onset_s`."""
    mask = np.zeros(len(markers), bool)
    if markers.empty or others.empty:
        return mask
    spelt = {text: _plain(text) for text in {*markers["text"], *others["text"]}}
    onsets_of = dict(iter(others["onset_s"].groupby(others["text"].map(spelt).to_numpy())))
    for text, rows in markers.groupby(markers["text"].map(spelt).to_numpy()).indices.items():
        if text in onsets_of:
            mask[rows] = _are_near(markers["onset_s"].iloc[rows], onsets_of[text], SAME_EVENT)
    return mask


def is_bad(text: str, labels: Mapping[str, str] | None = None) -> bool:
    """Say whether a marker spoils its samples, as one that starts with `bad` does in MNE.

    One that `labels` names is a class, such as `badge`.
    """
    return text[:3].lower() == "bad" and class_of(text, labels or {}) is None


def could_be_classes(texts: pd.Series) -> pd.Series:
    """Give a mask of the markers that are not `BAD` or `bad_blink`, where no labels are known."""
    return ~texts.str.match("(?i:bad)(?![a-z])")


def annotated_as_bad(raw: mne.io.BaseRaw, labels: Mapping[str, str] | None = None) -> np.ndarray:
    """Give a mask `(times,)` of the samples under an annotation that `is_bad`."""
    bad = np.zeros(raw.n_times, dtype=bool)
    notes = raw.annotations
    spans = zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True)
    for onset, duration, text in spans:
        if is_bad(text, labels) and not is_break(text, duration):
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
    trials = trials.dropna(subset="label")
    # One event can have two markers, such as its type and its value. The longer one stands.
    slack = max(SAME_TRIAL, 1.5 / raw.info["sfreq"])
    by_label = trials.sort_values("label", kind="stable")
    events = (~(by_label.groupby("label")["onset_s"].diff() < slack)).cumsum()
    trials = trials.loc[by_label["duration_s"].groupby(events).idxmax().sort_values()]
    return apply_window(trials[["onset_s", "duration_s", "label"]].reset_index(drop=True), window)


def apply_window(trials: pd.DataFrame, window: Sequence[float] | None) -> pd.DataFrame:
    if window is None:
        return trials
    return trials.assign(onset_s=trials["onset_s"] + window[0], duration_s=window[1] - window[0])


def _table(rows: Iterable[tuple[float, float, str]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["onset_s", "duration_s", "text"])
    return table.astype({"onset_s": float, "duration_s": float, "text": str})


def _trigger_lines(raw: mne.io.BaseRaw) -> list[pd.DataFrame]:
    """Give the markers of each trigger line, but not of one that holds a bit of another's codes.

    Lines that all rise to one level, such as 5 V, mark their events by their own names.
    """
    sfreq = raw.info["sfreq"]
    lines = {}
    for pick in mne.pick_types(raw.info, stim=True):
        pieces = (
            low_bits(codes, raw.ch_names[pick] == "Status") for codes in code_pieces(raw, pick)
        )
        if triggers := markers_in_pieces(pieces, sfreq):
            lines[raw.ch_names[pick]] = _table((k / sfreq, 0.0, text) for k, text in triggers)
    levels = {name: line["text"][0] for name, line in lines.items() if line["text"].nunique() == 1}
    coded = [line for name, line in lines.items() if name not in levels]
    kept = list(coded)
    for name, level in levels.items():
        onsets = lines[name]["onset_s"]
        if not any(
            _are_near(onsets, line["onset_s"], SAME_TRIAL + 1 / sfreq).all() for line in coded
        ):
            is_shared = [*levels.values()].count(level) > 1 and name.startswith("STI")
            kept.append(lines[name].assign(text=name) if is_shared else lines[name])
    return kept


def _are_near(onsets: pd.Series, others: pd.Series, seconds: float) -> np.ndarray:
    """Give a mask `(onsets,)` of those that have one of `others` within so many seconds."""
    ordered = np.sort(others)
    return ordered.searchsorted(onsets + seconds) > ordered.searchsorted(onsets - seconds)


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
