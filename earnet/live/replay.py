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
        self.sfreq = float(raw.info["sfreq"])

    def __iter__(self) -> Iterator[Chunk]:
        marks = markers(self.raw)
        bad = np.isin(self.channels, self.raw.info["bads"])
        cuts = pd.DataFrame(
            {"onset_s": breaks(self.raw) / self.sfreq, "duration_s": 0.0, "text": BREAK}
        )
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
            samples = self.raw.get_data(None, start, stop)
            samples[bad] = np.nan
            until = stop / self.sfreq if stop < self.raw.n_times else np.inf
            due = int(marks["onset_s"].searchsorted(until, side="right"))
            yield Chunk(samples, notes[given:due])
            start = stop
            given = due
