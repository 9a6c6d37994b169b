"""A text table with the columns `time` and `envelope`."""

import re
from pathlib import Path

import numpy as np

from earnet.io.text.small_table import ONSET, TITLE_LINES, body, decimals, plain, seconds, text_rows
from earnet.support.errors import EarnetError

MAX_BYTES = 200_000_000


def read_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Give the times in seconds and the envelope, each as `(rows,)`."""
    rows = text_rows(path, MAX_BYTES)
    for line in list(rows)[:TITLE_LINES]:
        names = [plain(name) for name in rows[line]]
        times = [k for k, name in enumerate(names) if re.fullmatch(ONSET, name)]
        if times and names.count("envelope") == 1 and len(cells := body(path, rows, line)):
            values = decimals(cells[names.index("envelope")])
            if not np.isfinite(values).all():
                wrong = cells.index[~np.isfinite(values)][0]
                raise EarnetError(f"{path}, line {wrong} has no number for envelope. Give one.")
            return seconds(path, cells[times[0]], names[times[0]]), values
    raise EarnetError(f"{path} needs a header with 'time' and 'envelope', and rows below. Add one.")
