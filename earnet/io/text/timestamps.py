"""From jittery timestamps to a sampling rate and the place of each row on a regular grid."""

import re

import numpy as np
import pandas as pd
import scipy  # each part loads at its first use, which speeds up the start

from earnet.support.errors import EarnetError

RATE_RANGE = (32.0, 20_000.0)  # Hz; narrower than a factor of 1000, so it tells s from ms
TICKS_PER_SECOND = (1.0, 1e3, 1e6, 1e9)
UNIX_SECONDS = (5e8, 5e9)
CONTEXT = 256  # rows on each side of a jump; more than any burst holds
SHORT_SPAN, LONGEST_BURST, PROBED = 8, 200, 100_000  # rows
MAX_MISSING = 5_000_000
USUAL_RATES = np.array([rate * 2**k for rate in (50, 125, 64, 75, 220) for k in range(7)], float)
DAY = 86_400
TIME_OF_DAY = re.compile(
    r"(?:^|[ T])([0-9]{1,2})[:.]([0-9]{2})[:.]([0-9]{2})(?:[.,:]([0-9]+))?"
    r" ?(?:([AaPp])\.?[Mm]\.?)?$"
)


def sample_positions(stamps: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, float]:
    """Give each row's sample number, skipping over gaps, and the period in the stamps' unit.

    `stamps`, their line numbers `lines` and the sample numbers are all `(rows,)`.

    Rows often arrive in bursts, late or rounded, so a jump counts as a gap only when every row
    after it is later than every row before it would predict.
    """
    rows = np.arange(len(stamps))
    elapsed = stamps - stamps[0]
    period = _typical_period(_without_long_gaps(elapsed))
    if period <= 0:
        raise EarnetError("its timestamps do not increase. Sort the rows by time, or set sfreq.")

    steps = np.diff(elapsed)
    if steps.min() > period / 2 and steps.max() < 1.5 * period:  # as most files are, and quicker
        every = slice(None, None, 1 + len(rows) // PROBED)
        return rows, float(np.polyfit(rows[every], elapsed[every], 1)[0])

    lateness = elapsed / period - rows
    forward, backward = _jumps(lateness), _jumps(-lateness)
    step_back = np.flatnonzero((backward > 0.5) & (steps < 0))
    if len(step_back):
        raise EarnetError(
            f"time runs backwards at line {lines[step_back[0] + 1]}. "
            "Split the file there, or sort its rows by time."
        )
    is_gap = (forward > 0.5) & (np.diff(lateness) > 0.5)
    stretch = np.concatenate([[0], np.cumsum(is_gap)])
    fresh = np.diff(elapsed, append=np.inf) > period / 4  # of a burst, only the last row is

    def means(values: np.ndarray) -> np.ndarray:
        return np.bincount(stretch, values * fresh) / np.bincount(stretch, fresh)

    spread = (rows - means(rows)[stretch]) * fresh
    if fresh.mean() < 0.1 and fresh[stretch == 0].sum() > 3:  # the first burst may have lain ready
        fresh[fresh.argmax()] = False
        fresh[-1] &= (steps == 0).mean() < 0.9 or fresh[
            stretch == stretch[-1]
        ].sum() < 4  # cut short
        spread = (rows - means(rows)[stretch]) * fresh
    if spread.any():  # the least-squares slope shared by all stretches between gaps
        period = float(spread @ elapsed / (spread @ spread))
    missing = np.maximum(np.diff(means(elapsed / period - rows)).round(), 0)
    if missing.sum() > max(MAX_MISSING, len(rows)):
        line = lines[np.flatnonzero(is_gap)[missing.argmax()] + 1]
        raise EarnetError(f"time jumps too far at line {line} to fill. Split the file there.")
    return rows + np.concatenate([[0], np.cumsum(missing)]).astype(int)[stretch], period


def sampling_rate(stamps: np.ndarray, period: float, ticks_per_second: float | None) -> float:
    """Give the rate in Hz, from `(rows,)` timestamps and the sample period in their unit.

    It is a whole number where the timestamps cannot tell it from one.
    """
    for ticks in [ticks_per_second] if ticks_per_second else _possible_units(stamps, period):
        rate = ticks / period
        if RATE_RANGE[0] <= rate <= RATE_RANGE[1]:
            jitter = min(float(np.diff(stamps[:PROBED]).std()) / period, 10)
            tolerance = 5e-4 + jitter / len(stamps)  # clocks disagree by a few hundred ppm
            whole = float(round(rate)) if abs(round(rate) - rate) <= tolerance * rate else rate
            return usual_rate(rate, tolerance) or whole
    raise EarnetError(
        f"it has {(ticks_per_second or 1) / period:.3g} rows a second, which is not raw EEG "
        f"({RATE_RANGE[0]:g} to {RATE_RANGE[1]:g} Hz). Export the raw samples, or set sfreq."
    )


def usual_rate(rate: float, tolerance: float) -> float | None:
    """The rate of common amplifiers that this one is within the share `tolerance` of."""
    nearest = USUAL_RATES[np.abs(USUAL_RATES / rate - 1).argmin()]
    return float(nearest) if abs(nearest / rate - 1) <= tolerance else None


def burst_period(stamps: np.ndarray, counted: np.ndarray) -> float:
    """Give the period of counted samples that were stamped as they arrived, in the stamps' unit.

    `stamps` and their sample numbers `counted` are `(rows,)`. With too few bursts it is NaN.

    Only a burst's last row is stamped on time, and the first burst may have lain in a buffer.
    """
    steps = np.diff(stamps, append=np.inf)
    ends = np.flatnonzero(steps > (stamps[-1] - stamps[0]) / len(stamps) / 4)[1:-1]
    if len(ends) < 3:
        return np.nan
    lag = max(1, min(len(ends) // 3, 20 * CONTEXT))
    early, late = ends[:-lag], ends[lag:]
    return float(np.median((stamps[late] - stamps[early]) / (counted[late] - counted[early])))


def lost_samples(counter: np.ndarray) -> np.ndarray:
    """Count the samples lost after each row, `(rows - 1,)`, by a counter `(rows,)` that may wrap.

    All are zero if it does not count samples.
    """
    steps = np.diff(counter)
    odd = steps[steps != 1]  # as a rule they are its wraps, which are all alike
    is_plain = len(odd) < 0.1 * len(steps) and (odd == counter.min() - counter.max()).all()
    if is_plain and (not len(odd) or (counter.min() == 0 and counter.max() == 255)):
        return np.zeros(len(steps), int)
    if not np.isfinite(steps).all() or np.abs(steps).max() > MAX_MISSING:
        return np.zeros(len(steps), int)
    least, most = counter.min(), counter.max()
    wrap = 256 if 200 < most < 256 else 2**16 if 65_000 < most < 2**16 else most + 1 - min(1, least)
    stride = max(1, np.median(steps))
    steps = np.where(
        steps >= 0, steps, steps % wrap if wrap <= 1024 or wrap == 2**16 else 2 * stride
    )
    lost = (steps // stride - 1).clip(min=0).astype(int)
    # A Ganglion's, for one, numbers packets of two.
    return lost * (np.count_nonzero(lost | (steps == 0)) < 0.2 * len(lost))


def times_of_day(texts: pd.Series) -> np.ndarray:
    """Give `(rows,)` seconds since the first day began, running on past midnight.

    A text that is no time of day gives NaN.
    """
    parts = texts.astype(str).str.strip().str.extract(TIME_OF_DAY.pattern)
    hours, minutes, seconds = (parts[k].astype(float).to_numpy() for k in range(3))
    half = parts[4].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    total = 3600 * hours + 60 * minutes + seconds + ("0." + parts[3].fillna("0")).astype(float)
    total = np.where((minutes < 60) & (seconds < 61), total, np.nan)
    return total + DAY * np.cumsum(np.diff(total, prepend=total[:1]) < -DAY / 2)


def _possible_units(stamps: np.ndarray, period: float) -> list[float]:
    """Give the ticks in a second that `(rows,)` timestamps may be written in."""
    for ticks in TICKS_PER_SECOND:
        if UNIX_SECONDS[0] < stamps[0] / ticks < UNIX_SECONDS[1] and period < 10 * ticks:
            return [ticks]
    if abs(period - 1) < 0.05:
        raise EarnetError(
            "its time column steps by 1, which could be samples, milliseconds or seconds (not "
            "raw EEG). Set sfreq, or name the column 'time_ms'."
        )
    return list(TICKS_PER_SECOND)


def _without_long_gaps(elapsed: np.ndarray) -> np.ndarray:
    """Close up the steps of `(rows,)` times that no burst could explain, to estimate the period."""
    span = min(CONTEXT, len(elapsed) // 4)
    if not span:
        return elapsed
    every = slice(None, None, 1 + len(elapsed) // PROBED)
    period = np.quantile(elapsed[span:][every] - elapsed[:-span][every], 0.25) / span
    steps = np.diff(elapsed)
    if period <= 0 or not (is_long := steps > 3 * CONTEXT * period).any():
        return elapsed
    return np.r_[0, np.where(is_long, period, steps).cumsum()]


def _typical_period(elapsed: np.ndarray) -> float:
    """Estimate the sample period from the `(rows,)` times since the first row, in their unit.

    It is taken over spans that average bursts and rounding, unless the rows between gaps show a
    shorter one.
    """
    overall = _median_period(elapsed, min(len(elapsed) // 4, 4 * CONTEXT))
    steps = np.diff(elapsed[:PROBED])
    near = _median_period(elapsed[:PROBED], SHORT_SPAN)
    if len(steps) < 4 * SHORT_SPAN or not 0 < near < 1.05 * overall:
        return overall
    least = steps[steps > 0].min()
    is_rounded = abs(np.log10(least) - round(np.log10(least))) < 0.01 and least > near / 2
    is_usual = np.abs(steps - near) <= max(0.6 * near, 1.01 * least * is_rounded)
    if is_usual.mean() < 0.7 or overall < 1.003 * (between := float(steps[is_usual].mean())):
        return overall
    # Rows that are stamped as a burst arrives are close together too, but at no amplifier's rate.
    rates = [[ticks / period for ticks in TICKS_PER_SECOND] for period in (between, overall)]
    fits_between, fits_overall = (
        any(rate < 4200 and usual_rate(rate, 0.005) for rate in by_unit) for by_unit in rates
    )
    are_runs_long = np.mean(steps > 10 * near) < 1 / LONGEST_BURST
    if fits_between and (not fits_overall or are_runs_long or between > 0.4 * overall):
        return between
    return between if not fits_overall and 0.25 < between / overall < 0.98 else overall


def _median_period(elapsed: np.ndarray, span: int) -> float:
    """Give the median period of `(rows,)` times, measured over `span` rows at a time."""
    span = max(1, min(span, len(elapsed) - 1))
    every = slice(None, None, 1 + len(elapsed) // PROBED)
    return float(np.median(elapsed[span:][every] - elapsed[:-span][every])) / span


def _jumps(lateness: np.ndarray) -> np.ndarray:
    """Give the jump in the `(rows,)` lateness between each two rows, `(rows - 1,)` in samples.

    A jump is the least lateness after them minus the greatest before.
    """
    after = scipy.ndimage.minimum_filter1d(lateness, CONTEXT, origin=-CONTEXT // 2, mode="nearest")
    before = scipy.ndimage.maximum_filter1d(
        lateness, CONTEXT, origin=CONTEXT // 2 - 1, mode="nearest"
    )
    jumps = after[1:] - before[:-1]
    # The first and last few rows cannot show whether a small jump lasts.
    for edge in (jumps[:16], jumps[-16:]):
        edge[edge < 16] = 0
    # Nor can the first or last few packets beside a long gap.
    is_beside = scipy.ndimage.maximum_filter1d(jumps > CONTEXT, CONTEXT // 2)
    jumps[is_beside & (jumps < 16)] = 0
    return jumps
