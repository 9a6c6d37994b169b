"""Read a table by its layout. What the layout leaves out is found by names, or else by content."""

import re
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from earnet.io import content
from earnet.io.channels import find_channel
from earnet.io.labels.breaks import after_gaps, mark_breaks
from earnet.io.reading import NOT_EEG, Reading, new_raw, on_grid, origin, refuse_if_wide
from earnet.io.tables import devices, openbci, quirks
from earnet.io.tables.devices import Device
from earnet.io.tables.head import Head, find_head, first_row
from earnet.io.tables.hint import with_hint
from earnet.io.tables.layout import TICKS, Layout, place_of
from earnet.io.tables.marker_columns import add_markers
from earnet.io.tables.timing import Timing, timing_of, with_skips
from earnet.io.text.decoding import read_text
from earnet.io.text.small_table import plain
from earnet.io.text.table import Table, parse_rows
from earnet.io.units import VOLTS, unit_name
from earnet.support.errors import EarnetError, warn

TIME = re.compile(
    r"(?:(?:unix|lsl)[ _]?)?(?:time[ _]?stamps?|times?|t|seconds)"
    r"(?:[ _]*[(\[]?(?P<unit>s|sec|seconds|ms|us|ns)[)\]]?)?|time:\d+hz",
    re.IGNORECASE,
)
MARKER = re.compile(
    r"(marker|event|trigger|trig|stim|annotation)s?[ _]?(\d*|channel)|"
    r"MarkerValueInt|EEG\.MarkerHardware",
    re.IGNORECASE,
)
COUNTER = re.compile(r"(EEG\.)?counter|sample[_ ]?(index|number|count(er)?)", re.IGNORECASE)
WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([mun\u00b5\u03bc]?V)[)\]]", re.IGNORECASE)
ANY_TABLE = Device("", {}, is_sure=False)


class Roles(NamedTuple):
    """Columns, by their names in the parsed table."""

    time: str | None
    counter: str | None
    markers: list[str]
    channels: dict[str, str] | None  # by the channel's name; None: all the other columns


def read_table_file(path: Path, reading: Reading) -> mne.io.BaseRaw:
    if not reading.layout and openbci.is_sd_card(path):
        return openbci.read_sd_card(path, reading)
    text = read_text(path)
    if layout := reading.layout or _usual_layout(path, text, reading):
        return _read(path, text, reading, Device("layout", layout))
    if openbci.is_openbci(text):
        return openbci.read_openbci(path, text, reading)
    if openbci.is_brainflow(text):
        return openbci.read_brainflow(path, text, reading)
    cells = first_row(text)[1]
    if path.suffix.lower() == ".easy":
        return _read(path, text, reading, devices.enobio(path, cells))
    boards = devices.brainflow_boards(cells)
    try:
        return _read(path, text, reading, devices.by_first_row(cells) or [*boards, None][0], boards)
    except EarnetError as error:
        raise with_hint(error, text) from None


def _usual_layout(path: Path, text: str, reading: Reading) -> Layout | None:
    """The training card's, unless this file's own header names channels that it would rename."""
    if not (layout := reading.usual_layout):
        return None
    try:
        names = find_head(path, text, {}).names
    except EarnetError:
        return layout
    renamed = [new for new, old in layout.get("channels", {}).items() if new != str(old)]
    is_named = renamed and all(find_channel(name, names) is not None for name in renamed)
    return None if is_named and not layout.get("scale") else layout


def _read(
    path: Path,
    text: str,
    reading: Reading,
    device: Device | None,
    boards: list[Device] | None = None,
) -> mne.io.BaseRaw:
    head = find_head(path, text, device.layout if device else {})
    refuse_if_wide(path, len(head.names))
    device = device or devices.by_header(head.names) or ANY_TABLE
    table = parse_rows(
        path,
        text,
        head.line,
        head.delimiter,
        head.names,
        lambda n: plain(n) in quirks.EVENT_COLUMNS,
    )
    table = quirks.without_event_rows(table, device) if device.name == "Mind Monitor" else table
    roles = _roles(table, head, device.layout)
    timing = _timing(table, roles, device, reading)
    if boards:
        device = devices.board_at(boards, timing.sfreq)
        roles = _roles(table, head, device.layout)
    if (
        not reading.sfreq
        and device.sfreq
        and abs(timing.sfreq / device.sfreq - 1) < devices.NEAR_RATE
    ):
        pace = timing.stamps and timing.stamps.pace * timing.sfreq / device.sfreq
        timing = timing._replace(
            sfreq=device.sfreq, stamps=timing.stamps and timing.stamps._replace(pace=pace or 1)
        )
    positions = with_skips(table, roles.counter, timing.positions)
    if gaps := len(after_gaps(positions)):
        seconds = (positions[-1] + 1 - len(positions)) / timing.sfreq
        warn(f"{path}: {gaps} gap(s) in time, {seconds:.3g} s in all, were filled with NaN.")

    columns, rows, scales = _channels(table, roles, device, reading)
    eeg = [
        name for name in rows if device.is_eeg(name) and (device.eeg or not NOT_EEG.fullmatch(name))
    ]
    markers = roles.markers
    if not device.is_sure or (roles.channels is None and not device.eeg):
        others = _not_eeg(path, {name: rows[name] for name in eeg}, head)
        markers = markers + [columns[n] for n, kind in others.items() if kind == content.TRIGGER]
        eeg = [name for name in eeg if name not in others]
    elif roles.channels:
        eeg = [*rows]
    volts = on_grid(list(rows.values()), positions, scales)
    raw = new_raw(volts, list(rows), timing.sfreq, timing.clock, eeg)
    raw.info["temp"] = origin(raw)._replace(stamps=timing.stamps)
    add_markers(raw, table, markers, positions)
    if device.name == "OpenViBE":
        quirks.add_listed_events(raw, table)
    return mark_breaks(raw, after_gaps(positions))


