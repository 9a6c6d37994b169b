import mne
import numpy as np
import pytest
from helpers import STIMULI, sine_recording
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from earnet import Classifier, EarnetError


def test_epochs_named_by_frequency_cross_validate():
    raw = sine_recording(n_trials=24)
    raw.annotations.rename({str(code): str(hertz) for code, hertz in STIMULI.items()})
    epochs = mne.Epochs(raw, tmin=0, tmax=2, baseline=None, preload=True, verbose="error")
    model = Classifier("ssvep_calibrated", {"model.lengths": [9], "data.ear": ["L1", "R1"]})
    assert list(cross_val_score(model, epochs, epochs.events[:, 2], cv=2)) == [1, 1]
    assert clone(model).fit(epochs).decoder_.channels == ["L1", "R1"]


@pytest.mark.filterwarnings("ignore")
def test_in_a_moabb_evaluation(tmp_path, monkeypatch):
    for folder in ("_MNE_FAKE_HOME_DIR", "MNE_DATA"):
        monkeypatch.setenv(folder, str(tmp_path))
    from moabb.datasets.base import BaseDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import SSVEP

    class Sines(BaseDataset):
        def _get_single_subject_data(self, subject):
            raws = {str(n): sine_recording(n, n_trials=12) for n in (0, 1)}
            for raw in raws.values():
                raw.annotations.rename({str(code): str(hz) for code, hz in STIMULI.items()})
            return {session: {"0": raw} for session, raw in raws.items()}

        def data_path(self, *arguments, **options):
            return []

    events = {str(hertz): code for code, hertz in STIMULI.items()}
    dataset = Sines([1], 2, events, "Sines", [0, 2], "ssvep")
    evaluation = CrossSessionEvaluation(
        SSVEP(n_classes=3), [dataset], hdf5_path=str(tmp_path), return_epochs=True, mne_labels=True
    )
    results = evaluation.process({"earnet": Classifier("ssvep_calibrated", {"model.lengths": [9]})})
    assert list(results["score"]) == [1, 1]


@pytest.mark.parametrize("first", [0, 1])
def test_ssvep_codes_are_not_taken_for_frequencies(first):
    x, y = np.random.default_rng(0).normal(0, 10, (12, 2, 256)), first + np.arange(12) % 3
    with pytest.raises(EarnetError, match="stimulus frequency"):
        Classifier("ssvep_calibrated", sfreq=128).fit(x, y)


@pytest.mark.parametrize(
    ("experiment", "settings"),
    [
        ("attention_fbcsp", {}),
        ("attention_esn", {"settings": {"size": "tiny", "model.leak": 1}}),
        ("workload_tracking", {"settings": {"model.classifiers": ["lda"]}}),
        ("sleep_staging", {"labels": {"a": "W", "b": "N2"}}),
    ],
)
def test_arrays_in_any_study(experiment, settings):
    rng, y = np.random.default_rng(0), np.array(["b", "a"] * 18)
    x = 5 * rng.standard_normal((36, 2, 512))
    x[y == "a", 0] += 8 * np.sin(np.arange(512) + rng.uniform(0, 7, (18, 1)))
    model = Classifier(experiment, sfreq=128, **settings).fit(x[:24], y[:24])
    assert model.score(x[24:], y[24:]) == 1
    assert list(model.decision_function(x[24:]) > 0) == list(y[24:] == "b")
    x[25] = 0
    with pytest.raises(EarnetError, match="Epoch 1 is unusable"):
        model.predict(x[24:])
