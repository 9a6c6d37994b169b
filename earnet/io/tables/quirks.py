"""What no layout can describe: Mind Monitor's event rows, and OpenViBE's lists of events."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.clocks import stamps_of
from earnet.io.tables.devices import Device
from earnet.io.text.small_table import decimals, plain
from earnet.io.text.table import Table
from earnet.support.errors import EarnetError

EVENT_COLUMNS = ("eventid", "eventdate", "eventduration")


def without_event_rows(table: Table, device: Device) -> Table:
    """Mind Monitor gives each event a row. The user's own markers move to the next sample."""
    cells = table.cells
    eeg = [name for name in table.cells if device.is_eeg(str(name))]
    elements = next((name for name in cells if plain(name) == "elements"), None)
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


def add_listed_events(raw: mne.io.BaseRaw, table: Table) -> None:
    """A row of OpenViBE's lists its events with colons between, each with its own exact time."""
    names = {plain(name): name for name in table.cells}
    columns = table.cells[[names[key] for key in EVENT_COLUMNS if key in names]]
    for line, row in columns.dropna(subset=names["eventid"]).iterrows():
        codes, *times = (pd.Series(str(cell).strip().split(":")) for cell in row.fillna("0"))
        onsets, durations = decimals(times[0]), decimals(times[-1]) * (len(times) > 1)
        if len(onsets) != len(codes) or not np.isfinite(onsets).all():
            raise EarnetError(f"{table.path}, line {line}: an event lacks its date. Repair it.")
        durations = np.nan_to_num(durations) if len(durations) == len(codes) else 0 * onsets
        texts = codes.str.replace(r"[.,]0+$", "", regex=True).tolist()
        stamps = stamps_of(raw)
        raw.annotations.append(stamps.onsets(onsets) if stamps else onsets, durations, texts)
