"""OpenBCI's boards, from its GUI (up to version 6), its SD card and BrainFlow.

They need code, since their rows are timed by a counter, and their pins by a status byte.
"""

import contextlib
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from earnet.io.channels import runs
from earnet.io.labels.breaks import after_gaps, mark_breaks
from earnet.io.reading import Clock, Reading, Stamps, new_raw, on_grid, origin, refuse_if_wide
from earnet.io.tables.marker_columns import add_markers
from earnet.io.text.table import NUMBER, Table, head_lines, parse_rows, split_line
from earnet.io.text.timestamps import (
    UNIX_SECONDS,
    burst_period,
    lost_samples,
    sample_positions,
    sampling_rate,
    times_of_day,
    usual_rate,
)
from earnet.io.units import VOLTS
from earnet.support.errors import EarnetError, warn

BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}  # by number of columns: Ganglion, Cyton, with Daisy
BOARD_RATES = {4: 200.0, 8: 250.0, 16: 125.0}  # by channels; a Wi-Fi shield doubles them in steps
SHORTEST_GAP = 0.03  # seconds; fewer lost samples than that are closed up, and spoil no window
SD_ROW = re.compile(rb"^[0-9A-F]{2}(?:(?:,[0-9A-F]{6}){8}){1,2}(?![0-9A-F.])", re.MULTILINE)
MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)  # in a count, at the Cyton's usual gain of 24
PINS_ARE_READ = 193  # as the status, which follows the three columns of motion
PINS = {"D11": 1, "D12": 2, "D13": 3, "D17": 4, "D18": 6}  # their columns, after the status


def is_openbci(text: str) -> bool:
    return re.match(r'\s*(sep=.\s*)?"?%\s*OpenBCI', text[:200]) is not None


def is_brainflow(text: str) -> bool:
    cells = _first_row(text)[1]
    if len(cells) not in BRAINFLOW_CHANNELS or not NUMBER.fullmatch(cells[0]):
        return False
    return re.fullmatch(r"\d{10}([.,]\d*)?|\d[.,]\d+[eE]\+?0?9", cells[-2]) is not None  # Unix time


def read_openbci(path: Path, text: str, reading: Reading) -> mne.io.BaseRaw:
    """Up to version 4 there are no column names: the index is first and the time last."""
    lines = head_lines(text)
    first = next((n for n, line in enumerate(lines) if re.match(r'\s*"?\d', line)), None)
    head = "\n".join(lines[:first])
    stated = re.search(r"channels\s*=\s*(\d+)", head), re.search(r"Rate\s*=\s*(\d+(\.\d+)?)", head)
    if first is None or not stated[1] or not float(stated[1][1]):
        raise EarnetError(
            f"{path} lacks its rate or its samples. Give the file as the OpenBCI GUI wrote it."
        )
    delimiter, cells = split_line(lines[first])
    n_channels = int(stated[0][1]) if stated[0] else _channels_among(cells)
    refuse_if_wide(path, n_channels)
    header = next((split_line(line)[1] for line in lines[:first] if "EXG Channel" in line), [])
    first += not any(map(_is_set, cells)) and len(cells) > 9  # a row of zeros in place of names
    rows = [split_line(line)[1] for line in lines[first:] if line.strip()] or [cells]
    # From an SD card, only some rows end with motion.
    is_ragged = not header and {len(row) for row in rows} <= {n_channels + 1, n_channels + 4}
    width = n_channels + 4 if is_ragged else len(header or rows[0])
    names = [str(place) for place in range(width)]
    if not 0 < n_channels < len(names):
        raise EarnetError(f"{path} has fewer columns than its {n_channels} channels. Repair it.")
    shortest = n_channels + 1 if is_ragged else None
    table = parse_rows(path, text, first, delimiter, names, fewest=shortest)
    stamp = names[header.index("Timestamp")] if "Timestamp" in header else names[-1]
    marker = names[header.index("Marker Channel")] if "Marker Channel" in header else None
    return _board(table, n_channels, stamp, marker, reading.sfreq or float(stated[1][1]), reading)


