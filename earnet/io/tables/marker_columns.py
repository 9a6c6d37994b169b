"""A table's marker columns, in which a value that is held over several rows is one marker."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.triggers import trigger_runs
from earnet.io.text.table import MISSING, Table


def add_markers(
    raw: mne.io.BaseRaw, table: Table, names: Sequence[str], positions: np.ndarray
) -> None:
    """Annotate `raw` from the named columns. `positions`, `(rows,)`, are the rows' samples."""
    for name in names:
        first, last, texts = _markers(table, name, raw.info["sfreq"])
        held = np.where(last > first, positions[last] + 1 - positions[first], 0)
        raw.annotations.append(
            positions[first] / raw.info["sfreq"], held / raw.info["sfreq"], texts
        )


def _markers(table: Table, name: str, sfreq: float) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Give the first row, last row and text of each run of equal cells, each as `(runs,)`.

    Cells that are empty or 0 make no run.
    """
    if table.cells[name].dtype.kind in "fi":
        numbers = table.cells[name].to_numpy(float)
        numbers = (
            numbers if (is_set := np.isfinite(numbers)).all() else np.where(is_set, numbers, 0)
        )
        first, last = trigger_runs(numbers, sfreq)
        return first, last, [f"{code:.15g}" for code in numbers[first]]
    codes, values = pd.factorize(table.cells[name])
    texts = np.array([*(_marker_text(value, table.decimal) for value in values), ""], dtype=object)
    text_codes, texts = pd.factorize(texts)
    codes = text_codes[codes]
    first = np.flatnonzero(np.diff(codes, prepend=-1))
    last = np.append(first[1:], len(codes)) - 1
    marked = texts[codes[first]] != ""
    return first[marked], last[marked], list(texts[codes[first[marked]]])


def _marker_text(value: object, decimal: str) -> str:
    text = str(value).strip()
    try:
        number = float(text.replace(decimal, "."))
    except ValueError:
        return "" if text in MISSING else text
    return f"{number:.15g}" if number and np.isfinite(number) else ""
