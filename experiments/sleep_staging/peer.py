"""YASA's stages (Vallat & Walker 2021), for comparison, where it is installed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from earnet.data.cutter import Cutter
from earnet.data.datamodule import StudyData
from earnet.io.reading import new_raw
from earnet.models.sleep import yasa_model
from earnet.support.stagers import has_yasa

EPOCH = 30


class YasaStages:
    def __init__(self, data: StudyData) -> None:
        self.data = data
        self.is_installed = has_yasa()
        self._known: dict[str, pd.Series] = {}

    def decisions(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        for name, rows in table.groupby("recording") if self.is_installed else []:
            start = rows["onset_s"].iloc[0] % EPOCH
            if name not in self._known:
                self._known[str(name)] = self._stages(str(name), start)
            stages = (
                ((rows["onset_s"] - start) / EPOCH).round().map(self._known[str(name)]).dropna()
            )
            if len(stages):
                yield pd.DataFrame({"method": "yasa", "predicted": stages})

    def _stages(self, name: str, start: float) -> pd.Series:
        recording = next(listed for listed in self.data.dataset.recordings if listed.name == name)
        cutter = Cutter(self.data.load(recording), name, self.data.spec, with_scalp=False)
        volts = np.nan_to_num(cutter.volts[:, round(start * cutter.sfreq) :])
        channels = cutter.montage.apply(volts, ~cutter.absent)
        try:
            return pd.Series(yasa_model.stages(new_raw(channels[:1], ["EEG"], cutter.sfreq), "EEG"))
        except Exception as error:  # another project's code, which must not end our run
            self.data.leave_out(name, f"YASA could not stage it: {error}")
            return pd.Series(dtype=str)
