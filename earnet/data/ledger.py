"""The record of a study's signal: what each window was like, and what was left out when."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.data.cutter import Cut, Cutter
from earnet.data.quality.faults import Fault, Faults
from earnet.data.surroundings import Surroundings
from earnet.io.cards.dataset import Recording
from earnet.io.labels.clocks import first_moment
from earnet.io.reading import origin

WATCHED = "watched"  # the windows' column that holds their place in the ledger
COLUMNS = ["onset_s", "duration_s", "channel", "cause", "reason"]
PLACE = ["subject", "session", "run", "recording"]


class Extent(NamedTuple):
    began: datetime | None
    seconds: float
    sfreq: float
    is_in_order: bool


class Ledger:
    def __init__(self) -> None:
        self.electrodes: list[str] = []
        self.extents: dict[str, Extent] = {}  # by recording
        self.n_bridged = 0
        self._watched: list[np.ndarray] = []
        self._surroundings: list[Surroundings] = []
        self.left_out: list[pd.DataFrame] = []

    def add(
        self,
        recording: Recording,
        raw: mne.io.BaseRaw,
        spans: pd.DataFrame,
        cutter: Cutter,
        cuts: Sequence[Cut],
        surroundings: Surroundings,
    ) -> np.ndarray:
        """Enter one recording, and give each span's value for `WATCHED`, `(spans,)`.

        The value is -1 for a span that is unusable.
        """
        self.electrodes = cutter.channels
        self.n_bridged += cutter.notes.n_bridged
        self.extents[recording.name] = Extent(
            first_moment(raw), raw.n_times / cutter.sfreq, cutter.sfreq, origin(raw).is_in_order
        )
        if len(table := left_out(spans, cutter.channels, [(cut.fault, cut.dead) for cut in cuts])):
            self.left_out.append(table)
        usable = np.array([cut.watched is not None for cut in cuts], bool)
        places = np.where(usable, len(self._watched) + usable.cumsum() - 1, -1)
        self._watched += [cut.watched for cut in cuts if cut.watched is not None]
        self._surroundings.append(Surroundings(*(part[usable] for part in surroundings)))
        return places

    def surroundings(self, rows: pd.DataFrame) -> Surroundings:
        """Give those of these rows of the table."""
        parts = zip(*self._surroundings, strict=True)
        return Surroundings(*(np.concatenate(part)[rows[WATCHED].to_numpy()] for part in parts))

    def rates(self, rows: pd.DataFrame) -> np.ndarray:
        """Give the rate in Hz at which each of these rows was recorded, `(windows,)`."""
        return rows["recording"].map(lambda name: self.extents[name].sfreq).to_numpy(float)

    def watched(self, rows: pd.DataFrame) -> np.ndarray:
        """Give what `Watch` gave for these rows of the table, `(windows, electrodes, columns)`."""
        return np.array([self._watched[place] for place in rows[WATCHED].to_numpy()])


def left_out(
    spans: pd.DataFrame,
    electrodes: Sequence[str],
    window_faults: Sequence[tuple[Fault | None, Faults]],
) -> pd.DataFrame:
    """A row for each window that was left out, and for each electrode left out of another.

    `channel` is empty for a whole window. The spans' place and label are kept, if they have them.
    """

    def entries() -> Iterator[tuple[int, str, str, str]]:
        for place, (fault, dead) in enumerate(window_faults):
            by_channel = (
                {"": fault} if fault else {electrodes[row]: dead[row] for row in sorted(dead)}
            )
            yield from ((place, channel, *fault) for channel, fault in by_channel.items())

    rows = pd.DataFrame(entries(), columns=["place", *COLUMNS[2:]])
    known = spans.filter([*PLACE, "label", *COLUMNS[:2]]).iloc[rows.pop("place").to_numpy(int)]
    return pd.concat([known.reset_index(drop=True), rows], axis=1)
