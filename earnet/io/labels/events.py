"""Markers from a table beside the recording, such as a BIDS events file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.clocks import Timeline, warn_of_missed
from earnet.io.labels.columns import END, TIME, LabelTable, Scale, are_ends, spans_of, time_columns
from earnet.io.labels.edf_annotations import annotations_of
from earnet.io.labels.markers import are_repeats
from earnet.io.labels.targets import mark_targets
from earnet.io.text.small_table import (
    DURATION,
    NO_VALUE,
    TITLE_LINES,
    body,
    decimals,
    plain,
    small_text,
    text_rows,
)
from earnet.support.errors import EarnetError, suggest, warn

KEY = "event_columns"
STANDARD = "trialtype"
TEXT = "(marker)?value|labels?|markers?|event(s|type|name|code)?|description|annotation|code|"
TEXT += "trigger|type|class|condition"


def add_events(
    raw: mne.io.BaseRaw,
    path: Path,
    target: str | None = None,
    columns: Mapping[str, str] | None = None,
    is_bids: bool = False,
) -> mne.io.BaseRaw:
    """Add a table's events, or an EDF+ file's annotations. Each replaces a marker that it repeats.

    Args:
        target: a column that gives each row a number. The table then needs no other text.
        columns: the card's `event_columns`.
        is_bids: a type that has several values is also given as `type/value`, as MNE-BIDS does.
    """
    if not path.is_file():
        raise EarnetError(f"There is no events file at {path}. Check the path.")
    timeline = Timeline.of(raw)
    if path.suffix.lower() in (".edf", ".bdf") and not target:
        notes = annotations_of(path, timeline.began)
        warn_of_missed(notes.onset, timeline.lasts, path, "Check that it is this recording's.")
        spans = pd.DataFrame({"onset_s": notes.onset, "duration_s": notes.duration})
        return _annotated(raw, spans.assign(text=list(notes.description)))
    table = _table(path, columns or {})
    places = time_columns(table)
    is_untimed = table.cells[places].map(lambda cell: cell.casefold() in NO_VALUE).all(axis=1)
    if is_untimed.any():
        line = is_untimed.idxmax()
        warn(
            f"{path}: {is_untimed.sum()} row(s) have no time and were left out. The first is line "
            f"{line}."
        )
        table = replace(table, cells=table.cells[~is_untimed])
    if table.cells.empty:
        warn(f"{path}: it lists no events.")
        return raw
    spans = spans_of(table, places, Scale(timeline, raw.info["sfreq"]))
    spans["onset_s"] += _mne_origin(path, timeline.began)
    onsets, durations = spans.to_numpy().T
    warn_of_missed(onsets, timeline.lasts, path, "Check that onsets are in seconds from its start.")
    if target:
        mark_targets(raw, target, onsets, durations, _targets(table, target))
    texts = _texts(table, places, needs_one=not target, is_bids=is_bids)
    if not target and (unnamed := len(spans) - texts.index.nunique()):
        warn(f"{path}: {unnamed} row(s) have no label and were left out.")
    return _annotated(raw, spans.loc[texts.index].assign(text=texts.to_numpy()).drop_duplicates())


def _annotated(raw: mne.io.BaseRaw, events: pd.DataFrame) -> mne.io.BaseRaw:
    """Add rows of `onset_s`, `duration_s` and `text`, in place."""
    notes = raw.annotations
    known = pd.DataFrame({"onset_s": notes.onset - raw.first_time, "text": list(notes.description)})
    is_replaced = are_repeats(known, events) & (notes.duration <= events["duration_s"].max() + 0.1)
    notes.delete(np.flatnonzero(is_replaced))
    notes.append(events["onset_s"] + raw.first_time, events["duration_s"], events["text"].tolist())
    return raw


def _table(path: Path, chosen: Mapping[str, str]) -> LabelTable:
    rows = text_rows(path)
    time = re.escape(plain(chosen["time"])) if "time" in chosen else TIME
    for line in islice(rows, TITLE_LINES):
        if any(re.fullmatch(time, plain(name)) for name in rows[line]):
            return LabelTable(path, rows[line], body(path, rows, line), KEY, chosen)
    # Audacity's labels have no header, and may each have a line of frequencies below them.
    cells = body(path, {line: row for line, row in rows.items() if row[0] != "\\"}, 0)
    if cells.shape[1] == 3 and not chosen and are_ends(decimals(cells[0]), decimals(cells[1])):
        return LabelTable(path, ["onset", "end", "label"], cells, KEY, chosen)
    raise EarnetError(
        f"{path} needs a header with '{chosen.get('time', 'onset')}' (or 'sample') and "
        f"'trial_type' (or 'value' or 'label'). Add one, or name its columns in the card, "
        f"as in {KEY}: {{time: NAME, label: NAME, unit: s}}."
    )


def _texts(table: LabelTable, times: list[int], needs_one: bool, is_bids: bool) -> pd.Series:
    """Give the markers' texts by line. A row has one for each column of labels."""
    places = table.named("label") or table.matching(STANDARD) + table.matching(TEXT)
    if not places and needs_one:
        spent = [*times, *table.matching(f"{TIME}|{DURATION}|{END}|")]
        spent += table.named("duration") + table.named("end")
        spare = [place for place in table.cells if place not in spent]
        numbers = {place: decimals(table.cells[place][_is_set(table, place)]) for place in spare}
        worded = [place for place in spare if np.isnan(numbers[place]).any()]
        coded = [place for place in spare if not (numbers[place] % 1).any()]
        if len(places := worded or coded) > 1:
            raise table.ambiguity("label", places)
        if not places:
            raise EarnetError(f"{table.path} has no column of labels. Add one named 'trial_type'.")
    kept: dict[int, pd.Series] = {}
    for place in places:
        texts = table.cells[place][_is_set(table, place)]
        rival = next((other for other in kept if _clash(kept[other], texts)), None)
        if rival is None:
            kept[place] = texts
        elif rival in table.matching(STANDARD):
            names = f"'{table.header[place]}' uses the same codes as '{table.header[rival]}'"
            cure = f"To read it instead, set {KEY}: {{label: {table.header[place]}}} in the card"
            warn(f"{table.path}: {names}, but for different rows, so it was ignored. {cure}.")
        else:
            raise table.ambiguity("label", [rival, place])
    parts = [*kept.values()]
    kinds, values = (table.matching(name) for name in (STANDARD, "value"))
    if is_bids and kinds and values:
        both = table.cells[_is_set(table, kinds[0])]
        both = both[both.groupby(kinds[0])[values[0]].transform("nunique") > 1]
        parts.append(both[kinds[0]] + "/" + both[values[0]].replace("n/a", "na"))
    return pd.concat(parts) if parts else pd.Series(dtype=str)


