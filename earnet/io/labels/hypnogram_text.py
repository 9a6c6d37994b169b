"""The layouts of a hypnogram in text: a stage a line, or a table with times or epoch numbers."""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.errors import EarnetError
from earnet.io.labels.stages import stage_of
from earnet.io.text.small_table import DURATION, ONSET, TITLE_LINES, body, numbers, plain, text_rows
from earnet.io.text.table import NUMBER

# Column names in order of preference, with whether such a column holds nothing but stages.
STAGE_COLUMNS = {
    r"(sleep)?(stages?|staging)|scor(ing|er?)\d*|hypno(gram)?|labels?": True,
    r"trialtype|description|annotation|event|value": False,
}
COUNTER = r"epoch(s|number|no|nr|index)?|index"


def read_stage_rows(path: Path, epoch: float) -> tuple[pd.DataFrame, bool]:
    """`onset_s`, `duration_s` and `text` by line number, and whether all must be stages."""
    rows = text_rows(path)
    titles = takewhile(lambda n: not stage_of(rows[n][-1]), list(rows)[:TITLE_LINES])
    header = next((n for n in titles if _stage_column(path, rows[n])), None)
    names = [plain(name) for name in rows[header]] if header else []
    cells = body(path, rows, header or 0)
    if cells.empty:
        raise EarnetError(f"{path} holds no sleep stage. Write one stage a line.")
    if header:
        column, only_stages = _stage_column(path, rows[header]) or (0, True)
    else:
        names, column, only_stages = _guess_names(path, cells, epoch), cells.shape[1] - 1, True

    def column_of(pattern: str, default: np.ndarray) -> np.ndarray:
        found = [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]
        return numbers(path, cells[found[0]], pattern == DURATION) if found else default

    counter = column_of(COUNTER, np.arange(len(cells)))
    onsets = column_of(ONSET, epoch * (counter - min(1, counter[0])))
    columns = {"onset_s": onsets, "duration_s": column_of(DURATION, np.zeros(len(cells)))}
    return pd.DataFrame(columns | {"text": cells[column].astype(str)}), only_stages


def _stage_column(path: Path, row: list[str]) -> tuple[int, bool] | None:
    """If the row is a header: where its stages stand, and whether only stages do."""
    if any(NUMBER.fullmatch(cell) for cell in row):
        return None
    for pattern, only_stages in STAGE_COLUMNS.items():
        found = [index for index, name in enumerate(row) if re.fullmatch(pattern, plain(name))]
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
        steps = np.diff(numbers(path, cells[0]))
        if cells.shape[1] == 2 and (steps == 1).all():
            return ["epoch", "stage"]
        if (steps > 0.9 * epoch).all():
            return ["onset", "stage"] if cells.shape[1] == 2 else ["onset", "duration", "stage"]
    raise EarnetError(
        f"{path} has several columns and no header that names the stages. Write one stage a "
        "line, or add a header such as 'onset,duration,stage'."
    )