def _roles(table: Table, head: Head, layout: Layout) -> Roles:
    def named(key: str, column: int | str) -> str:
        try:
            name = head.names[place_of(column, head.names, head.has_header, key)]
        except EarnetError as error:
            raise EarnetError(f"{table.path}: {error}") from None
        if name not in table.cells:
            raise EarnetError(f"{table.path}: column {column} has no name. Set header: false.")
        return name

    channels = {new: named("channels", old) for new, old in layout.get("channels", {}).items()}
    if head.has_header:  # a channel that was listed by its number keeps the header's name
        channels = {(old if new.isdecimal() else new): old for new, old in channels.items()}
    stated: dict[str, str] = {
        key: named(key, layout[key]) for key in ("time", "counter") if key in layout
    }
    markers = [named("markers", column) for column in layout.get("markers", [])]
    taken = [*channels.values(), *stated.values(), *markers]
    if len(set(taken)) < len(taken):
        raise EarnetError(f"{table.path}: the layout gives one column two roles. Keep one.")
    free = [name for name in table.cells if name not in taken]
    time, counter = (
        stated.get(key) or next(filter(form.fullmatch, free), None)
        for key, form in (("time", TIME), ("counter", COUNTER))
    )
    markers = markers if "markers" in layout else [*filter(MARKER.fullmatch, free)]
    return Roles(time, counter, markers, channels or None)


def _timing(table: Table, roles: Roles, device: Device, reading: Reading) -> Timing:
    stated = roles.time and TIME.fullmatch(roles.time)
    unit = device.layout.get("time_unit") or (stated and stated["unit"] and stated["unit"].lower())
    if roles.time is None and "time_unit" in device.layout:
        raise EarnetError(f"{table.path}: layout.time_unit needs layout.time. Give its column.")
    ticks = TICKS.get(unit, 1.0) if unit else None
    return timing_of(
        table, roles.time, ticks, reading.sfreq or (None if roles.time else device.sfreq)
    )


def _channels(
    table: Table, roles: Roles, device: Device, reading: Reading
) -> tuple[dict[str, str], dict[str, np.ndarray], list[float]]:
    """Give each channel's column and its numbers `(rows,)`, by name, and the volts in its unit."""
    names = [*table.cells]
    spent = {roles.time, *roles.markers, *filter(TIME.fullmatch, names)}
    spent |= {name for name in names if plain(name) in quirks.EVENT_COLUMNS and device.eeg}
    columns = {}
    rows = dict[str, np.ndarray]()
    scales = []
    for new, old in (roles.channels or {n: n for n in names if n not in spent}).items():
        if old == names[-1] and old.isdecimal() and rows and table.cells[old].isna().all():
            continue  # a separator ends every row
        if (values := table.numbers(old)) is None:
            if roles.channels:
                raise EarnetError(
                    f"{table.path}: channel {new} holds no numbers. Check the layout."
                )
            if not device.eeg:
                warn(f"{table.path}: column '{old}' holds no numbers and was left out.")
            continue
        match = WITH_UNIT.fullmatch(old)
        if match and new == old and match[1] not in rows and match[1] not in names:
            new = match[1]
        columns[new] = old
        rows[new] = values
        unit = reading.unit or (unit_name(match[2]) if match else reading.default_unit)
        scales.append(1e-6 * device.layout["scale"] if "scale" in device.layout else VOLTS[unit])
    if "scale" in device.layout and reading.unit not in (None, "uV"):
        if device.name == "layout":
            raise EarnetError("layout.scale gives the microvolts in a count. Leave unit out.")
        scales = [VOLTS[str(reading.unit)]] * len(rows)
    if not rows:
        raise EarnetError(
            f"{table.path} has no channel columns, only {', '.join(names)}. Add them."
        )
    return columns, rows, scales


def _not_eeg(path: Path, rows: dict[str, np.ndarray], head: Head) -> dict[str, str]:
    *others, last = rows or [""]
    # A last column of zeros is the trigger of a recording in which none was sent.
    is_silent = others and not head.has_header and last == head.names[-1] and not rows[last].any()
    known = {last: content.TRIGGER} if is_silent else {}
    return content.not_eeg(path, rows, known, " A layout overrules that.")
