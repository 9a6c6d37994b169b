"""Blocks of trials in windows, without the trials that reaction times show to be unattended."""

from dataclasses import replace
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.source import OF_SLEEP
from earnet.data.spans import fitting_length, label_runs
from earnet.io.labels.markers import marked_trials
from earnet.support.errors import positive

FALSE_START = 0.1
LAPSE_SDS = 3
LEAST_WAIT = 1.0  # seconds in which a response counts even if the next trial has begun
STIMULUS_SLACK = 0.5  # seconds after a trial in which its stimulus may come


class BlockData(StudyData):
    """Consecutive trials of one class form a block, and no strict fold divides a block.

    Args:
        length: of a window, in seconds. With None, it is `longest_window`, or as short as the
            first recording's trials.
        stimulus, response: the markers that give reaction times, where a recording has them.
    """

    unused_keys: ClassVar[tuple[str, ...]] = OF_SLEEP
    default_band = (1.0, 45.0)
    longest_window: float | None = None  # None requires a `length`

    def __init__(self, length: float | None, stimulus: str, response: str, **shared: Any) -> None:
        super().__init__(**shared)
        self._length_is_open = length is None
        self._length = positive("data.length", self.longest_window if length is None else length)
        self.tiling = (self._length, self._length)
        self.events = {str(stimulus): "stimulus", str(response): "response"}

    def pass_band(self, sfreq: float) -> list[float]:
        return self.band or [self.default_band[0], min(self.default_band[1], 0.45 * sfreq)]

    def describe_trials(self, trials: pd.DataFrame, raw: mne.io.BaseRaw) -> pd.DataFrame:
        if self._length_is_open and len(trials):
            length = fitting_length(trials, self._length)
            self.tiling = (length, length)
            self.spec = replace(self.spec, step=length)
            self._length_is_open = False
        return trials.assign(
            cue=trials["trial"],
            trial=label_runs(trials),
            reaction_s=reaction_times(trials, marked_trials(raw, self.events, None)),
        )

    def setup(self, stage: str | None = None) -> None:
        """False starts and lapses were not attended, so they are neither learned nor scored."""
        super().setup(stage)
        table = self.windows.table
        for subject, trials in table.drop_duplicates("cue").groupby("subject", sort=False):
            times = trials["reaction_s"]
            answered = times[np.isfinite(times)]
            lapses = np.isinf(times) | (times > answered.mean() + LAPSE_SDS * answered.std())
            for kind, unattended in {"false start": times < FALSE_START, "lapse": lapses}.items():
                if unattended.any():
                    table.loc[table["cue"].isin(trials["cue"][unattended]), "class_index"] = -1
                    note = f"{unattended.sum()} trial(s) left out: {kind}."
                    self.leave_out(f"subject {subject}", note, quietly=True)


def reaction_times(trials: pd.DataFrame, events: pd.DataFrame) -> list[float]:
    """From each trial's first stimulus to its first response, which may come before it.

    NaN without a stimulus, or if the recording logs no responses; infinite without a response.
    """
    stimuli, responses = (
        events["onset_s"][events["label"] == kind].to_numpy() for kind in ("stimulus", "response")
    )
    starts = trials["onset_s"].to_numpy()
    times = []
    earliest = -np.inf  # a response answers one stimulus only
    for start, duration in zip(starts, trials["duration_s"], strict=True):
        shown = stimuli[(stimuli >= start) & (stimuli <= start + duration + STIMULUS_SLACK)]
        if not len(shown) or not len(responses):
            times.append(np.nan)
            continue
        next_trial = min(starts[starts > start], default=np.inf)
        deadline = max(next_trial, shown[0] + LEAST_WAIT)
        answers = responses[(responses >= start) & (responses > earliest) & (responses < deadline)]
        times.append(answers[0] - shown[0] if len(answers) else np.inf)
        earliest = answers[0] if len(answers) else earliest
        stimuli = stimuli[stimuli > shown[0]]
    return times
