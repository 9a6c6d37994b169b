"""CSV with a row a sample: a time column, a column a channel, and optional marker columns."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from earnet.errors import EarnetError, warn
from earnet.io.formats import headsets
from earnet.io.labels.breaks import after_gaps, mark_breaks
from earnet.io.labels.triggers import trigger_runs
from earnet.io.reading import Clock, Reading, new_raw, on_grid, refuse_if_wide
from earnet.io.text.table import (
    MISSING,
    NUMBER,
    Table,
    find_header,
    head_lines,
    parse_rows,
    split_line,
)
from earnet.io.text.timestamps import (
    CONTEXT,
    MAX_MISSING,
    TIME_OF_DAY,
    lost_samples,
    sample_positions,
    sampling_rate,
    times_of_day,
)
from earnet.io.units import VOLTS, unit_name

TIME = re.compile(
    r"(?:(?:unix|lsl)[ _]?)?(?:time[ _]?stamps?|times?|t|seconds)"
    r"(?:[ _]*[(\[]?(?P<unit>s|sec|seconds|ms|us|ns)[)\]]?)?",
    re.IGNORECASE,
)
TICKS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
MARKER = re.compile(
    r"(marker|event|trigger|trig|stim|annotation)s?[ _]?(\d*|channel)|"
    r"MarkerValueInt|EEG\.MarkerHardware",
    re.IGNORECASE,
)
COUNTER = re.compile(r"(EEG\.)?counter|sample[_ ]?(index|number|count(er)?)", re.IGNORECASE)
WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([mun\u00b5\u03bc]?V)[)\]]", re.IGNORECASE)


def read_csv(path: Path, text: str, reading: Reading) -> mne.io.BaseRaw:
    header_line, delimiter, names = _header(path, text, reading)
    refuse_if_wide(path, len(names))
    table = headsets.without_event_rows(parse_rows(path, text, header_line, delimiter, names))
    names = list(table.cells.columns)
    headset = headsets.recognise(names)
    time_names = [name for name in names if TIME.fullmatch(name)]
    marker_names = [name for name in names if MARKER.fullmatch(name)]
    known_rate = reading.sfreq or (headset.sfreq if headset else None)
    positions, sfreq, clock = _timing(table, time_names[0] if time_names else None, known_rate)
    positions = _with_skips(table, positions)
    if gaps := len(after_gaps(positions)):
        seconds = (positions[-1] + 1 - len(positions)) / sfreq
        warn(f"{path}: {gaps} gap(s) in time, {seconds:.3g} s in all, were filled with NaN.")

    rows, scales = {}, []
    for name in names:
        if name in time_names + marker_names:
            continue
        if (values := table.numbers(name)) is None:
            if not headset:
                warn(f"{path}: column '{name}' holds no numbers and was left out.")
            continue
        match = WITH_UNIT.fullmatch(name)
        channel, stated = (match[1], unit_name(match[2])) if match else (name, reading.default_unit)
        rows[name if channel in rows or channel in names else channel] = values
        scales.append(VOLTS[reading.unit or stated])
    if not rows:
        raise EarnetError(f"{path} has no channel columns, only {', '.join(names)}. Add them.")
    eeg = [name for name in rows if headset.is_eeg(name)] if headset else None
    raw = new_raw(on_grid(list(rows.values()), positions, scales), list(rows), sfreq, clock, eeg)
    add_markers(raw, table, marker_names, positions)
    return mark_breaks(raw, after_gaps(positions))


def _with_skips(table: Table, positions: np.ndarray) -> np.ndarray:
    """A counter shows the losses that timestamps are too coarse for, unless it wrapped in one."""
    name = next(filter(COUNTER.fullmatch, table.cells), None)
    counter = table.numbers(name) if name else None
    if counter is None or not (lost := lost_samples(counter)).any():
        return positions
    if lost.sum() > max(MAX_MISSING, len(lost)):
        raise EarnetError(f"{table.path}: '{name}' jumps too far to fill. Split the file there.")
    by_time = np.diff(positions) - 1
    # Bursts can show a loss some rows away from where the counter does; it must count only once.
    for row in np.flatnonzero(by_time):
        near = slice(max(0, row - CONTEXT // 8), row + CONTEXT // 8)
        if lost[near].any():
            rest = by_time[row] - lost[near].sum()
            by_time[row] = 0
            lost[near][lost[near].argmax()] += rest if rest > np.ptp(counter) / 2 else 0
    return np.r_[0, np.cumsum(1 + lost + by_time)]


def add_markers(raw: mne.io.BaseRaw, table: Table, names: list[str], positions: np.ndarray) -> None:
    for name in names:
        first, last, texts = _markers(table, name, raw.info["sfreq"])
        held = np.where(last > first, positions[last] + 1 - positions[first], 0)
        raw.annotations.append(
            positions[first] / raw.info["sfreq"], held / raw.info["sfreq"], texts
        )


def _header(path: Path, text: str, reading: Reading) -> tuple[int, str, list[str]]:
    """Given the rate, a file of nothing but numbers has channels named from 1."""
    delimiter, cells = split_line(next(filter(None, head_lines(text)), ""))
    if headsets.is_neurosity(cells):
        return 0, delimiter, headsets.NEUROSITY
    if reading.sfreq and cells and all(map(NUMBER.fullmatch, cells)):
        return 0, delimiter, [str(number) for number in range(1, len(cells) + 1)]
    return find_header(path, text)


def _timing(
    table: Table, name: str | None, sfreq: float | None
) -> tuple[np.ndarray, float, Clock | None]:
    if len(table.cells) < 2:
        raise EarnetError(f"{table.path} has fewer than 2 rows. Give a whole recording.")
    if name is None:
        if sfreq is None:
            raise EarnetError(
                f"{table.path} has no time column. Name it 'timestamp' or 'time', or set sfreq."
            )
        return np.arange(len(table.cells)), sfreq, None

    stamps, ticks, origin = _stamps(table, name)
    try:
        if sfreq and np.ptp(stamps) == 0:
            return np.arange(len(stamps)), sfreq, None
        positions, period = sample_positions(stamps, table.cells.index.to_numpy())
        sfreq = sfreq or sampling_rate(stamps, period, ticks)
    except EarnetError as error:
        raise EarnetError(f"{table.path}: {error}") from None
    ticks = ticks or 1000.0 ** round(np.log10(period * sfreq) / 3)
    start = origin + (stamps[0] + np.mean(stamps - stamps[0] - period * positions)) / ticks
    # Times that start at zero are the file's own, and say nothing of another device's.
    return positions, sfreq, Clock(start, period / ticks) if abs(start) > 1 else None


def _stamps(table: Table, name: str) -> tuple[np.ndarray, float | None, float]:
    """The time column, its ticks per second if stated, and the Unix time that it counts from."""
    stated = TIME.fullmatch(name)
    ticks = TICKS[stated["unit"].lower()] if stated and stated["unit"] else None
    stamps, origin = table.numbers(name), 0.0
    if stamps is None and TIME_OF_DAY.match(str(table.cells[name].iloc[0]).strip()):
        stamps, ticks = times_of_day(table.cells[name]), 1.0
    elif stamps is None:
        moments = pd.to_datetime(table.cells[name], format="ISO8601", errors="coerce", utc=True)
        stamps, ticks = (moments - moments.min()).dt.total_seconds().to_numpy(), 1.0
        origin = moments.min().timestamp() if moments.notna().any() else 0.0
    if not np.isfinite(stamps).all():
        line = table.cells.index[~np.isfinite(stamps)][0]
        raise EarnetError(
            f"{table.path}, line {line}: column '{name}' has no readable time. "
            "Write a number, or a time such as 12:00:00.004, with or without its date."
        )
    return stamps, ticks, origin


def _markers(table: Table, name: str, sfreq: float) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """First row, last row and text of each run of equal cells that are neither empty nor 0."""
    if table.cells[name].dtype.kind in "fi":
        numbers = np.nan_to_num(table.cells[name].to_numpy(float), posinf=0, neginf=0)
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
