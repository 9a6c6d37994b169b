"""The CSV exports of consumer headsets, in which few of the columns are EEG."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from earnet.io.text.table import NUMBER, Table


class Headset(NamedTuple):
    telltale: str  # a column that only this export has
    eeg: str  # a pattern for its EEG columns
    sfreq: float | None = None  # where the file has no times


HEADSETS = {
    "Mind Monitor": Headset("RAW_TP9", r"RAW_.+"),
    "EmotivPRO": Headset("EEG.Counter", r"EEG\.[A-Z][A-Za-z]{0,2}(\d\d?h?|z)"),
    "Unicorn": Headset("Validation Indicator", r"EEG ?\d", 250.0),
}
NEUROSITY = ["counter", *map(str, range(1, 9)), "marker", "timestamp"]


def recognise(names: Sequence[str]) -> Headset | None:
    for headset in HEADSETS.values():
        if headset.telltale in names and any(re.fullmatch(headset.eeg, name) for name in names):
            return headset
    return None


def is_neurosity(cells: Sequence[str]) -> bool:
    """Its first row. The file has no header, and does not say where its electrodes lay."""
    if len(cells) != len(NEUROSITY) or not all(map(NUMBER.fullmatch, cells[:9])):
        return False
    return cells[0].isdecimal() and re.fullmatch(r"\d{13}([.,]\d*)?", cells[-1]) is not None


def without_event_rows(table: Table) -> Table:
    """Mind Monitor gives each event a row. The user's own markers move to the next sample."""
    cells = table.cells
    if "Elements" not in cells or "RAW_TP9" not in cells:
        return table
    is_event = (cells["Elements"].notna() & cells["RAW_TP9"].isna()).to_numpy()
    samples, texts = (
        cells[~is_event].drop(columns="Elements"),
        cells["Elements"].dropna().astype(str),
    )
    texts = texts[~texts.str.startswith("/muse/")]  # blinks and jaw clenches, as the band saw them
    marker = np.full(len(samples) + 1, "", dtype=object)
    marker[np.searchsorted(samples.index, texts.index)] = texts.to_numpy()
    return replace(table, cells=samples.assign(marker=pd.Series(marker[:-1], samples.index)))
