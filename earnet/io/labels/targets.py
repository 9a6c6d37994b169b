"""A number for each trial, such as a rating. A recording holds it as a marker: `rating=3.5`."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from earnet.io.labels.markers import markers
from earnet.io.text.small_table import decimals, plain


def mark_targets(
    raw: mne.io.BaseRaw,
    name: str,
    onsets: Sequence[float] | np.ndarray,
    durations: Sequence[float] | np.ndarray,
    values: Sequence[float] | np.ndarray,
) -> None:
    """Add a marker for each trial's value.

    `onsets`, `durations` and `values` are `(trials,)`. Times are in seconds, and onsets count from
    the first sample.
    """
    texts = [f"{name}={float(value)!r}" for value in values]
    raw.annotations.append(np.add(onsets, raw.first_time), durations, texts)


def is_target(texts: pd.Series, name: str) -> pd.Series:
    return texts.map(lambda text: "=" in text and plain(text.rpartition("=")[0]) == plain(name))


def marked_targets(raw: mne.io.BaseRaw, name: str) -> pd.DataFrame:
    """`onset_s`, `duration_s` and `value` of each trial; NaN for one that has no number."""
    trials = markers(raw)
    trials = trials[is_target(trials["text"], name).astype(bool)].drop_duplicates()
    values = decimals(trials.pop("text").map(lambda text: text.rpartition("=")[2]))
    return trials.assign(value=values).reset_index(drop=True)
