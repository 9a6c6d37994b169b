"""The layouts of a hypnogram in text: a stage a line, or a table with times or epoch numbers."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.io.labels.columns import (
    END,
    UNIT_NAMES,
    LabelTable,
    Scale,
    are_ends,
    durations_of,
    spans_of,
    time_columns,
)
from earnet.io.labels.hypnogram_steps import UNTIMED, at_its_own_step
from earnet.io.labels.stages import stage_of
from earnet.io.text.small_table import (
    DURATION,
    TITLE_LINES,
    body,
    decimals,
    is_clock,
    numbers,
    plain,
    small_text,
    text_rows,
)
from earnet.io.text.table import HEAD_LINES, NUMBER
from earnet.support.errors import EarnetError

KEY = "hypnogram_columns"
# Names of the stages' column, in order of preference. The last may hold other events too.
ONLY_STAGES = (
    r"(sleep)?(stages?|staging)",
    r"scor(ing|er?)\d*|hypno(gram)?|labels?|stage[a-z]{2,}",
)
AMONG_EVENTS = ("trialtype", "description", "annotation", "event", "class", "value")
COUNTER = f"{UNIT_NAMES['epochs']}|index"
TITLE = re.compile(r"([^\W\d][^:=]*)[:=](.*)")  # above the rows of DOMINO and of U-Sleep


def read_stage_rows(
    path: Path, scale: Scale, chosen: Mapping[str, str]
) -> tuple[pd.DataFrame, bool]:
    """Give `onset_s`, `duration_s` and `text` by line number, and whether all must be stages."""
    rows = text_rows(path)
    if rows and next(iter(rows.values()))[0].startswith("*"):
        return _visbrain(path, rows), True
    rows = _with_known_names(rows)
    titles: dict[str, str] = {}
    if not (header := _header_line(rows, chosen)):
        for line in list(takewhile(lambda line: TITLE.fullmatch(rows[line][0]), rows)):
            titles.update(TITLE.findall(rows.pop(line)[0]))
    cells = body(path, rows, header)
    if cells.empty:
        raise EarnetError(f"{path} holds no sleep stage. Write one stage a line.")
    if cells.shape[1] == 1:
        cells = _with_blank_lines(path, cells, scale)
    names = rows[header] if header else _guess_names(path, cells, scale.epoch or 0)
    stages, only_stages = stage_rows(LabelTable(path, names, cells, KEY, chosen), scale)
    return _with_titles(stages, titles, path, scale), only_stages


def stage_rows(table: LabelTable, scale: Scale) -> tuple[pd.DataFrame, bool]:
    """Do as `read_stage_rows`, for a table with a header."""
    stages = table.only("label", *ONLY_STAGES, *AMONG_EVENTS) or 0
    only_stages = stages not in table.matching("|".join(AMONG_EVENTS))
    table = _only_epochs(table) if only_stages else table
    texts = table.cells[stages].astype(str)
    if places := time_columns(table):
        return spans_of(table, places, scale).assign(text=texts), only_stages
    epoch = scale.epoch or 0
    durations = durations_of(table, scale)
    durations = np.zeros(len(texts)) if durations is None else durations
    if (counter := _counter(table, stages, epoch)) is not None:
        onsets = scale.onsets(table, table.cells[counter], "", "epochs")
    elif durations.all():  # a row for each run of one stage
        onsets = np.cumsum(durations) - durations
    else:
        onsets = epoch * np.arange(len(texts))
    columns = {"onset_s": onsets, "duration_s": durations, "text": texts, UNTIMED: onsets[0] == 0}
    rows = pd.DataFrame(columns)
    if not durations.any():
        rows = at_its_own_step(rows, table.path, epoch, scale.timeline.lasts)
    return rows, only_stages


def _counter(table: LabelTable, stages: int, epoch: float) -> int | None:
    """Find the column that numbers the epochs. One that could be the missing time is refused."""
    counters = table.matching(COUNTER)
    for place in (
        k for k in table.cells if k not in (stages, *table.matching(DURATION), *counters)
    ):
        values = decimals(table.cells[place])
        steps = np.diff(values)
        name = table.header[place]
        is_timelike = re.search(f"time|onset|start|begin|^({END}|min.*|h(ours?)?)$", plain(name))
        says_the_same = (steps == epoch).all() and values[0] == 0
        is_row_number = (steps == 1).all() and values[0] in (0, 1) and not is_timelike
        rises = len(steps) and (steps > 0).all() and np.median(steps) >= 0.25
        if (is_timelike or rises) and not (counters or says_the_same or is_row_number):
            raise EarnetError(
                f"{table.path}: the unit or meaning of '{name}' is unclear. Name it 'onset' if it "
                "holds seconds from the start of the recording, or remove it. Or describe it in "
                f"the card, as in {KEY}: {{time: {name}, unit: s}}."
            )
    return counters[0] if counters else None


def _with_blank_lines(path: Path, cells: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    """A blank line in a list of stages is an unscored epoch, or nothing. The length tells which."""
    lines = small_text(path).split("\n")
    blank = [n for n, line in enumerate(lines[: cells.index[-1]], 1) if not line.strip(' \t\r,;"')]
    inner = [line for line in blank if line > cells.index[0]]
    above = takewhile({*blank}.__contains__, range(cells.index[0] - 1, 0, -1))
    readings = {len(lines): lines for lines in ([], inner, [*above, *inner])}
    if len(readings) == 1 or not scale.timeline.lasts or len(inner) >= len(cells) - 1 > 0:
        return cells
    n_recorded = scale.timeline.lasts // (scale.epoch or 1)
    misfit = {count: abs(len(cells) + count - n_recorded) for count in readings}
    best, second = sorted(misfit, key=misfit.__getitem__)[:2]
    if misfit[best] <= 1 and misfit[best] < misfit[second]:
        return cells.reindex(sorted([*cells.index, *readings[best]]), fill_value="")
    if not inner and max(readings) == 1:  # one blank line below a title is only a layout
        return cells
    raise EarnetError(
        f"{path} has blank lines, such as line {(inner or blank)[0]}, and its length does not show "
        "whether they are epochs. Write ? for an unscored epoch, and delete any other."
    )


def _with_titles(
    rows: pd.DataFrame, titles: Mapping[str, str], path: Path, scale: Scale
) -> pd.DataFrame:
    """Apply U-Sleep's `EPOCH=30.0s` and `START=2020/01/01-23:50:00 (UTC)`."""
    if "EPOCH" in titles and scale.epoch:
        step = numbers(path, pd.Series([titles["EPOCH"].rstrip("s ")], [1]))[0]
        rows = rows.assign(onset_s=step * np.arange(len(rows)), duration_s=step)
    if (start := re.search(r"\d+:\d\d:\d\d", titles.get("START", ""))) and scale.timeline.began:
        (offset,) = scale.timeline.onsets(path, pd.Series([f"2000 {start[0]}"]), "time")
        rows = rows.assign(onset_s=rows["onset_s"] + offset, **{UNTIMED: False})
    return rows


