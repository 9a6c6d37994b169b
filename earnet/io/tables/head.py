"""Where a table's rows begin, what parts their cells, and what its columns are called."""

from pathlib import Path
from typing import NamedTuple

from earnet.io.tables.layout import Layout
from earnet.io.text.table import (
    DELIMITERS,
    HEAD_LINES,
    MISSING,
    NUMBER,
    find_header,
    head_lines,
    split_cells,
    unique_names,
)
from earnet.io.text.timestamps import TIME_OF_DAY
from earnet.support.errors import EarnetError


class Head(NamedTuple):
    line: int  # the last above the rows
    delimiter: str
    names: list[str]  # numbers from 1, if there is no header
    has_header: bool


def first_row(text: str) -> tuple[str, list[str]]:
    """Its delimiter and cells, without any empty ones at its end."""
    line = next(filter(str.strip, head_lines(text, 5)), "").rstrip("\t;, ")
    return (delimiter := delimiter_of([line])), split_cells(line, delimiter)


def delimiter_of(lines: list[str]) -> str:
    """The first that most lines hold; failing those, a space between numbers."""
    lines = [line.strip() for line in lines if line.strip()]
    for mark in DELIMITERS:
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    return " " if lines and len(lines[-1].split()) > 1 and is_data(lines[-1].split()) else ","


def is_data(cells: list[str]) -> bool:
    """At least half of its cells that hold anything are numbers or times."""
    filled = [cell for cell in cells if cell not in MISSING]
    count = sum(bool(NUMBER.fullmatch(cell) or TIME_OF_DAY.search(cell)) for cell in filled)
    return 2 * count >= len(filled) > 0


def find_head(path: Path, text: str, layout: Layout) -> Head:
    skip = layout.get("skip")
    has_header = layout.get("header")
    lines = head_lines(text, (skip or 0) + HEAD_LINES)
    filled = [(n, line) for n, line in enumerate(lines) if n >= (skip or 0) and line.strip()]
    if not filled:
        where = f" below the first {skip}" if skip else ""
        raise EarnetError(f"{path} has no rows{where}. Check it.")
    number, first = filled[0]
    below = [line for _, line in filled[1:20]]
    delimiter = delimiter_of(below or [first])
    if below and delimiter == "," and "," not in first and skip is None and has_header is not False:
        # One name above numbers with a decimal comma.
        delimiter = ";" if all(map(NUMBER.fullmatch, map(str.strip, below))) else delimiter
    cells = split_cells(first, delimiter)
    if all(line.rstrip().endswith(delimiter) for line in [first, *below]) and cells[1:] == [""]:
        # One column, with a separator at the end of every row.
        has_header = not is_data(cells) if has_header is None else has_header
        return Head(
            number + has_header, delimiter, [cells[0] if has_header else "1", ""], has_header
        )
    numbers = [bool(NUMBER.fullmatch(cell)) or cell in MISSING for cell in cells]
    if has_header is False or (has_header is None and all(numbers) and is_data(cells)):
        width = max(len(split_cells(line, delimiter)) for line in [first, *below])
        width = width if has_header is False or delimiter == " " else len(cells)
        return Head(number, delimiter, [str(k + 1) for k in range(width)], False)
    is_narrow = all(len(split_cells(line, delimiter)) == 1 for line in below) and len(cells) == 1
    is_narrow = is_narrow and bool(below) and is_data(split_cells(below[0], delimiter))
    if skip is not None and has_header is None and is_data(cells):
        return find_head(path, text, {**layout, "header": False})
    if skip is not None or is_narrow or (delimiter == " " and len(cells) == len(below[-1].split())):
        return Head(number + 1, delimiter, unique_names(path, cells), True)
    return Head(*find_header(path, text), True)
