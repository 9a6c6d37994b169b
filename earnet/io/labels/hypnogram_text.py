"""The layouts of a hypnogram in text: a stage a line, or a table with times or epoch numbers."""

import re
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.io.labels.clocks import Timeline
from earnet.io.labels.hypnogram_steps import UNTIMED, at_its_own_step
from earnet.io.labels.stages import stage_of
from earnet.io.text.small_table import (
    DURATION,
    ONSET,
    TITLE_LINES,
    body,
    is_clock,
    numbers,
    plain,
    seconds,
    text_rows,
)
from earnet.io.text.table import HEAD_LINES, NUMBER
from earnet.support.errors import EarnetError

# Column names in order of preference, with whether such a column holds nothing but stages.
STAGE_COLUMNS = {
    r"(sleep)?(stages?|staging)|scor(ing|er?)\d*|hypno(gram)?|labels?": True,
    r"trialtype|description|annotation|event|value": False,
}
COUNTER = r"epoch(s|number|no|nr|index)?|index"


def read_stage_rows(path: Path, epoch: float, timeline: Timeline) -> tuple[pd.DataFrame, bool]:
    """`onset_s`, `duration_s` and `text` by line number, and whether all must be stages."""
    rows = text_rows(path)
    if rows and next(iter(rows.values()))[0].startswith("*"):
        return _visbrain(path, rows), True
    rows = _with_known_names(rows)
    header = _header_line(path, rows)
    if not header:  # DOMINO has lines of `key: value` above its rows
        titles = list(takewhile(lambda n: re.match(r"[^\W\d][^:]*:", rows[n][0]), rows))
        rows = {n: row for n, row in rows.items() if n > max(titles, default=0)}
    cells = body(path, rows, header)
    if cells.empty:
        raise EarnetError(f"{path} holds no sleep stage. Write one stage a line.")
    if header:
        names = [plain(name) for name in rows[header]]
        column, only_stages = _stage_column(path, rows[header]) or (0, True)
        cells = _only_epochs(cells, names) if only_stages else cells
    else:
        names = _guess_names(path, cells, epoch)
        column = cells.shape[1] - 1
        only_stages = True

    def first(pattern: str) -> int | None:
        return next((i for i, name in enumerate(names) if re.fullmatch(pattern, name)), None)

    clocks = (i for i in range(len(names)) if is_clock(cells[i].iloc[0]) and i != first(DURATION))
    if (times := next(clocks, None) if first(ONSET) is None else first(ONSET)) is not None:
        onsets = timeline.onsets(path, cells[times], names[times])
    elif (counter := first(COUNTER)) is not None:
        counted = numbers(path, cells[counter])
        onsets = epoch * (counted - min(1, counted[0]))
    elif (unknown := first(".*(time|onset|start|begin).*")) is not None:
        raise EarnetError(
            f"{path}: the unit or meaning of '{rows[header][unknown]}' is unclear. Name it "
            "'onset' if it holds seconds from the start of the recording, or remove it."
        )
    else:
        onsets = epoch * np.arange(len(cells))
    lengths = first(DURATION)
    durations = 0 * onsets if lengths is None else seconds(path, cells[lengths], names[lengths])
    if times is None and first(COUNTER) is None and durations.all():  # a row for each run
        onsets = np.cumsum(durations) - durations
    columns = {"onset_s": onsets, "duration_s": durations, "text": cells[column].astype(str)}
    stages = pd.DataFrame(columns | {UNTIMED: times is None and onsets[0] == 0})
    has_times = times is not None or durations.any()
    stages = stages if has_times else at_its_own_step(stages, path, epoch, timeline.lasts)
    return stages, only_stages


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


def _header_line(path: Path, rows: dict[int, list[str]]) -> int:
    """0 if there is none. RemLogic lists the stages' names above its header."""
    past_stages = False
    for number, row in islice(rows.items(), HEAD_LINES):
        if (len(row) > 1 or not past_stages) and _stage_column(path, row):
            return number
        past_stages |= bool(stage_of(row[-1]))
    return 0


def _only_epochs(cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """RemLogic also gives the stage during arousals and other events, which are no epochs."""
    if "event" not in names:
        return cells
    is_epoch = cells[names.index("event")].str.match("(?i)sleep-")
    return cells[is_epoch] if is_epoch.any() else cells


def _stage_column(path: Path, row: list[str]) -> tuple[int, bool] | None:
    """If the row is a header: where its stages stand, and whether only stages do."""
    if any(NUMBER.fullmatch(cell) for cell in row):
        return None
    for pattern, only_stages in STAGE_COLUMNS.items():
        columns = [index for index, name in enumerate(row) if re.fullmatch(pattern, plain(name))]
        if len(columns) > 1 and only_stages:
            rivals = " and ".join(f"'{row[index]}'" for index in columns)
            raise EarnetError(f"{path} has the stage columns {rivals}. Give each scorer a file.")
        if columns:
            return columns[0], only_stages
    return None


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
            return ["onset", "stage"] if cells.shape[1] == 2 else ["onset", "duration", "stage"]
    raise EarnetError(
        f"{path} has several columns and no header that names the stages. Write one stage a "
        "line, or add a header such as 'onset,duration,stage'."
    )
