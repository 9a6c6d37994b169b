"""Delimited text as a table, whatever its delimiter, decimal mark and title rows."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd

from earnet.io.text.decoding import read_text
from earnet.io.text.timestamps import TIME_OF_DAY
from earnet.support.errors import EarnetError, warn

DELIMITERS = "\t;|,"  # the comma last: with any other delimiter it may be a decimal mark
HEAD_LINES = 200
NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
UNIT = re.compile(r"[(\[]?([mun\u00b5\u03bc]?[Vs]|sec|-|)[)\]]?")
COUNTS_CHANNELS = re.compile(r"time.*|t|seconds", re.IGNORECASE)
MISSING = ["", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]


@dataclass(frozen=True)
class Table:
    """Columns as pandas parsed them, indexed by line number."""

    path: Path
    cells: pd.DataFrame
    decimal: str

    def numbers(self, name: str) -> np.ndarray | None:
        """Give a column as `(rows,)` floats, NaN where empty, or None if no cell is a number."""
        column = self.cells[name]
        if pd.api.types.is_bool_dtype(column):
            return None
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(float)
        text = column.astype("string").str.strip().str.replace("\u2212", "-")
        text = text.mask(text.isin(MISSING))
        readable = text
        if self.decimal == ",":  # a point may then group thousands, so it must not parse
            readable = text.str.replace(".", "?").str.replace(",", ".")
        values = pd.to_numeric(readable, errors="coerce").to_numpy(float, na_value=np.nan)
        unread = text[np.isnan(values) & text.notna().to_numpy()]
        if unread.empty:
            return values
        if np.isnan(values).all() and not unread.str.fullmatch(NUMBER.pattern).any():
            return None
        raise EarnetError(
            f"{self.path}, line {unread.index[0]}: '{unread.iloc[0][:40]}' in column '{name}' is "
            f"not a number. Write it with '{self.decimal}' as the decimal mark and no thousands "
            "separator, or leave the cell empty."
        )


def read_table(path: Path, is_text: Callable[[str], bool] = lambda _: False) -> Table:
    text = read_text(path)
    header_line, delimiter, names = find_header(path, text)
    return parse_rows(path, text, header_line, delimiter, names, is_text)


def split_line(line: str) -> tuple[str, list[str]]:
    """A line's delimiter and cells."""
    delimiter = next((mark for mark in DELIMITERS if mark in line), ",")
    return delimiter, split_cells(line, delimiter)


def split_cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [cell.strip() for row in _rows(line, delimiter) for cell in row]


def head_lines(text: str, count: int = HEAD_LINES) -> list[str]:
    """Without copying all the rest, as `split` would."""
    return [match[1] for match in islice(re.finditer("([^\n]*)\n?", text), count)]


