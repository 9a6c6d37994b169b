"""Tile spans of time with windows, and find where a decoder decides in a recording."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from earnet.data.spec import Spec
from earnet.io.labels.breaks import breaks
from earnet.io.labels.columns import SHORTEST_TRIAL
from earnet.io.labels.markers import marked_trials
from earnet.io.labels.trial_checks import why_misread
from earnet.io.reading import origin
from earnet.io.sound.soundtrack import STIMULUS, talker_rows
from earnet.support.errors import EarnetError, one_of, positive

MOST_WINDOWS = 2_000_000  # in a recording
SHORTEST_STEP, LONGEST = 0.001, 86_400  # seconds


def checked_step(step: float, sfreq: float) -> float:
    """Seconds between windows, which are no fewer than a sample takes."""
    if positive("step", step, at_most=LONGEST) < SHORTEST_STEP:
        raise EarnetError(f"step must be from {SHORTEST_STEP} to {LONGEST} seconds, not {step:g}.")
    return max(float(step), 1 / sfreq)


def whole_recording(raw: mne.io.BaseRaw) -> pd.DataFrame:
    return pd.DataFrame({"onset_s": [0.0], "duration_s": [raw.n_times / raw.info["sfreq"]]})


def tile(
    spans: pd.DataFrame, duration: float, step: float, margins: Sequence[float] | None = None
) -> pd.DataFrame:
    """The whole windows that fit in each span within its margins, with its other columns."""
    before, after = margins or (0, 0)
    room = spans["duration_s"].to_numpy() - before - after
    counts = np.floor((room - duration) / step + 1e-6) + 1
    if (count := counts.clip(min=0).sum()) > MOST_WINDOWS:
        raise EarnetError(
            f"Windows every {step:g} s would number {count:,.0f} in one recording, and the limit "
            f"is {MOST_WINDOWS:,}. Give a longer step or data.length, or a shorter window."
        )
    windows = spans.loc[spans.index.repeat(counts.clip(min=0).astype(int))]
    offsets = before + step * windows.groupby(level=0).cumcount().to_numpy()
    windows = windows.assign(onset_s=windows["onset_s"] + offsets, duration_s=duration)
    return windows.reset_index(drop=True)


def fitting_length(trials: pd.DataFrame, longest: float) -> float:
    """Of windows that nine in ten of these trials can hold, in quarters of a second."""
    shortest = round(trials["duration_s"].quantile(0.1, "lower"), 2) // 0.25 * 0.25
    return min(longest, max(0.25, float(shortest)))


def trial_spans(trials: pd.DataFrame, spec: Spec, step: float | None) -> pd.DataFrame:
    """The windows of marked trials."""
    if spec.step is not None:
        return tile(trials, spec.duration, step or spec.step, spec.margins)
    instant = trials["duration_s"] < SHORTEST_TRIAL
    return trials.assign(duration_s=trials["duration_s"].mask(instant, spec.duration))


def delayed(trials: pd.DataFrame, seconds: float) -> pd.DataFrame:
    return trials.assign(onset_s=trials["onset_s"] + seconds) if seconds else trials


def heard_spans(raw: mne.io.BaseRaw) -> pd.DataFrame:
    """The stretches in which the stimulus plays."""
    is_heard = np.isfinite(talker_rows(raw, [STIMULUS])[0])
    edges = np.flatnonzero(np.diff(is_heard, prepend=False, append=False)) / raw.info["sfreq"]
    lengths = (edges[1::2] - edges[::2]).round(9)
    return pd.DataFrame({"onset_s": edges[::2], "duration_s": lengths})


def between_breaks(raw: mne.io.BaseRaw) -> pd.DataFrame:
    edges = np.r_[0, breaks(raw), raw.n_times] / raw.info["sfreq"]
    return pd.DataFrame({"onset_s": edges[:-1], "duration_s": np.diff(edges).round(9)})


def epoch_trials(
    epochs: pd.DataFrame, tmin: float, window: Sequence[float] | None, marked: pd.DataFrame
) -> pd.DataFrame:
    """The epochs whose event is among the `marked` trials, or else all.

    A trial is the card's `window` about the event, as far as the epoch holds it.
    """
    start, stop = window or (0.0, np.inf)
    seconds = epochs["duration_s"].max()
    first, last = max(0, start - tmin), min(seconds, stop - tmin)
    first, last = (first, last) if last - first >= SHORTEST_TRIAL else (0, seconds)
    if len(marked):
        numbers = epochs["onset_s"].searchsorted(marked["onset_s"] - start + 1e-4) - 1
        epochs = epochs.iloc[numbers].set_axis(marked.index).assign(label=marked["label"])
    return epochs.assign(onset_s=epochs["onset_s"] + first, duration_s=last - first)


def with_duration(spec: Spec, duration: float | None) -> Spec:
    """Windows of another length, which start where those of training did."""
    if duration is None:
        return spec
    if spec.step is not None:
        raise EarnetError(f"This decoder needs windows of {spec.duration:g} s. Leave duration out.")
    start = spec.window[0] if spec.window else 0.0
    duration = positive("duration", duration, at_most=LONGEST)
    if duration < SHORTEST_TRIAL:
        raise EarnetError(f"duration must be at least {SHORTEST_TRIAL} seconds, not {duration:g}.")
    return replace(spec, duration=duration, window=[start, start + duration])


def decision_spans(
    raw: mne.io.BaseRaw, name: str, spec: Spec, windows: str, step: float | None
) -> pd.DataFrame:
    """Where a decoder decides in a new recording, as `Decoder.predict` describes."""
    one_of("windows", windows, ["auto", "markers", "sliding"])
    if step is not None:
        step = checked_step(step, raw.info["sfreq"])
    tmin = origin(raw).tmin
    wholes = whole_recording(raw) if tmin is None else between_breaks(raw)
    if windows == "markers" or (windows == "auto" and step is None):
        trials = delayed(marked_trials(raw, spec.labels, spec.window), spec.marker_delay)
        lasts = raw.n_times / raw.info["sfreq"]
        start = spec.window[0] if spec.window else None
        if tmin is None and (reason := why_misread(trials, lasts, start)):
            raise EarnetError(f"{name}: {reason} To decide without markers, set windows=sliding.")
        if tmin is not None:
            trials = epoch_trials(wholes, tmin, spec.marker_window, trials)
        elif spec.talkers:
            trials = heard_spans(raw)
        if len(trials := trial_spans(trials, spec, step)):
            return trials
        if windows == "markers":
            raise EarnetError(
                f"{name} has no trial marked {', '.join(spec.labels)}. Set windows=sliding."
            )
    spans = tile(wholes, spec.duration, step or spec.step or spec.duration)
    if spans.empty:
        what = name if tmin is None else f"Each epoch of {name}"
        raise EarnetError(
            f"{what} lasts {wholes['duration_s'].max():.3g} s, and a decision needs "
            f"{spec.duration:g} s. Give a longer recording."
        )
    return spans


def label_runs(trials: pd.DataFrame) -> pd.Series:
    """For each of a recording's trials, the number of the first in its run of one label.

    Such a run is one block. Its trials share their drift and noise, which would give their label
    away if a fold divided them.
    """
    runs = trials["label"].ne(trials["label"].shift()).cumsum()
    return trials["trial"].groupby(runs).transform("first")
