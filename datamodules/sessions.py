"""Windows that know the session which they can be centred on."""

import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.splits import SESSION, Fold, validation_groups
from earnet.data.windows import Windows
from earnet.tasks import task_of


class SessionData(StudyData):
    """A training window's `sequence` is its session."""

    tuning_unit: list[str] | None = None  # the experiment sets it to its split's

    def sessions(self, rows: pd.DataFrame, fold: Fold) -> np.ndarray:
        """Number the rows that are centred together, `(rows,)`: a session's, or else a subject's.

        Centring would erase the state of a session that has only one. The training targets decide.
        """
        training = self.windows.table.loc[fold.train]
        is_mixed = training.groupby(SESSION)[task_of(self.spec).target].nunique().min() > 1
        return rows.groupby(SESSION if is_mixed else ["subject"], sort=False).ngroup().to_numpy()

    def training_windows(self, fold: Fold) -> Windows:
        windows = super().training_windows(fold)
        groups = validation_groups(windows.table, self.tuning_unit)
        return windows.assign(sequence=self.sessions(windows.table, fold), group=groups)