def parse_rows(
    path: Path,
    text: str,
    header_line: int,
    delimiter: str,
    names: list[str],
    is_text: Callable[[str], bool] = lambda _: False,
    fewest: int | None = None,
) -> Table:
    """The rows of `text` below the line `header_line`, which is 0 if there is none.

    Args:
        fewest: cells that a row may have, where a format ends its rows early.
    """
    if delimiter == " ":
        text = re.sub(" +", "\t", re.sub("(?m)^ +| +$", "", text))
        delimiter = "\t"
    body = text[sum(len(line) + 1 for line in head_lines(text, header_line)) :]
    head = [row for row in _rows("\n".join(head_lines(body)), delimiter) if row]
    # Some recorders write their last column, such as a marker, only on rows that use it.
    usual = min(len(names), max(len(names) - 1, mode(map(len, head or [names]))))
    lengths = range(fewest or usual, len(names) + 1)
    cells = [cell.strip() for row in head for cell in row]
    with_comma, with_point = (
        sum(mark in cell for cell in cells if NUMBER.fullmatch(cell)) for mark in ",."
    )
    decimal = "," if with_comma > with_point else "."
    body = _whole_lines(path, body, delimiter, lengths.start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=delimiter,
                decimal=decimal if decimal != delimiter else ".",
                names=range(len(names)),
                dtype={index: str for index, name in enumerate(names) if is_text(name)} or None,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=MISSING,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        _check_row_lengths(path, body, delimiter, lengths, header_line)
        raise EarnetError(f"{path} has an unclosed quotation mark. Close or remove it.") from error
    if frame.iloc[:, -1].hasnans:  # pandas pads short rows, which would shift their cells
        _check_row_lengths(path, body, delimiter, lengths, header_line)
    frame.index += header_line + 1
    frame.columns = pd.Index(names)
    if frame.iloc[:, 0].hasnans:
        # In a table of one column, a blank row between samples is a lost sample.
        is_single = sum(map(bool, names)) == 1
        frame = frame.loc[: frame.last_valid_index()] if is_single else frame.dropna(how="all")
    return Table(path, frame.drop(columns="", errors="ignore"), decimal)


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """Yield each row's cells in turn, since a list of all cells would fill the memory."""
    with suppress(csv.Error):
        yield from csv.reader(text.split("\n"), delimiter=delimiter, skipinitialspace=True)


def find_header(path: Path, text: str) -> tuple[int, str, list[str]]:
    """The last line number, delimiter and names of the fullest text row above the first numbers.

    Channels may be numbered, after a named time column. A row of units joins the names above it.
    """
    lines = head_lines(text)
    for delimiter in DELIMITERS:
        header: tuple[int, list[str]] | None = None
        under_comment = False  # a commented row gives way to one that is as full
        for number, line in enumerate(lines, start=1):
            cells = split_cells(line, delimiter)
            is_comment = line.lstrip('" ').startswith("#")
            filled = [cell for cell in cells if cell not in MISSING]
            numeric = sum(bool(NUMBER.fullmatch(cell)) for cell in filled)
            if numeric and COUNTS_CHANNELS.fullmatch(cells[0]) and not header:
                numeric = 0
            if header and number == header[0] + 1 and len(cells) == len(header[1]):
                named = zip(header[1], cells, strict=True)
                if any(cells) and all(map(UNIT.fullmatch, cells)):
                    header = (
                        number,
                        [f"{n} ({u.strip('()[]')})" if u.strip("-") else n for n, u in named],
                    )
                    continue
            if (
                header
                and numeric
                and not is_comment
                and 2 * (numeric + bool(TIME_OF_DAY.search(cells[0]))) >= len(filled)
                and len(cells) > 1
                and len(cells) >= len(header[1]) - 1
            ):
                return header[0], delimiter, unique_names(path, header[1])
            if (
                len(filled) >= 2
                and not cells[0].startswith("title:")  # EmotivPRO's, which can have more cells
                and not numeric
                and len(filled) > sum(map(bool, header[1] if header else [])) - under_comment
            ):
                header = (number, [cells[0].lstrip("# ") or cells[0], *cells[1:]])
                under_comment = is_comment
    raise EarnetError(
        f"{path} has no row of column names above rows of numbers. Save it with a header such as "
        "'timestamp,TP9,TP10,marker', separated by commas, semicolons or tabs."
    )


def unique_names(path: Path, names: list[str]) -> list[str]:
    for name, count in Counter(names).items():
        if name and count > 1:
            raise EarnetError(f"{path} has two columns named '{name}'. Rename one.")
    return names


def _whole_lines(path: Path, body: str, delimiter: str, n_columns: int) -> str:
    """Drop a last line that was cut off, as when a recorder is stopped mid-write."""
    body = body.rstrip("\n ")
    start = body.rfind("\n") + 1
    if start and sum(map(len, _rows(body[start:], delimiter))) < n_columns:
        warn(f"{path}: the last line is incomplete and was left out.")
        return body[:start]
    return body


def _check_row_lengths(path: Path, body: str, delimiter: str, lengths: range, above: int) -> None:
    n_columns = lengths[-1]
    for number, row in enumerate(_rows(body, delimiter), start=above + 1):
        if len(row) not in lengths and any(row[n_columns:] if len(row) > n_columns else row):
            raise EarnetError(
                f"{path}, line {number}: {len(row)} cells where the header has {n_columns}. "
                "Repair or remove that line."
            )
