"""Whole recordings in windows, with no labels."""

from typing import Any

import mne
import numpy as np
import pandas as pd
import torch

from earnet.data.datamodule import StudyData
from earnet.data.fingerprints import fingerprints
from earnet.data.on_disk import DiskRows
from earnet.data.source import OF_SLEEP
from earnet.data.spans import whole_recording
from earnet.data.windows import Windows
from earnet.io.cards.dataset import Recording
from earnet.simulate.vigilance import vigilance_simulator
from earnet.support.errors import positive

FEW_RECORDINGS = 4
PARTS = 4


class UnlabelledData(StudyData):
    """Markers and the card's `labels` play no part."""

    unused_keys = (*OF_SLEEP, "labels", "window", "target", "marker_delay")
    simulate = vigilance_simulator()

    def __init__(self, length: float, **shared: Any) -> None:
        super().__init__(**shared)
        self.tiling = (positive("data.length", length),) * 2
        self.seen: list[np.ndarray] = []  # each recording's fingerprints
        self._store = DiskRows()
        self.shrink_with(self._to_disk)

    def setup(self, stage: str | None = None) -> None:
        """The windows lie in a temporary file, since a corpus may be larger than memory."""
        super().setup(stage)
        self.windows = Windows(self.windows.table, [*self._store.tensor()])

    def _to_disk(self, windows: Windows) -> Windows:
        if len(windows):
            self._store.append(torch.stack(windows.signals))
        return Windows(windows.table, [torch.empty(0)] * len(windows))

    def pass_band(self, sfreq: float) -> list[float]:
        return self.band or [1.0, min(45.0, 0.45 * sfreq)]

    def class_names(self, labels: dict[str, str]) -> dict[str, str]:
        return {}

    def check_labels(self) -> None:
        pass

    def trials(self, recording: Recording, raw: mne.io.BaseRaw) -> pd.DataFrame:
        self.seen.append(fingerprints(raw, self.spec.montage.electrodes))
        return whole_recording(raw).assign(label="")

    def class_indices(self, table: pd.DataFrame) -> np.ndarray:
        """Return zeros, `(windows,)`, since the windows have no classes."""
        return np.zeros(len(table), int)

    def in_groups(self) -> Windows:
        """The windows, grouped for validation by subject or recording, or else by time."""
        table = self.windows.table
        for key in ("subject", "recording"):
            if table[key].nunique() >= FEW_RECORDINGS:
                return self.windows.assign(group=pd.factorize(table[key])[0])
        return self.windows.assign(group=PARTS * np.arange(len(table)) // len(table))