def _is_set(table: LabelTable, place: int) -> pd.Series:
    return ~table.cells[place].isin(["", "n/a", "NA"])


def _clash(first: pd.Series, second: pd.Series) -> bool:
    """Say whether a text that both columns use stands beside another text in some row."""
    both = pd.concat([first, second], axis=1, keys=[0, 1]).dropna()
    return bool(both[both[0] != both[1]].isin({*first} & {*second}).any(axis=None))


def _targets(table: LabelTable, target: str) -> np.ndarray:
    """Give each row's target, `(rows,)`, with NaN for a row that has none."""
    if len(places := table.matching(re.escape(plain(target)))) != 1:
        hint = suggest(target, table.header)
        raise EarnetError(f"{table.path} needs one column '{target}'. {hint}")
    column = table.cells[places[0]]
    values = decimals(column)
    is_empty = column.str.casefold().isin(NO_VALUE)
    if (wrong := ~np.isfinite(values) & ~is_empty).any():
        raise EarnetError(
            f"{table.path}, line {wrong.idxmax()}: {target} is '{column[wrong].iloc[0][:40]}', and "
            "a target must be a number. Correct it, or write n/a. For classes, use labels."
        )
    return values


def _mne_origin(path: Path, began: datetime | None) -> float:
    """MNE's text counts from `orig_time`, which lies before the first sample of a cropped file."""
    stated = re.search(r"^# orig_time : ([-\d]{10} [:.\d]{8,15})", small_text(path)[:500], re.M)
    moment = pd.to_datetime(stated[1], errors="coerce") if stated and began else pd.NaT
    return 0.0 if moment is pd.NaT else (moment - began).total_seconds()
