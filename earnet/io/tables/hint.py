"""For a table that is refused: its first rows, and a layout to start from."""

import re
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd
import yaml

from earnet.io import content
from earnet.io.tables.head import delimiter_of, is_data
from earnet.io.text.small_table import decimals, is_clock
from earnet.io.text.table import head_lines, split_cells
from earnet.support.errors import EarnetError

SHOWN_ROWS = 5
SHOWN_WIDTH = 110
PROBED_ROWS = 2000
MOST_COLUMNS = 64


def with_hint(error: EarnetError, text: str) -> EarnetError:
    lines = head_lines(text, PROBED_ROWS)
    shown = [re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "?", line) for line in lines[:SHOWN_ROWS]]
    rows = [f"  {line[:SHOWN_WIDTH]}{'...' if len(line) > SHOWN_WIDTH else ''}" for line in shown]
    if not any(map(str.strip, shown)):
        return error
    layout = yaml.safe_dump(_guessed(lines), default_flow_style=True, width=10**6, sort_keys=False)
    advice = (
        "If its columns are the trouble, describe them in the card or in layout=. To start from:"
    )
    return EarnetError(
        "\n".join([f"{error} It begins:", *rows, advice, f"  layout: {layout.strip()}"])
    )


def without_rows(message: str) -> str:
    """Take the file's first rows out of a message of `with_hint`, since they are its samples."""
    return re.sub(r" It begins:(\n  .*)*\n", " ", message)


def _guessed(lines: list[str]) -> dict[str, Any]:
    delimiter = delimiter_of(lines[-50:])
    rows = {n: split_cells(line, delimiter) for n, line in enumerate(lines)}
    rows = {n: cells for n, cells in rows.items() if is_data(cells)}
    if not rows:
        return {"skip": 0, "header": False, "channels": {"L": 1}}
    width = mode(map(len, rows.values()))
    rows = {n: cells[:MOST_COLUMNS] for n, cells in rows.items() if len(cells) == width}
    # Numbers among the title rows are not samples, which follow one another.
    first = next((n for n in rows if all(n + k in rows for k in range(3))), min(rows))
    rows = {n: cells for n, cells in rows.items() if n >= first}
    layout: dict[str, Any] = {"skip": min(rows), "header": False, "channels": {}}
    above = split_cells(lines[min(rows) - 1], delimiter) if min(rows) else []
    names = above if len(set(above)) == width else [f"ch{k + 1}" for k in range(width)]
    for place, column in pd.DataFrame([*rows.values()]).items():
        values = decimals(column)
        with np.errstate(all="ignore"):
            kind = content.CLOCK if is_clock(column.iloc[0]) else content.looks_like(values)
            is_silent = not np.nan_to_num(values).any()
        if kind == content.CLOCK and "time" not in layout:
            layout["time"] = place + 1
        elif kind == content.TRIGGER or (is_silent and not kind):
            layout["markers"] = place + 1
        elif kind is None:
            layout["channels"][names[place][:20] or f"ch{place + 1}"] = place + 1
    return layout
