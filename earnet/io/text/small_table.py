"""Short tables of times and words, as people and scoring programs write them."""

import csv
import re
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.io.text.decoding import read_text
from earnet.io.text.table import DELIMITERS
from earnet.io.text.timestamps import DAY, TIME_OF_DAY, times_of_day
from earnet.support.errors import EarnetError, warn

MAX_BYTES = 20_000_000
MAX_COLUMNS = 100
TITLE_LINES = 20
COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|sep=)')  # #VALUE! is a spreadsheet's broken cell
UNITS = r"(in)?(s|secs?|seconds|ms|msecs?|milliseconds|mins?|minutes|hhmmss)?"
ONSET = rf"(onset|start|begin|clock|elapsed|time|seconds)(time|stamp|ofday)?{UNITS}"
DURATION = rf"duration{UNITS}"
QUOTED = re.compile(r'"[^"]*"')
END = "\ue000end of file"
MNE_HEADER = re.compile(r"#\s*(?=onset\W+duration\W+description)", re.IGNORECASE)
EARLIEST = 3 * 3600  # seconds before the recording's start at which a clock time may lie


def text_rows(path: Path, max_bytes: int = MAX_BYTES) -> dict[int, list[str]]:
    """Cells by line number, without comments, blank lines and empty cells at the end."""
    text = small_text(path, max_bytes).replace("\u00a0", " ")
    lines = MNE_HEADER.sub("", text, count=1).split("\n")
    filled = [line for line in lines if line.strip() and not COMMENT.match(line)]
    # A long title may outnumber the rows, and a quoted cell may hold any mark or line break.
    unquoted = QUOTED.sub("x", "\n".join(filled)).split("\n")
    delimiter = _commonest_mark(unquoted) or _commonest_mark(unquoted[-3:])
    rows = {}
    numbered = enumerate([*lines, END], start=1)
    for number, line in numbered:
        if not line.strip() or COMMENT.match(line) or line is END:
            continue
        if delimiter is None and re.match(r"\s*[-\d.:]+\s+\S", line):
            cells = re.split(r"(?<=\d)\s+(?![AP]M\b)", line.strip(), maxsplit=2)
        else:
            rest = (text + "\n" for text in chain([line], (text for _, text in numbered)))
            try:
                cells = next(csv.reader(rest, delimiter=delimiter or "\t", skipinitialspace=True))
            except csv.Error:
                cells = [END]
            if END in cells[-1]:
                raise EarnetError(
                    f"{path}, line {number} has an unclosed quotation mark. Close or remove it."
                )
        cells = [" ".join(cell.split("\n")).strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number] = cells
    return rows


def small_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    if path.stat().st_size > max_bytes:
        raise EarnetError(
            f"{path} is over {max_bytes / 1e6:g} MB, too large for stages, events or an envelope. "
            "Check the card."
        )
    return read_text(path)


def _commonest_mark(lines: list[str]) -> str | None:
    return next((m for m in DELIMITERS if 2 * sum(m in line for line in lines) > len(lines)), None)


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def body(path: Path, rows: dict[int, list[str]], header: int) -> pd.DataFrame:
    """The rows below the line `header`, which is 0 if there is none, padded to one width."""
    below = {number: row for number, row in rows.items() if number > header}
    width = len(rows[header]) if header else max(map(len, below.values()), default=0)
    for number, row in below.items():
        if len(row) > width or width > MAX_COLUMNS:
            raise EarnetError(f"{path}, line {number} has too many cells. Write one entry a line.")
    return pd.DataFrame(
        [row + [""] * (width - len(row)) for row in below.values()], list(below), range(width)
    )


def decimals(column: pd.Series) -> np.ndarray:
    """Read `(rows,)` floats with either decimal mark. A cell that holds no number is NaN."""
    text = column.astype(str).str.replace("\u2212", "-").str.replace(",", ".")
    return pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)


def numbers(path: Path, column: pd.Series, or_zero: bool = False) -> np.ndarray:
    """Read `(rows,)` numbers, or times of day as seconds, and refuse any other cell."""
    text = column.astype(str).str.replace(",", ".")
    if or_zero:
        text = text.mask(text.isin(["", "n/a"]), "0")
    values = times_of_day(text) if is_clock(text.iloc[0]) else decimals(text)
    if not (np.abs(values) < 1e15).all():
        line = column.index[~(np.abs(values) < 1e15)][0]
        raise EarnetError(
            f"{path}, line {line}: '{column[line][:40]}' is not a time. Give seconds from the "
            "start of the recording."
        )
    return values


def is_clock(text: str) -> bool:
    return TIME_OF_DAY.search(text.strip()) is not None


def seconds(path: Path, column: pd.Series, name: str, began: datetime | None = None) -> np.ndarray:
    """Read onsets or durations as `(rows,)` seconds. The column's `plain` name may hold a unit.

    Times of day count from `began`, unless they start at 0:00:00 or their name says `elapsed`.
    """
    is_duration = name.startswith("duration")
    values = numbers(path, column, or_zero=is_duration)
    first = str(column.iloc[0])
    if not is_clock(first):
        is_milli = re.search("(ms|msecs?|milliseconds)$", name)
        return values * (1e-3 if is_milli else 60 if re.search("(mins?|minutes)$", name) else 1)
    if is_duration or name.startswith("elapsed") or first.startswith("1970-01-01"):
        return values  # MNE's CSV files count from 1970 where a recording has no date
    if began is None and values[0] == 0:
        return values
    if began is None:
        raise EarnetError(
            f"{path} gives times of day, and the recording does not say when it began. Give "
            "seconds from the start of the recording, or name the column 'elapsed'."
        )
    start = 3600 * began.hour + 60 * began.minute + began.second + began.microsecond / 1e6
    offset = (values[0] - start + EARLIEST) % DAY - EARLIEST
    if values[0] == 0 and not re.search(r"\d{4}|[AaPp]\.?[Mm]", first):
        if 0 < offset < EARLIEST:
            warn(
                f"{path}: its times start at 0:00:00, and were taken as time since the recording "
                "began. If midnight is meant, add the date."
            )
        return values
    return values - values[0] + offset
