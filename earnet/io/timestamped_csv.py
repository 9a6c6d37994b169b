"""CSV with a row a sample: a time column, a column a channel, and optional marker columns."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from earnet.errors import EarnetError, warn
from earnet.io.table import MISSING, Table, read_table
from earnet.io.timestamps import sample_positions, sampling_rate
from earnet.io.units import VOLTS, unit_name

TIME = re.compile(
    r"(?:(?:unix|lsl)[ _]?)?(?:time[ _]?stamps?|times?|t|seconds)"
    r"(?:[ _]*[(\[]?(?P<unit>s|sec|seconds|ms|us|ns)[)\]]?)?",
    re.IGNORECASE,
)
TICKS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
MARKER = re.compile(r"(marker|event|trigger|stim|annotation)s?[ _]?(\d*|channel)", re.IGNORECASE)
WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([mun\u00b5\u03bc]?V)[)\]]", re.IGNORECASE)


def read_csv(path: Path, unit: str | None, sfreq: float | None, default_unit: str) -> mne.io.Raw:
    table = read_table(path)
    names = list(table.cells.columns)
    time_names = [name for name in names if TIME.fullmatch(name)]
    marker_names = [name for name in names if MARKER.fullmatch(name)]
    positions, sfreq = _timing(table, time_names[0] if time_names else None, sfreq)

    channels = {}
    for name in names:
        if name in time_names + marker_names:
            continue
        if (values := table.numbers(name)) is None:
            warn(f"{path}: column '{name}' holds no numbers and was left out.")
            continue
        match = WITH_UNIT.fullmatch(name)
        channel, stated = (match[1], unit_name(match[2])) if match else (name, default_unit)
        channels[name if channel in channels else channel] = values, VOLTS[unit or stated]
    if not channels:
        raise EarnetError(f"{path} has no channel columns, only {', '.join(names)}. Add them.")

    volts = np.full((len(channels), positions[-1] + 1), np.nan)
    for row, (values, scale) in zip(volts, channels.values(), strict=True):
        row[positions] = scale * values
    raw = mne.io.RawArray(volts, mne.create_info(list(channels), sfreq, "eeg"), verbose="error")
    for name in marker_names:
        first, last, texts = _markers(table, name)
        held = np.where(last > first, positions[last] + 1 - positions[first], 0)
        raw.annotations.append(positions[first] / sfreq, held / sfreq, texts)
    return raw


def _timing(table: Table, name: str | None, sfreq: float | None) -> tuple[np.ndarray, float]:
    if len(table.cells) < 2:
        raise EarnetError(f"{table.path} has fewer than 2 rows. Give a whole recording.")
    if name is None:
        if sfreq is None:
            raise EarnetError(
                f"{table.path} has no time column. Name it 'timestamp' or 'time', or set sfreq."
            )
        return np.arange(len(table.cells)), sfreq

    stamps, ticks = _stamps(table, name)
    try:
        if sfreq and np.ptp(stamps) == 0:
            return np.arange(len(stamps)), sfreq
        positions, period = sample_positions(stamps, table.cells.index.to_numpy())
        sfreq = sfreq or sampling_rate(stamps, period, ticks)
    except EarnetError as error:
        raise EarnetError(f"{table.path}: {error}") from None
    if gaps := np.count_nonzero(np.diff(positions) > 1):
        seconds = (positions[-1] + 1 - len(positions)) / sfreq
        warn(f"{table.path}: {gaps} gap(s) in time, {seconds:.3g} s in all, were filled with NaN.")
    return positions, sfreq


def _stamps(table: Table, name: str) -> tuple[np.ndarray, float | None]:
    """The time column, and its ticks per second where the file states them."""
    stated = TIME.fullmatch(name)
    ticks = TICKS[stated["unit"].lower()] if stated and stated["unit"] else None
    stamps = table.numbers(name)
    if stamps is None:
        moments = pd.to_datetime(table.cells[name], format="ISO8601", errors="coerce", utc=True)
        stamps, ticks = (moments - moments.min()).dt.total_seconds().to_numpy(), 1.0
    if not np.isfinite(stamps).all():
        line = table.cells.index[~np.isfinite(stamps)][0]
        raise EarnetError(
            f"{table.path}, line {line}: column '{name}' has no readable time. "
            "Write a number, or a date such as 2024-01-31 12:00:00.004."
        )
    return stamps, ticks


def _markers(table: Table, name: str) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """First row, last row and text of each run of equal cells that are neither empty nor 0."""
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
