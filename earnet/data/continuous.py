"""The base of a datamodule whose trials have a number, such as a rating, and no class."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.spans import label_runs
from earnet.data.spec import TARGET
from earnet.io.cards.dataset import Recording
from earnet.io.labels.columns import SHORTEST_TRIAL
from earnet.io.labels.markers import apply_window, marked_trials, markers
from earnet.io.labels.targets import is_target, marked_targets
from earnet.support.errors import EarnetError

MOST_CUES = 20


class ContinuousData(StudyData):
    """The base of a datamodule whose trials have a number, such as a rating, in place of a class.

    The card's `target` names a column of the events table that gives each trial its number. Failing
    that, `labels` maps each marker to its number, or a subclass defines `targets`. Consecutive
    trials of one number form a block, and no fold divides a block.

    Args:
        lead: seconds kept before each window, in which filters settle.
        band: the pass band `[low, high]` in Hz; by default 1 to 45.
        **source: as for `StudyData`.

    Examples:
        >>> class LogTimes(earnet.ContinuousData):
        ...     def targets(self, trials, raw):
        ...         return np.log(super().targets(trials, raw))
    """

    _cues: frozenset[str] = frozenset()

    def trials(self, recording: Recording, raw: mne.io.BaseRaw) -> pd.DataFrame:
        """With `target`, each row that has a number; of those that `labels` names, if any."""
        if not (target := self.card.target):
            return super().trials(recording, raw)
        rows = marked_targets(raw, target)
        events = markers(raw)
        if rows["value"].isna().all():
            self.leave_out(recording.name, f"No events table gives it a {target}; see events.")
        if labels := self.labels_of(recording):
            rows = rows[rows["onset_s"].isin(marked_trials(raw, labels, None)["onset_s"])]
        self.marker_texts -= {*events["text"][is_target(events["text"], target).astype(bool)]}
        rated = rows.dropna()
        self._cues |= (
            set(events["text"][events["onset_s"].isin(rated["onset_s"])]) & self.marker_texts
        )
        if count := len(rows) - len(rated):
            self.leave_out(recording.name, f"{count} event(s) have no {target}.", quietly=True)
        if self.card.window is None and rated["duration_s"].max() < SHORTEST_TRIAL:
            raise EarnetError(
                f"The events of {recording.name} have no duration. Set window: [start, stop] in "
                "the card, in seconds from each event."
            )
        trials = apply_window(rated.reset_index(drop=True), self.card.window).assign(label=target)
        return self.checked_trials(trials, recording, raw)

    def setup(self, stage: str | None = None) -> None:
        """A decoder then knows the markers that begin trials, though the card names none."""
        super().setup(stage)
        if not self.labels and len(self._cues) <= MOST_CUES:
            self.spec = replace(self.spec, labels={text: text for text in sorted(self._cues)})

    def targets(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.Series:
        """Give the number of each of a recording's trials, `(trials,)`; NaN if it has none."""
        if self.card.target:
            return trials["value"]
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
        if not self.labels and not self.card.target:
            raise EarnetError("labels must name the markers that begin trials. Add it to the card.")

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        numbers = pd.Series(self.targets(trials, raw), trials.index, float)
        numbers = numbers.where(np.isfinite(numbers))
        return trials.assign(**{TARGET: numbers}, trial=label_runs(trials.assign(label=numbers)))

    def class_indices(self, table: pd.DataFrame) -> np.ndarray:
        """Give 0 for each window that has a target, and -1 for the others, `(windows,)`."""
        if table[TARGET].nunique() < 2:
            raise EarnetError(f"Every trial has the same target. {self.label_hint()}Check labels.")
        return np.where(self.has_target(table), 0, -1)

    def has_target(self, trials: pd.DataFrame) -> pd.Series:
        return trials[TARGET].notna()