def read_brainflow(path: Path, text: str, reading: Reading) -> mne.io.BaseRaw:
    delimiter, cells = _first_row(text)
    names = [str(place) for place in range(len(cells))]
    table = parse_rows(path, text, 0, delimiter, names)
    return _board(
        table, BRAINFLOW_CHANNELS[len(names)], names[-2], names[-1], reading.sfreq, reading
    )


def is_sd_card(path: Path) -> bool:
    with path.open("rb") as file:
        lines = file.read(2000).splitlines()[:12]
    return sum(bool(SD_ROW.match(line)) for line in lines) > max(1, len(lines) // 2)


def read_sd_card(path: Path, reading: Reading) -> mne.io.BaseRaw:
    """Hexadecimal counts, with notes between them and the card's filling after them."""
    content = path.read_bytes().replace(b"\r", b"\n")
    rows = SD_ROW.findall(content)
    n_channels = (max(map(len, rows[:100])) - 2) // 7
    rows = [row for row in rows if len(row) == 2 + 7 * n_channels]  # the index shows any other
    digits = b"".join(rows).replace(b",", b"").decode()
    octets = np.frombuffer(bytes.fromhex(digits), np.uint8).reshape(len(rows), -1)
    triples = octets[:, 1:].reshape(len(rows), n_channels, 3).astype(np.int32)
    counts = (triples @ np.array([2**16, 2**8, 1], np.int32) + 2**23) % 2**24 - 2**23
    cells = pd.DataFrame(np.column_stack([octets[:, 0], MICROVOLTS * counts])).rename(columns=str)
    if not reading.sfreq:
        warn(
            f"{path}: an SD card states no rate. It was read at 250 Hz; set sfreq if that is wrong."
        )
    table = Table(path, cells.assign(time=np.nan), ".")
    return _board(table, n_channels, "time", None, reading.sfreq or 250.0, reading)


def _is_set(cell: str) -> bool:
    return re.fullmatch(r"[0.,]*", cell) is None


def _add_pins(raw: mne.io.BaseRaw, table: Table, n_channels: int, positions: np.ndarray) -> None:
    """Add a marker where a pin rises. `positions`, `(rows,)`, are the rows' samples.

    Under another status, or when analogue, the pins' columns hold other bytes.
    """
    names = [str(n_channels + 4 + offset) for offset in (0, *PINS.values())]
    if n_channels < 8 or len(table.cells.columns) < n_channels + 14:
        return
    if (status := table.numbers(names[0])) is None or not (
        is_read := status == PINS_ARE_READ
    ).any():
        return
    levels = table.cells[names[1:]].set_axis(list(PINS), axis=1)
    if not levels[is_read].isin([0, 1]).all(axis=None):
        return
    levels = levels.where(pd.Series(is_read, levels.index), axis=0).ffill().bfill()
    for pin, level in levels.items():
        for first, stop in runs(level.to_numpy() == 1):
            seconds = np.array([positions[first], positions[stop - 1] + 1]) / raw.info["sfreq"]
            if first:  # a pin that starts high has not risen
                raw.annotations.append(seconds[0], seconds[1] - seconds[0], pin)


def _channels_among(cells: list[str]) -> int:
    """The largest board that fits between the index and the times. Three columns may be motion."""
    numbers = [c for c in cells[1:] if NUMBER.fullmatch(c) and not re.fullmatch(r"\d{10,}\S*", c)]
    return max([count for count in BOARD_RATES if count <= len(numbers)], default=len(cells))


def _first_row(text: str) -> tuple[str, list[str]]:
    return split_line(next(filter(None, head_lines(text, 5)), "").rstrip("\t;, "))


def _board(
    table: Table,
    n_channels: int,
    stamp: str,
    marker: str | None,
    sfreq: float | None,
    reading: Reading,
) -> mne.io.BaseRaw:
    index, *rows = (table.numbers(str(place)) for place in range(n_channels + 1))
    columns = [row for row in rows if row is not None]
    if index is None or len(index) < 2 or len(columns) < n_channels or not np.isfinite(index).all():
        raise EarnetError(f"{table.path} lacks samples or their index. Give a whole recording.")
    stamps = table.numbers(stamp)
    clock = None
    times = times_of_day(table.cells[stamp]) if stamps is None else None
    stamps = _unix_seconds(stamps)
    lost = _lost_samples(table, index, stamps if times is None else times)
    counted = np.r_[0, np.cumsum(1 + lost)]
    if stamps is not None:
        every = slice(None, None, 1 + len(stamps) // 50_000)
        period, start = np.polyfit(counted[every], stamps[every] - stamps[0], 1)
        clock = Clock(stamps[0] + start, period) if period > 0 else None
    if sfreq is None:
        if stamps is None or clock is None:
            raise EarnetError(f"{table.path} has no usable timestamps. Set sfreq.")
        sfreq = _board_rate(stamps, burst_period(stamps, counted), n_channels)

    filled = np.where(lost >= SHORTEST_GAP * sfreq, lost, 0)
    if lost.any():
        warn(f"{table.path}: {lost.sum()} sample(s) were lost, and {filled.sum()} filled with NaN.")
    positions = np.r_[0, np.cumsum(1 + filled)]
    if clock:  # samples that were closed up leave the others further apart
        clock = clock._replace(period=clock.period * (len(lost) + lost.sum()) / positions[-1])
    volts = on_grid(columns, positions, [VOLTS[reading.unit or "uV"]] * n_channels)
    raw = new_raw(volts, [f"EXG Channel {n}" for n in range(n_channels)], sfreq, clock)
    if clock:
        stamped = Stamps(clock.start, 1 / (clock.period * sfreq))
        raw.info["temp"] = origin(raw)._replace(stamps=stamped)
    add_markers(raw, table, [marker] if marker else [], positions)
    _add_pins(raw, table, n_channels, positions)
    return mark_breaks(raw, after_gaps(positions))


def _board_rate(stamps: np.ndarray, period: float, n_channels: int) -> float:
    """Give the rate in Hz, from `(rows,)` timestamps and their period, both in seconds.

    A board runs at one of a few rates, and bursts of timestamps need only tell which.
    """
    if not period > 0:
        return BOARD_RATES[n_channels]
    doublings = np.clip(round(np.log2(1 / (period * BOARD_RATES[n_channels]))), 0, 7)
    rate = BOARD_RATES[n_channels] * 2.0**doublings
    if abs(rate * period - 1) > 0.01 and len(stamps) > 30 * rate:  # another maker's board?
        rate = usual_rate(1 / period, 0.002) or rate
    return rate if abs(rate * period - 1) < 0.25 else sampling_rate(stamps, period, 1)


def _unix_seconds(stamps: np.ndarray | None) -> np.ndarray | None:
    """Give `(rows,)` timestamps in seconds, or None unless they are Unix time in s or ms."""
    for ticks in (1, 1e3):
        if (
            stamps is not None
            and (UNIX_SECONDS[0] * ticks < stamps).all()
            and (stamps < UNIX_SECONDS[1] * ticks).all()
        ):
            return stamps / ticks
    return None


def _lost_samples(table: Table, index: np.ndarray, stamps: np.ndarray | None) -> np.ndarray:
    """Count the samples lost after each row but the last, `(rows - 1,)`.

    `index`, `(rows,)`, counts exactly, but wraps. `stamps`, `(rows,)` in seconds, show the longer
    gaps.
    """
    lost = lost_samples(index)
    if stamps is not None and np.diff(stamps).max() > 0.5:
        with contextlib.suppress(EarnetError):
            by_time = np.diff(sample_positions(stamps, table.cells.index.to_numpy())[0]) - 1
            lost = np.where(by_time > 100, by_time, lost)
    return lost
