"""A recording, played as if it were live."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.decoders.stream import Marker
from earnet.io.labels.breaks import BREAK, breaks
from earnet.io.labels.markers import markers

TICK, FULL_SPEED_CHUNK = 0.02, 10.0  # seconds


class Chunk(NamedTuple):
    samples: np.ndarray  # (channels, times); it may be empty, so that a stop is noticed
    markers: list[Marker]


class Replay:
    """At real speed, a chunk holds all that has come due, as a live source's would."""

    unit = "V"

    def __init__(self, raw: mne.io.BaseRaw, real_speed: bool) -> None:
        self.raw = raw
        self.real_speed = real_speed
        self.channels = raw.ch_names
        self.breaks = breaks(raw)
        self.sfreq = float(raw.info["sfreq"])

    def __iter__(self) -> Iterator[Chunk]:
        marks = markers(self.raw)
        bad = np.isin(self.channels, self.raw.info["bads"])
        cuts = pd.DataFrame({"onset_s": self.breaks / self.sfreq, "duration_s": 0.0, "text": BREAK})
        marks = (
            pd.concat([marks, cuts]).sort_values("onset_s", kind="stable") if len(cuts) else marks
        )
        notes = list(marks[["onset_s", "text", "duration_s"]].itertuples(index=False, name=None))
        began = time.perf_counter()
        start = 0
        given = 0
        while start < self.raw.n_times:
            stop = start + round(FULL_SPEED_CHUNK * self.sfreq)
            if self.real_speed:
                time.sleep(TICK)
                stop = max(start + 1, int((time.perf_counter() - began) * self.sfreq))
            stop = min(stop, self.raw.n_times)
            # A device says nothing during a gap, and so a gap comes whole, with its break.
            if (resumes := self._end_of_gap(stop)) > stop:
                if self.real_speed:
                    yield Chunk(np.empty((len(self.channels), 0)), [])
                    continue
                stop = resumes
            samples = self.raw.get_data(None, start, stop)
            samples[bad] = np.nan
            until = stop / self.sfreq if stop < self.raw.n_times else np.inf
            due = int(marks["onset_s"].searchsorted(until, side="right"))
            yield Chunk(samples, notes[given:due])
            start = stop
            given = due

    def _end_of_gap(self, stop: int) -> int:
        """Give the break that ends the gap in which the sample before `stop` lies, or else 0."""
        for resumes in self.breaks[self.breaks > stop][:1]:
            ends = (self.raw.get_data(None, sample - 1, sample) for sample in (stop, resumes))
            if all(np.isnan(samples).all() for samples in ends):
                return int(resumes)
        return 0
