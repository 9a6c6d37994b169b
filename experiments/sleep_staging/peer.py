"""YASA's stages (Vallat & Walker 2021), for comparison, where it is installed."""

import importlib.util
import warnings
from collections.abc import Iterator

import mne
import numpy as np
import pandas as pd

from earnet.data.cutter import Cutter
from earnet.data.datamodule import StudyData
from earnet.io.labels.stages import stage_of
from earnet.io.reading import new_raw

EPOCH = 30


def yasa_stages(raw: mne.io.BaseRaw, channel: str) -> list[str]:
    import yasa

    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        found = yasa.SleepStaging(raw, channel).predict()
    return [str(stage_of(stage)) for stage in getattr(found, "hypno", found)]


class YasaStages:
    def __init__(self, data: StudyData) -> None:
        self.data, self.is_installed = data, importlib.util.find_spec("yasa") is not None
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
        recording = next(own for own in self.data.dataset.recordings if own.name == name)
        cutter = Cutter(self.data.load(recording), name, self.data.spec, with_scalp=False)
        volts = np.nan_to_num(cutter.volts[:, round(start * cutter.sfreq) :])
        channels = cutter.montage.apply(volts, ~cutter.absent)
        try:
            return pd.Series(yasa_stages(new_raw(channels[:1], ["EEG"], cutter.sfreq), "EEG"))
        except Exception as error:  # another project's code, which must not end our run
            self.data.leave_out(name, f"YASA could not stage it: {error}")
            return pd.Series(dtype=str)
