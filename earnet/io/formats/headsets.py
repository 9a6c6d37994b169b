"""The CSV exports of consumer headsets, in which few of the columns are EEG."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from earnet.io.text.small_table import plain
from earnet.io.text.table import MISSING, NUMBER, Table


class Headset(NamedTuple):
    telltale: str  # a column that only this export has
    eeg: str  # a pattern for its EEG columns
    sfreq: float | None = None  # where the file has no times

    def is_eeg(self, name: str) -> bool:
        return re.fullmatch(self.eeg, name, re.IGNORECASE) is not None


MIND_MONITOR = Headset("RAW_TP9", r"RAW[_ ].+")
HEADSETS = {
    "Mind Monitor": MIND_MONITOR,
    "EmotivPRO": Headset("EEG.Counter", r"EEG\.[A-Z][A-Za-z]{0,2}(\d\d?h?|z)"),
    "Unicorn": Headset("Validation Indicator", r"EEG ?\d", 250.0),
}
NEUROSITY = ["counter", *map(str, range(1, 9)), "marker", "timestamp"]


def recognise(names: Sequence[str]) -> Headset | None:
    for headset in HEADSETS.values():
        if _spelt(headset.telltale, names) and any(map(headset.is_eeg, names)):
            return headset
    return None


def _spelt(name: str, names: Iterable[str]) -> str | None:
    """That column's name, whatever a spreadsheet has made of its case and spaces."""
    return next((own for own in names if plain(own) == plain(name)), None)


def is_neurosity(cells: Sequence[str]) -> bool:
    """Its first row. The file has no header, and does not say where its electrodes lay."""
    if len(cells) < len(NEUROSITY) or any(cells[len(NEUROSITY) :]):
        return False
    are_numbers = all(NUMBER.fullmatch(cell) or cell in MISSING for cell in cells[1:9])
    patterns = {0: r"\d+([.,]0*)?", 10: r"\d{13}([.,]\d*)?"}
    return are_numbers and all(re.fullmatch(form, cells[n]) for n, form in patterns.items())


def without_event_rows(table: Table) -> Table:
    """Mind Monitor gives each event a row. The user's own markers move to the next sample."""
    cells, eeg = table.cells, [name for name in table.cells if MIND_MONITOR.is_eeg(str(name))]
    if not _spelt(MIND_MONITOR.telltale, eeg):
        return table
    elements = _spelt("Elements", cells)
    samples = cells.drop(columns=elements or [])
    if len(samples.columns) > len(eeg) + 2:  # with other sensors, a bare time is an event too
        samples = samples[samples.notna().sum(axis=1) > 1]
    if not elements:
        return replace(table, cells=samples)
    texts = cells[elements].dropna().astype(str)
    samples = samples[~samples.index.isin(texts.index) | samples[eeg].notna().any(axis=1)]
    texts = texts[~texts.str.startswith("/muse/")]  # blinks and jaw clenches, as the band saw them
    marker = np.full(len(samples) + 1, "", dtype=object)
    marker[np.searchsorted(samples.index, texts.index)] = texts.to_numpy()
    return replace(table, cells=samples.assign(marker=pd.Series(marker[:-1], samples.index)))
