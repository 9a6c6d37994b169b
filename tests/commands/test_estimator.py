import mne
import numpy as np
import pytest
from helpers import STIMULI, as_raw, sine_recording
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import earnet
from earnet import Classifier, EarnetError
from earnet.io.formats.epochs import event_names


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


def peaks(seed, tmin=-0.25):
    """Channel A peaks 0.3 s after each target. B and C are noise."""
    rng = np.random.default_rng(seed)
    x, marks = rng.normal(0, 5, (3, 128 * 124)), rng.permutation(["standard", "target"] * 30)
    onsets = 2 + 2 * np.arange(60)
    for onset in onsets[marks == "target"]:
        x[0, 128 * onset + 32 : 128 * onset + 46] += 15
    raw = as_raw(x, ["A", "B", "C"], 128).set_annotations(mne.Annotations(onsets, 0, marks))
    return mne.Epochs(raw, tmin=tmin, tmax=0.75, baseline=None, preload=True, verbose="error")


@pytest.fixture(scope="module")
def evoked():
    return Classifier("erp_auto").fit(peaks(0))


def test_epochs_are_aligned_on_their_event(evoked):
    truth = event_names(peaks(1))
    assert list(evoked.predict(peaks(1))) == truth
    assert np.allclose(evoked.predict_proba(peaks(1, -0.5)), evoked.predict_proba(peaks(1)))
    assert list(evoked.decoder_.predict(peaks(1))["label"]) == truth
    with pytest.raises(EarnetError, match=r"lack some of the times from -0\.25 to 0\.75 s"):
        evoked.predict(peaks(1, 0))


def test_a_list_of_epochs_is_matched_by_channel_name(evoked):
    turned = peaks(2).reorder_channels(["C", "A", "B"])
    expected = evoked.predict_proba([peaks(1), peaks(2)])
    assert np.allclose(evoked.predict_proba([peaks(1), turned]), expected)


@pytest.mark.parametrize("n_channels", [2, 4])
def test_an_array_of_another_width_is_refused(n_channels):
    x, y = np.random.default_rng(0).normal(0, 10, (20, 4, 256)), np.arange(20) % 2
    model = Classifier("state_auto", sfreq=128).fit(x[:, :3], y)
    with pytest.raises(EarnetError, match=f"X has {n_channels} channel.*fitted on 3"):
        model.predict(x[:, :n_channels])


def test_a_channel_that_is_bad_in_one_person_still_serves_the_next():
    people = {"1": peaks(1), "2": peaks(2)}
    people["1"].info["bads"] = ["A"]
    run = earnet.run("erp_auto", data=people, settings={"split": "trial_kfold"})
    rows = run.predictions.query("method == 'auto'")
    first, second = rows.groupby("subject")["correct"].mean()
    assert first < 0.7 and second > 0.95
