"""The layouts of a hypnogram in text: a stage a line, or a table with times or epoch numbers."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.errors import EarnetError
from earnet.io.stages import stage_of
from earnet.io.table import DELIMITERS, NUMBER
from earnet.io.text import read_text

MAX_BYTES, MAX_COLUMNS, TITLE_LINES = 20_000_000, 100, 20
# Column names in order of preference, with whether such a column holds nothing but stages.
STAGE_COLUMNS = {
    r"(sleep)?(stages?|staging)|scor(ing|er?)\d*|hypno(gram)?|labels?": True,
    r"trialtype|description|annotation|event|value": False,
}
ONSET, DURATION = r"(onset|start|time|seconds)(s|sec)?", r"duration(s|sec)?"
COUNTER = r"epoch(s|number|no|nr|index)?|index"


def read_stage_rows(path: Path, epoch: float) -> tuple[pd.DataFrame, bool]:
    """`onset_s`, `duration_s` and `text` by line number, and whether all must be stages."""
    if path.stat().st_size > MAX_BYTES:
        raise EarnetError(f"{path} is too large for a hypnogram. Check hypnograms in the card.")
    rows = _rows(path)
    header = next((n for n in list(rows)[:TITLE_LINES] if _stage_column(path, rows[n])), None)
    names = [_plain(name) for name in rows[header]] if header else []
    body = {number: row for number, row in rows.items() if number > (header or 0)}
    width = max([len(names), *map(len, body.values())])
    if width > MAX_COLUMNS:
        raise EarnetError(f"{path} has over {MAX_COLUMNS} cells in a line. Write one stage a line.")
    cells = pd.DataFrame([row + [""] * (width - len(row)) for row in body.values()], list(body))
    if cells.empty:
        raise EarnetError(f"{path} holds no sleep stage. Write one stage a line.")
    if header:
        column, only_stages = _stage_column(path, rows[header]) or (0, True)
        if len(beyond := cells.index[cells.iloc[:, len(names) :].ne("").any(axis=1)]):
            raise EarnetError(f"{path}, line {beyond[0]}: more cells than the header. Repair it.")
    else:
        names, column, only_stages = _guess_names(path, cells, epoch), cells.shape[1] - 1, True

    def numbers(pattern: str, default: np.ndarray) -> np.ndarray:
        found = [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]
        return _numbers(path, cells[found[0]], pattern == DURATION) if found else default

    counter = numbers(COUNTER, np.arange(len(cells)))
    onsets = numbers(ONSET, epoch * (counter - min(1, counter[0])))
    columns = {"onset_s": onsets, "duration_s": numbers(DURATION, np.zeros(len(cells)))}
    return pd.DataFrame(columns | {"text": cells[column].astype(str)}), only_stages


def _rows(path: Path) -> dict[int, list[str]]:
    lines = {
        number: line
        for number, line in enumerate(read_text(path).replace("\u00a0", " ").split("\n"), start=1)
        if line.strip() and not re.match(r'\s*"?(#|sep=)', line)
    }
    counts = {mark: sum(mark in line for line in lines.values()) for mark in DELIMITERS}
    delimiter = next((mark for mark in DELIMITERS if 2 * counts[mark] > len(lines)), None)
    rows = {}
    for number, line in lines.items():
        if delimiter is None and re.match(r"\s*[-\d.]+\s+\S", line):
            cells = re.split(r"(?<=\d)\s+", line.strip(), maxsplit=2)
        else:
            try:
                cells = next(csv.reader([line], delimiter=delimiter or "\t", skipinitialspace=True))
            except csv.Error:
                raise EarnetError(f"{path}, line {number} is not a stage. Remove it.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number] = cells
    return rows


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _stage_column(path: Path, row: list[str]) -> tuple[int, bool] | None:
    """If the row is a header: where its stages stand, and whether only stages do."""
    if any(NUMBER.fullmatch(cell) for cell in row):
        return None
    for pattern, only_stages in STAGE_COLUMNS.items():
        found = [index for index, name in enumerate(row) if re.fullmatch(pattern, _plain(name))]
        if len(found) > 1 and only_stages:
            rivals = " and ".join(f"'{row[index]}'" for index in found)
            raise EarnetError(f"{path} has the stage columns {rivals}. Give each scorer a file.")
        if found:
            return found[0], only_stages
    return None


def _guess_names(path: Path, cells: pd.DataFrame, epoch: float) -> list[str]:
    """Without a header the stage comes last, after an epoch number or an onset and a duration."""
    if cells.shape[1] == 1:
        return ["stage"]
    first = cells[0].iloc[0]
    if cells.shape[1] <= 3 and stage_of(first) is None and re.fullmatch(r"[-+\d.,:]+", first):
        steps = np.diff(_numbers(path, cells[0], False))
        if cells.shape[1] == 2 and (steps == 1).all():
            return ["epoch", "stage"]
        if (steps > 0.9 * epoch).all():
            return ["onset", "stage"] if cells.shape[1] == 2 else ["onset", "duration", "stage"]
    raise EarnetError(
        f"{path} has several columns and no header that names the stages. Write one stage a "
        "line, or add a header such as 'onset,duration,stage'."
    )


def _numbers(path: Path, column: pd.Series, may_be_missing: bool) -> np.ndarray:
    text = column.astype(str).str.replace("\u2212", "-").str.replace(",", ".")
    if may_be_missing:
        text = text.mask(text.isin(["", "n/a"]), "0")
    if re.fullmatch(r"0?0:00:00(\.0*)?", text.iloc[0]):
        values = pd.to_timedelta(text, errors="coerce").dt.total_seconds().to_numpy()
    else:
        values = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        line = column.index[~np.isfinite(values)][0]
        raise EarnetError(
            f"{path}, line {line}: '{column[line][:40]}' is not a time. Give seconds from the "
            "start of the recording."
        )
    return values
