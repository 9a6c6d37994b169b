"""The base of a datamodule whose trials have a number, such as a rating, and no class."""

import mne
import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.spans import label_runs
from earnet.data.spec import TARGET
from earnet.errors import EarnetError


class ContinuousData(StudyData):
    """The card's `labels` maps each marker to its number, unless a subclass defines `targets`.

    Consecutive trials of one number form a block, and no fold divides a block.
    """

    def targets(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.Series:
        """The number of each of a recording's trials; NaN for one that has none."""
        numbers = pd.to_numeric(trials["label"], errors="coerce")
        if numbers.isna().any():
            raise EarnetError(
                f"labels maps a marker to '{trials['label'][numbers.isna()].iloc[0]}'. For a "
                "continuous target, map each to a number, as in {low: 1, high: 2.5}."
            )
        return numbers

    def pass_band(self, sfreq: float) -> list[float]:
        return self.band or [1.0, min(45.0, 0.45 * sfreq)]

    def classes(self) -> list[str]:
        return []

    def check_labels(self) -> None:
        if not self.labels:
            raise EarnetError("labels must name the markers that begin trials. Add it to the card.")

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        numbers = pd.Series(self.targets(trials, raw), trials.index, float)
        numbers = numbers.where(np.isfinite(numbers))
        return trials.assign(**{TARGET: numbers}, trial=label_runs(trials.assign(label=numbers)))

    def class_indices(self, table: pd.DataFrame) -> np.ndarray:
        if table[TARGET].nunique() < 2:
            raise EarnetError(f"Every trial has the same target. {self.label_hint()}Check labels.")
        return np.where(self.has_target(table), 0, -1)

    def has_target(self, trials: pd.DataFrame) -> pd.Series:
        return trials[TARGET].notna()