def _visbrain(path: Path, rows: dict[int, list[str]]) -> pd.DataFrame:
    """Below lines that start with `*`, each bout's stage and the second at which it ends."""
    cells = body(path, {n: row for n, row in rows.items() if not row[0].startswith("*")}, 0)
    if cells.shape[1] != 2:
        raise EarnetError(
            f"{path} is not Visbrain's stages and their ends. Write one stage a line."
        )
    durations = np.diff(ends := numbers(path, cells[1]), prepend=0)
    columns = {"onset_s": ends - durations, "duration_s": durations, "text": cells[0].astype(str)}
    return pd.DataFrame(columns)


def _with_known_names(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Noxturnal names its columns in the user's language, above a row of units such as `[s]`."""
    lines = list(islice(rows, TITLE_LINES))
    for header, units, first in zip(lines, lines[1:], lines[2:], strict=False):
        if len(rows[units]) > 2 and all(re.fullmatch(r"\[.*\]", cell) for cell in rows[units]):
            names = []
            spare = {"onset", "duration", "event"}
            for unit, cell in zip(rows[units], rows[first], strict=False):
                name = "onset" if is_clock(cell) else "duration" if unit == "[s]" else "event"
                name = "other" if name == "event" and NUMBER.fullmatch(cell) else name
                names.append(name if name in spare else "other")
                spare.discard(name)
            names += ["other"] * (len(rows[header]) - len(names))
            return {units: names} | {n: row for n, row in rows.items() if n > units}
    return rows


def _header_line(rows: dict[int, list[str]], chosen: Mapping[str, str]) -> int:
    """Give the header's line, or 0 if there is none. RemLogic lists the stages' names above it."""
    pattern = "|".join([*ONLY_STAGES, *AMONG_EVENTS])
    pattern = re.escape(plain(chosen["label"])) if "label" in chosen else pattern
    past_stages = False
    for number, row in islice(rows.items(), HEAD_LINES):
        is_worded = not any(NUMBER.fullmatch(cell) for cell in row)
        has_name = any(re.fullmatch(pattern, plain(name)) and not stage_of(name) for name in row)
        is_row = any(stage_of(cell) for cell in row) or (len(row) == 1 and TITLE.fullmatch(row[0]))
        if (len(row) > 1 or not past_stages) and is_worded and has_name and not is_row:
            return number
        past_stages |= bool(stage_of(row[-1]))
    return 0


def _only_epochs(table: LabelTable) -> LabelTable:
    """RemLogic also gives the stage during arousals and other events, which are no epochs."""
    for place in table.matching("event"):
        if (is_epoch := table.cells[place].str.match("(?i)sleep-")).any():
            return replace(table, cells=table.cells[is_epoch])
    return table


def _guess_names(path: Path, cells: pd.DataFrame, epoch: float) -> list[str]:
    """Without a header the stage comes last, after an epoch number or an onset and a duration."""
    if cells.shape[1] == 1:
        return ["stage"]
    first = cells[0].iloc[0]
    is_time = is_clock(first) or re.fullmatch(r"[-+\d.,]+", first)
    if cells.shape[1] <= 3 and stage_of(first) is None and is_time:
        steps = np.diff(numbers(path, cells[0]))
        if cells.shape[1] == 2 and (steps == 1).all():
            return ["epoch", "stage"]
        if (steps > 0.9 * epoch).all():
            if cells.shape[1] == 2:
                return ["onset", "stage"]
            has_ends = are_ends(numbers(path, cells[0]), numbers(path, cells[1], or_zero=True))
            return ["onset", "end" if has_ends and len(steps) else "duration", "stage"]
    raise EarnetError(
        f"{path} has several columns and no header that names the stages. Write one stage a "
        f"line, add a header such as 'onset,duration,stage', or set {KEY} in the card."
    )
