"""YASA's sleep stager (Vallat & Walker 2021), which was made for the scalp. It is optional."""

import importlib.util
import warnings

import mne
import numpy as np

from earnet.io.labels.stages import STAGES, stage_of

INSTALL = 'Run pip install ".[sleep]" in the checkout.'


def is_installed() -> bool:
    return importlib.util.find_spec("yasa") is not None


def probabilities(raw: mne.io.BaseRaw, channel: str) -> np.ndarray:
    """Return each stage's probability in each epoch of 30 s, `(epochs, STAGES)`."""
    import yasa

    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        staging = yasa.SleepStaging(raw, channel)
        proba = getattr(staging.predict(), "proba", None)
        table = staging.predict_proba() if proba is None else proba  # before YASA 0.7
    return table.rename(columns=stage_of)[list(STAGES)].to_numpy(float)


def stages(raw: mne.io.BaseRaw, channel: str) -> list[str]:
    return [STAGES[number] for number in probabilities(raw, channel).argmax(1)]
