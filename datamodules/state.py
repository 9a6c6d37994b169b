"""Two or more mental states in windows of 5 s, each with the session that it can be centred on."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from earnet.data.splits import SESSION, validation_groups
from earnet.data.windows import Windows

from .flanker import FlankerData
from .vigilance import Cohort


class StateData(FlankerData):
    """Scalp channels are not used."""

    cohorts: ClassVar = {
        "tiny": Cohort(2, 4, 4, 125.0, waits=(5, 5)),
        "demo": Cohort(6, 4, 8, 250.0, waits=(5, 5)),
        "paper": Cohort(12, 8, 8, 250.0, waits=(5, 5)),
    }
    paper_band = (1.0, 45.0)
    longest_window = 5.0
    tuning_unit: list[str] | None = None  # the experiment sets it to its split's

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        self.card = replace(self.card, scalp=[])

    def sessions(self, rows: pd.DataFrame) -> np.ndarray:
        """Numbers the rows that are centred together: a session's, or else a subject's.

        Centring would erase the state of a session that has only one. The training labels decide.
        """
        training = self.windows.table.loc[self.fold.train]
        is_mixed = training.groupby(SESSION)["label"].nunique().min() > 1
        return rows.groupby(SESSION if is_mixed else ["subject"], sort=False).ngroup().to_numpy()

    def training_windows(self) -> Windows:
        windows = super().training_windows()
        groups = validation_groups(windows.table, self.tuning_unit)
        return windows.assign(sequence=self.sessions(windows.table), group=groups)
