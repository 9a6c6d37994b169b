"""From a table's timestamps and counter to each row's sample."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from earnet.io.reading import Clock, Stamps
from earnet.io.text.small_table import plain
from earnet.io.text.table import Table
from earnet.io.text.timestamps import (
    CONTEXT,
    MAX_MISSING,
    TIME_OF_DAY,
    lost_samples,
    sample_positions,
    sampling_rate,
    times_of_day,
)
from earnet.support.errors import EarnetError


class Timing(NamedTuple):
    positions: np.ndarray  # each row's sample number
    sfreq: float
    clock: Clock | None = None  # to align another device by
    stamps: Stamps | None = None  # to place events by


def timing_of(table: Table, name: str | None, ticks: float | None, sfreq: float | None) -> Timing:
    """`name` is the time column, and `ticks` its steps in a second, if they are stated."""
    if len(table.cells) < 2:
        raise EarnetError(f"{table.path} has fewer than 2 rows. Give a whole recording.")
    if name is None:
        if sfreq is None:
            raise EarnetError(
                f"{table.path} has no time column. Name it 'timestamp' or 'time', or set sfreq."
            )
        return Timing(np.arange(len(table.cells)), sfreq)

    stamps, ticks, origin, day = _stamps(table, name, ticks)
    try:
        if sfreq and np.ptp(stamps) == 0:
            return Timing(np.arange(len(stamps)), sfreq)
        positions, period = sample_positions(stamps, table.cells.index.to_numpy())
        sfreq = sfreq or sampling_rate(stamps, period, ticks)
    except EarnetError as error:
        raise EarnetError(f"{table.path}: {error}") from None
    ticks = ticks or 1000.0 ** round(np.log10(period * sfreq) / 3)
    every = slice(None, None, 1 + len(stamps) // 100_000)
    lateness = np.mean(stamps[every] - stamps[0] - period * positions[every])
    start = (stamps[0] + lateness) / ticks
    stamped = Stamps(start + (origin if day is None else day), ticks / (period * sfreq), ticks)
    stamped = stamped._replace(column=plain(name), is_time_of_day=day is not None)
    # Times that start at zero are the file's own, and say nothing of another device's.
    clock = Clock(origin + start, period / ticks) if abs(origin + start) > 1 else None
    return Timing(positions, sfreq, clock, stamped)


def with_skips(table: Table, name: str | None, positions: np.ndarray) -> np.ndarray:
    """Add the losses that the counter `name` shows to the rows' sample numbers, `(rows,)`.

    A counter shows the losses that timestamps are too coarse for, unless it wrapped in one.
    """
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


def _stamps(
    table: Table, name: str, ticks: float | None
) -> tuple[np.ndarray, float | None, float, float | None]:
    """Give the time column `(rows,)`, its ticks, its zero in Unix time and as a time of day."""
    stamps = table.numbers(name)
    origin = 0.0
    day = None
    column = table.cells[name]
    if stamps is None and TIME_OF_DAY.match(str(column.iloc[0]).strip()):
        stamps = times_of_day(column)
        ticks = 1.0
        day = 0.0
    elif stamps is None:
        moments = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        stamps = (moments - moments.min()).dt.total_seconds().to_numpy()
        ticks = 1.0
        origin = moments.min().timestamp() if moments.notna().any() else 0.0
        written = times_of_day(column.iloc[:1])[0] - stamps[0]  # NaN where it has a time zone
        day = float(written) if np.isfinite(written) else None
    if not np.isfinite(stamps).all():
        line = table.cells.index[~np.isfinite(stamps)][0]
        raise EarnetError(
            f"{table.path}, line {line}: column '{name}' has no readable time. "
            "Write a number, or a time such as 12:00:00.004, with or without its date."
        )
    return stamps, ticks, origin, day
