"""Short tables of times and words, as people and scoring programs write them."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.errors import EarnetError
from earnet.io.text.decoding import read_text
from earnet.io.text.table import DELIMITERS

MAX_BYTES, MAX_COLUMNS, TITLE_LINES = 20_000_000, 100, 20
COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|sep=)')  # #VALUE! is a spreadsheet's broken cell
ONSET, DURATION = r"(onset|start|time|seconds)(s|sec)*", r"duration(s|sec)*"


def text_rows(path: Path) -> dict[int, list[str]]:
    """Cells by line number, without comments, blank lines and empty cells at the end."""
    if path.stat().st_size > MAX_BYTES:
        raise EarnetError(f"{path} is over 20 MB, too large for stages or events. Check the card.")
    lines = {
        number: line
        for number, line in enumerate(read_text(path).replace("\u00a0", " ").split("\n"), start=1)
        if line.strip() and not COMMENT.match(line)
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
                raise EarnetError(f"{path}, line {number} cannot be read. Remove it.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number] = cells
    return rows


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


def numbers(path: Path, column: pd.Series, or_zero: bool = False) -> np.ndarray:
    text = column.astype(str).str.replace("\u2212", "-").str.replace(",", ".")
    if or_zero:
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
