"""YASA's sleep stager (Vallat & Walker 2021), which was made for the scalp. It is optional."""

import warnings
from pathlib import Path

import joblib
import mne
import numpy as np
from threadpoolctl import threadpool_limits

from earnet.io.cards.pattern import natural_order
from earnet.io.labels.stages import STAGES, stage_of

INSTALL = 'Run pip install ".[sleep]" in the checkout.'


def probabilities(raw: mne.io.BaseRaw, channel: str) -> np.ndarray:
    """Return each stage's probability in each epoch of 30 s, `(epochs, STAGES)`."""
    import lightgbm  # noqa: F401, so that its threads can be limited
    import yasa

    models = Path(yasa.__file__).parent.glob("classifiers/clf_eeg_lgb_*.joblib")
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        features = yasa.SleepStaging(raw, channel).get_features()
        # With several threads, LightGBM is reported to crash beside torch on Apple silicon.
        # YASA's own `predict` takes no number of threads.
        with threadpool_limits(1, "openmp"):
            model = joblib.load(max(models, key=lambda path: natural_order(path.name)))
            shares = model.predict_proba(features[model.feature_name_], num_threads=1)
    return shares[:, [[*map(stage_of, model.classes_)].index(stage) for stage in STAGES]]


def stages(raw: mne.io.BaseRaw, channel: str) -> list[str]:
    return [STAGES[number] for number in probabilities(raw, channel).argmax(1)]
