"""Tell noise from quiet EEG.

One window cannot show which it is: the ear's signal over a sensor's noise floor is often nearly
white. But over a run of windows its small features add up, or it changes. Noise is a long run with
one featureless spectrum, in which nothing comes and goes.
"""

from typing import Any, NamedTuple

import numpy as np

from earnet.data.quality.traits import BANDS, CENTRES, FEWEST_FRAMES, FLUCTUATION, Frames

# The kinds of an electrode's window. `oddities` finds the last three.
NONE, MAYBE_WHITE, WHITE, PINK, BRIDGED, HEARTBEAT, REPEATED = range(7)

POOLED = 120.0  # seconds of a run whose spectra are averaged
# Seconds that a run must last. Less will do after a jump, as when an earpiece falls out.
WHITE_RUN, WHITE_AFTER_JUMP, WHITE_EVERYWHERE, PINK_RUN, PINK_AFTER_JUMP = 60, 20, 10, 300, 60
SUSPECT = 4  # seconds, in less than which much EEG looks white
JUMP = 1.5  # in a band's log power
# Limits on chi-squared and z statistics: for a window to continue a run, and for the run's shape.
SAME_SPECTRUM, SAME_SWING = 35, 5.5
WHITE_BUMPS, WHITE_SWING, PINK_BENDS, PINK_SWING = 24, 3.5, 9, 1.75  # light sleep is nearly pink
LENIENT_WHITE, LENIENT_PINK = 2, 4  # times those, once a run is noise, so that it has no holes
NOISE_SWING, NOISE_SWING_SD, OVERLAP = 0.93, 0.63, 1.1  # measured on Gaussian noise, for a frame
PINK_SLOPE, BROWN_SLOPE = -0.6, -1.7  # of log power on log frequency
SENSOR_FLOOR = 0.15  # uV^2/Hz in the top band, under which quiet EEG can be as steady as noise


class Run(NamedTuple):
    """The current run of windows with a steady spectrum. Each array has a row for each channel."""

    seconds: np.ndarray  # 0 for a dead channel
    power: np.ndarray  # (channels, bands), pooled
    swing: np.ndarray  # the mean z-score of its windows' fluctuation
    jumped: np.ndarray  # whether it began with a jump, or with the recording
    is_new: np.ndarray  # whether it began with this window


def kinds_of_noise(
    measured: Any, plan: Frames, seconds: float, intervals: Any, past: Any
) -> tuple[Any, Any]:
    """Give each channel's kind of noise, `(windows, channels)`, and the `past` for the next call.

    Args:
        measured: the traits of the next windows, `(windows, channels, traits)`.
        seconds: their duration.
        intervals: the seconds since the window before each, `(windows,)`. Windows may overlap.
        past: each channel's run so far, `(channels, 4 + bands)`; zeros at the start.
    """
    powers, swings, alive, weights = evidence_of(measured, plan)
    runs = [Run(past[:, 0], past[:, 4:], past[:, 1], past[:, 2] > 0, past[:, 2] > 0)]
    with np.errstate(divide="ignore", invalid="ignore"):  # the first run has no power yet
        for window in zip(
            powers, swings, alive, np.minimum(intervals, seconds).tolist(), strict=True
        ):
            runs.append(continued(runs[-1], *window, seconds, weights))
    whole = Run(*map(np.stack, zip(*runs[1:], strict=True)))
    kinds = [past[:, 3]]
    for begins, stays, is_new in zip(
        *kinds_of(whole, seconds, weights, plan), whole.is_new, strict=True
    ):
        # A run that was noise in the window before is held to the lenient limits.
        kinds.append(np.where((kinds[-1] >= WHITE) & (stays >= WHITE) & ~is_new, stays, begins))
    last = runs[-1]
    columns = np.stack([last.seconds, last.swing, np.where(last.jumped, 1.0, 0.0), kinds[-1]], 1)
    return 1.0 * np.stack(kinds[1:]), np.concatenate([columns, last.power], 1)


