"""Markers from a table beside the recording, such as a BIDS events file."""

import re
from datetime import datetime
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.clocks import Timeline, warn_of_missed
from earnet.io.labels.edf_annotations import annotations_of
from earnet.io.labels.targets import mark_targets
from earnet.io.text.small_table import (
    DURATION,
    ONSET,
    TITLE_LINES,
    body,
    decimals,
    numbers,
    plain,
    seconds,
    small_text,
    text_rows,
)
from earnet.support.errors import EarnetError, suggest, warn

SAMPLE = r"samples?(index|number)?"
NO_VALUE = ("", "n/a", "na", "nan", "none", "null")
TEXT = "trialtype|(marker)?value|labels?|markers?|events?|description|annotation|code|trigger|"
TEXT += "type|class"


def add_events(raw: mne.io.BaseRaw, path: Path, target: str | None = None) -> mne.io.BaseRaw:
    """Onsets are seconds from the first sample, or the device's own stamps; `sample` counts from 0.

    An EDF+ or BDF+ file gives its annotations.

    Args:
        target: a column that gives each row a number. The table then needs no other text.
    """
    if not path.is_file():
        raise EarnetError(f"There is no events file at {path}. Check the path.")
    timeline = Timeline.of(raw)
    if path.suffix.lower() in (".edf", ".bdf") and not target:
        notes = annotations_of(path, timeline.began)
        warn_of_missed(notes.onset, timeline.lasts, path, "Check that it is this recording's.")
        raw.annotations.append(notes.onset + raw.first_time, notes.duration, notes.description)
        return raw
    rows = text_rows(path)

    def matching(pattern: str, line: int) -> list[int]:
        return [i for i, name in enumerate(rows[line]) if re.fullmatch(pattern, plain(name))]

    headers = [n for n in list(rows)[:TITLE_LINES] if matching(f"{ONSET}|{SAMPLE}", n)]
    if not headers or not (target or matching(TEXT, headers[0])):
        raise EarnetError(
            f"{path} needs a header with 'onset' (or 'sample') and 'trial_type' (or 'value' or "
            "'label'). Add one."
        )
    header = headers[0]
    sfreq = raw.info["sfreq"]
    cells = body(path, rows, header)
    # Emotiv gives both. Elsewhere a latency counts samples, or is a reaction time.
    preferred = "latency" if matching("markerid", header) else ONSET
    times = matching(preferred, header) or matching(ONSET, header)
    lengths = matching(DURATION, header)
    if cells.empty or not (target or cells[matching(TEXT, header)].ne("").any(axis=None)):
        warn(f"{path}: it lists no events.")
        return raw
    names = [plain(name) for name in rows[header]]
    if times:
        onsets = timeline.onsets(path, cells[times[0]], names[times[0]]) + _mne_origin(
            path, timeline.began
        )
    else:
        onsets = numbers(path, cells[matching(SAMPLE, header)[0]]) / sfreq
    durations = seconds(path, cells[lengths[0]], names[lengths[0]]) if lengths else 0 * onsets
    warn_of_missed(onsets, timeline.lasts, path, "Check that onsets are in seconds from its start.")
    if target:
        mark_targets(raw, target, onsets, durations, _targets(path, cells, rows[header], target))
    if columns := matching(TEXT, header):
        spans = pd.DataFrame({"onset": onsets + raw.first_time, "duration": durations}, cells.index)
        events = pd.concat(spans.assign(text=cells[column]) for column in columns)
        events = events[~events["text"].isin(["", "n/a"])].drop_duplicates()
        raw.annotations.append(events["onset"], events["duration"], events["text"].tolist())
    return raw


def _targets(path: Path, cells: pd.DataFrame, header: list[str], target: str) -> np.ndarray:
    """Give each row's target, `(rows,)`, with NaN for a row that has none."""
    places = [k for k, name in enumerate(header) if plain(name) == plain(target)]
    if len(places) != 1:
        raise EarnetError(f"{path} needs one column '{target}'. {suggest(target, header)}")
    column = cells[places[0]]
    values = decimals(column)
    is_empty = column.str.casefold().isin(NO_VALUE)
    if (wrong := ~np.isfinite(values) & ~is_empty).any():
        raise EarnetError(
            f"{path}, line {wrong.idxmax()}: {target} is '{column[wrong].iloc[0][:40]}', and a "
            "target must be a number. Correct it, or write n/a. For classes, use labels."
        )
    return values


def _mne_origin(path: Path, began: datetime | None) -> float:
    """MNE's text counts from `orig_time`, which lies before the first sample of a cropped file."""
    stated = re.search(r"^# orig_time : ([-\d]{10} [:.\d]{8,15})", small_text(path)[:500], re.M)
    moment = pd.to_datetime(stated[1], errors="coerce") if stated and began else pd.NaT
    return 0.0 if moment is pd.NaT else (moment - began).total_seconds()
