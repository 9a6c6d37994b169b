"""What the BIDS files beside a recording say of its channels and events."""

from pathlib import Path

import mne
import numpy as np

from earnet.io.channels import find_channel
from earnet.io.labels.breaks import BREAK
from earnet.io.labels.events import add_events
from earnet.io.labels.markers import is_bad
from earnet.io.reading import Reading
from earnet.io.text.small_table import body, text_rows
from earnet.support.errors import EarnetError, warn

KINDS = {"TRIG": "stim", "EEG": "eeg", "REF": "eeg", "": None, "N/A": None}  # any other is misc
Channels = dict[str, tuple[str | None, bool]]  # by name: its kind in MNE, and whether it is bad


def sidecar_of(path: Path, suffix: str) -> Path | None:
    """Find a recording's `events` or `channels` table, beside it or inherited from above."""
    import mne_bids  # slow to import

    place = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
    table = place.find_matching_sidecar(suffix, ".tsv", on_error="ignore")
    return Path(table) if table else None


def listed_channels(path: Path) -> Channels:
    """Read the `channels.tsv` of a recording, if it has one."""
    if not (table := sidecar_of(path, "channels")) or not (rows := text_rows(table)):
        return {}
    header = next(iter(rows))
    cells = body(table, rows, header).set_axis(rows[header], axis=1)
    if "name" not in cells:
        raise EarnetError(f"{table} has no column 'name'. Add it, as BIDS asks.")
    cells = cells.reindex(columns=["name", "type", "status"], fill_value="")
    return {
        name: (KINDS.get(kind.upper(), "misc"), status.lower() == "bad")
        for name, kind, status in cells.to_numpy()
    }


def apply_channels(raw: mne.io.BaseRaw, channels: Channels, path: Path) -> None:
    """Set the channels' kinds and mark the bad ones, by name and so in any order."""
    places = {name: find_channel(name, raw.ch_names) for name in channels}
    if absent := [name for name, place in places.items() if place is None]:
        warn(f"{path}: its channels.tsv lists {', '.join(absent[:8])}, which the file lacks.")
    listed = {raw.ch_names[k]: channels[name] for name, k in places.items() if k is not None}
    kinds = {name: kind for name, (kind, _) in listed.items() if kind}
    raw.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    raw.info["bads"] = [*{*raw.info["bads"], *(name for name, (_, bad) in listed.items() if bad)}]


def add_listed_events(raw: mne.io.BaseRaw, path: Path, reading: Reading) -> mne.io.BaseRaw:
    """Put the events of `events.tsv` in place of the file's, but for breaks and bad stretches."""
    if not (table := sidecar_of(path, "events")):
        return raw
    if len(text_rows(table)) > 1:
        texts = raw.annotations.description
        raw.annotations.delete(np.flatnonzero([not (t == BREAK or is_bad(t)) for t in texts]))
    return add_events(raw, table, reading.target, reading.event_columns, is_bids=True)
