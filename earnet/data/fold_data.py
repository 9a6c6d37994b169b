"""One fold's windows as a Lightning datamodule, for a Trainer of the user's own."""

import numpy as np
import pandas as pd
from lightning import LightningDataModule
from torch.utils.data import BatchSampler, DataLoader, RandomSampler, SequentialSampler

from earnet.data.datamodule import StudyData
from earnet.data.splits import Fold
from earnet.data.windows import Batch, FeatureWindows, Windows


class FoldData(LightningDataModule):
    """Its three loaders give a `Batch` of labelled windows of the ear channels, with their lead.

    A quarter of the training groups validates, apart from the rest.
    """

    batch_size = 64

    def __init__(self, data: StudyData, fold: Fold) -> None:
        super().__init__()
        self.data = data
        self.fold = fold
        self.spec = data.spec
        self.windows = data.windows

    def train_dataloader(self) -> DataLoader[Batch]:
        training, validation = self._training_and_validation()
        return self._loader(training.apart_from(validation.table, self.spec), shuffle=True)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self._training_and_validation()[1])

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.windows.take(self.fold.test))

    def _training_and_validation(self) -> tuple[Windows, Windows]:
        windows = self.data.training_windows(self.fold)
        held = pd.factorize(windows.table["group"])[0] % 4 == 1
        return windows.take(np.flatnonzero(~held)), windows.take(np.flatnonzero(held))

    def _loader(self, windows: Windows, shuffle: bool = False) -> DataLoader[Batch]:
        """Windows are cut to the shortest one, so that any can share a batch."""
        ear = self.spec.rows(slice(len(self.spec.ear)))
        labelled = self.windows.table["duration_s"][self.windows.table["class_index"] >= 0]
        n_times = self.spec.n_lead + round(labelled.min() * self.spec.sfreq)
        windows = windows.take(np.flatnonzero(windows.table["class_index"] >= 0))
        if not isinstance(windows, FeatureWindows):
            windows.signals = [x[ear, :n_times] for x in windows.signals]
        order = (RandomSampler if shuffle else SequentialSampler)(windows)
        return DataLoader(windows, None, sampler=BatchSampler(order, self.batch_size, False))