def evidence_of(measured: np.ndarray, plan: Frames) -> tuple[np.ndarray, ...]:
    """Give what the traits `(windows, channels, traits)` show about noise.

    That is the bands' powers, `(windows, channels, bands)` in uV^2/Hz; the z-score of their swing
    and a mask of what is alive, each `(windows, channels)`; and each band's degrees of freedom,
    `(bands,)`.
    """
    swings = np.nan_to_num(measured[..., FLUCTUATION] - NOISE_SWING)
    return (
        np.exp(np.nan_to_num(measured[..., BANDS])),
        swings * (plan.n_frames**0.5 / NOISE_SWING_SD),
        ~np.isnan(measured[..., BANDS]).all(-1),
        np.nan_to_num(plan.spectra) * plan.n_frames / OVERLAP,
    )


def continued(
    run: Run,
    power: np.ndarray,
    swing: np.ndarray,
    alive: np.ndarray,
    unseen: float,
    seconds: float,
    weights: np.ndarray,
) -> Run:
    """Add a window, which goes on with a run if a likelihood ratio test finds the same spectrum.

    `power` is `(channels, bands)` in uV^2/Hz, `swing` and `alive` are `(channels,)`, and `weights`
    is `(bands,)`. The window lasts `seconds`, of which `unseen` are new.
    """
    past = np.minimum(run.seconds, POOLED)[:, None] / seconds
    change = np.log(power / run.power)
    pooled = np.log((past + power / run.power) / (past + 1))
    deviance = ((past + 1) * pooled - change) @ (2 * weights)
    is_first = run.seconds == 0
    is_new = (deviance > SAME_SPECTRUM) | (swing > SAME_SWING) | is_first
    jumped = np.where(is_new, is_first | (np.max(np.abs(change), axis=1) > JUMP), run.jumped)
    lasted = np.where(is_new, seconds, run.seconds + unseen)
    share = np.where(is_new, 1, unseen / np.minimum(lasted, max(POOLED, seconds)))
    power = (1 - share)[:, None] * run.power + share[:, None] * power
    return Run(lasted * alive, power, run.swing + share * (swing - run.swing), jumped, is_new)


def kinds_of(
    runs: Run, seconds: float, weights: np.ndarray, plan: Frames
) -> tuple[np.ndarray, np.ndarray]:
    """Say what each run is, by the limits for noise to begin, and by those for it to go on.

    The arrays of `runs` are stacked over windows, and `weights` is `(bands,)`. Both results are
    `(windows, channels)`.
    """
    count = np.minimum(runs.seconds, POOLED) / seconds
    upper = weights * (CENTRES[0] < CENTRES)
    shape = np.log(runs.power)
    shape -= (shape @ upper / upper.sum())[..., None]
    shape = np.maximum(
        shape, np.where(CENTRES[0] < CENTRES, -np.inf, 0)
    )  # a device may filter band 0
    octaves = np.log(CENTRES) - np.log(CENTRES) @ upper / upper.sum()
    slope = shape @ (upper * octaves) / (upper @ octaves**2)
    bends = count * (np.square(shape - slope[..., None] * octaves) @ upper)
    bumps = count * (np.square(shape) @ weights)
    swing = runs.swing * np.sqrt(count)
    alive = runs.seconds > 0
    loud = runs.power[..., -1] > SENSOR_FLOOR
    sloped = (
        alive & (plan.n_frames >= FEWEST_FRAMES) & (slope < np.where(loud, PINK_SLOPE, BROWN_SLOPE))
    )
    # Under 1, a run is within the limits.
    white = np.where(alive, np.maximum(bumps / WHITE_BUMPS, swing / WHITE_SWING), np.inf)
    pink = np.where(sloped, np.maximum(bends / PINK_BENDS, swing / PINK_SWING), np.inf)

    everywhere = (((white < 1) & loud) | ~alive).all(-1, keepdims=True)
    soon = np.where(everywhere, WHITE_EVERYWHERE, WHITE_AFTER_JUMP)
    long_white = runs.seconds * min(seconds, 1) >= np.where(runs.jumped, soon, WHITE_RUN)
    suspect = MAYBE_WHITE * (runs.seconds >= SUSPECT)
    long_pink = runs.seconds >= np.where(runs.jumped, PINK_AFTER_JUMP, PINK_RUN)
    begins = np.where(
        white < 1, np.where(long_white, WHITE, suspect), PINK * ((pink < 1) & long_pink)
    )
    return begins, np.where(white < LENIENT_WHITE, WHITE, PINK * (pink < LENIENT_PINK))
