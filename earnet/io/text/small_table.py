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
UNITS = r"(in)?(s|secs?|seconds|ms|msecs?|milliseconds|mins?|minutes|(hh)?mmss)?"
ONSET = rf"(onset|start|begin|clock|elapsed|time|seconds|secs?)(time|stamp|ofday)?{UNITS}"
DURATION = rf"(duration|dur|length)({UNITS}|(in)?(samples|epochs))"
NO_VALUE = ("", "n/a", "na", "nan", "none", "null")
SECONDS_IN = {"ms": 1e-3, "min": 60.0}
MINUTES_AND_SECONDS = r"\d+:[0-5]\d([.,]\d+)?"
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
    rows: dict[int, list[str]] = {}
    numbered = enumerate([*lines, END], start=1)
    for number, line in numbered:
        if not line.strip() or line is END:
            continue
        if COMMENT.match(line) and not _is_a_row(
            line, delimiter, next(reversed(rows.values()), [])
        ):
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


def _is_a_row(line: str, delimiter: str | None, above: list[str]) -> bool:
    """Say whether a line that starts with `#` has a label such as `#1` in a column of labels."""
    cells = pd.Series(line.split(delimiter or "\t"))
    if len(above) < 2 or len(cells) < 2 or not re.match(r'\s*"?#\S', line):
        return False
    is_under_a_time = np.isfinite(decimals(pd.Series(above[:1]))[0]) or is_clock(above[0])
    is_under_a_time = is_under_a_time or bool(re.fullmatch(f"{ONSET}|samples?", plain(above[0])))
    return not is_under_a_time and bool(np.isfinite(decimals(cells[1:].str.strip('" '))).any())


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


def numbers(
    path: Path, column: pd.Series, or_zero: bool = False, are_whole: bool = False
) -> np.ndarray:
    """Read `(rows,)` numbers, or times as seconds, and refuse any other cell.

    Args:
        or_zero: an empty cell is 0.
        are_whole: they count something, such as samples.
    """
    text = column.astype(str)
    if or_zero:
        text = text.mask(text.str.casefold().isin(NO_VALUE), "0")
    if (is_short := text.str.fullmatch(MINUTES_AND_SECONDS)).any():
        parts = text.mask(is_short, "0:" + text).str.split(":", expand=True)
        values = np.array([3600, 60, 1]) @ [decimals(parts[k]) for k in range(3)]
        values = np.where(text == "0", 0, values)
    elif is_clock(text.iloc[0]):
        values = times_of_day(text.str.replace(",", "."))
    else:
        values = decimals(_without_thousands(path, text, are_whole))
    if are_whole and (values % 1 > 0).any():
        line = column.index[values % 1 > 0][0]
        raise EarnetError(
            f"{path}, line {line}: '{column[line][:40]}' counts samples or epochs, and is not a "
            "whole number. Write it with no separator of thousands, or give seconds."
        )
    if not (np.abs(values) < 1e15).all():
        line = column.index[~(np.abs(values) < 1e15)][0]
        raise EarnetError(
            f"{path}, line {line}: '{column[line][:40]}' is not a time. Give seconds from the "
            "start of the recording."
        )
    return values


def _without_thousands(path: Path, text: pd.Series, are_whole: bool) -> pd.Series:
    """Remove separators of thousands. A mark that may be the decimal one must be shown not to."""
    text = text.str.replace(r"(?<=\d)[ '\u2019\u202f](?=\d{3}(\D|$))", "", regex=True)
    for mark, other in (",.", ".,"):
        marked = text[text.str.contains(mark, regex=False)]
        grouped = rf"-?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?"
        if marked.empty or not marked.str.fullmatch(grouped).all():
            continue
        joined = text.str.replace(mark, "", regex=False)
        if text.str.contains(other, regex=False).any() or (marked.str.count(rf"\{mark}") > 1).any():
            return joined
        as_decimals, as_thousands = decimals(text), decimals(joined)
        if are_whole and len(marked) == len(text) and not (as_decimals % 1).any():
            raise EarnetError(
                f"{path}, line {marked.index[0]}: the '{mark}' of '{marked.iloc[0]}' may be a "
                "decimal mark or a separator of thousands. Write whole numbers without it."
            )
        is_ordered = (np.diff(as_thousands) >= 0).all() and (np.diff(as_decimals) < 0).any()
        if are_whole or is_ordered:
            return joined
    return text


def is_clock(text: str) -> bool:
    return TIME_OF_DAY.search(text.strip()) is not None


def seconds(
    path: Path,
    column: pd.Series,
    name: str,
    began: datetime | None = None,
    unit: str | None = None,
) -> np.ndarray:
    """Read onsets or durations as `(rows,)` seconds. The `plain` name may hold the `unit`.

    Times of day count from `began`, unless they start at 0:00:00 or their name says `elapsed`.
    """
    is_duration = name.startswith("duration")
    values = numbers(path, column, or_zero=is_duration)
    first = str(column.iloc[0])
    if not is_clock(first):
        is_milli = re.search("(ms|msecs?|milliseconds)$", name)
        unit = unit or ("ms" if is_milli else "min" if re.search("(mins?|minutes)$", name) else "s")
        return values if ":" in first else values * SECONDS_IN.get(unit, 1.0)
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
