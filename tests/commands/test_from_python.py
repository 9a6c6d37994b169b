"""`earnet.run`, and decoders on arrays and epochs."""

import json
import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import EAR, STIMULI, sine_recording, write_study

import earnet
from earnet import Classifier, EarnetError

CCA = {"model.method": "ear", "split": "leave_run_out", "data.scalp": []}


def by_frequency(seed, n_trials=9):
    raw = sine_recording(seed, n_trials=n_trials).pick(EAR)
    raw.annotations.rename({str(code): str(hertz) for code, hertz in STIMULI.items()})
    return raw


def epochs_of(raw, tmin=0.0, **options):
    return mne.Epochs(
        raw, tmin=tmin, tmax=2, baseline=None, preload=True, verbose="error", **options
    )


def truth(raw):
    return list(raw.annotations.description)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"), window=[0.25, 2])
    return earnet.run("ssvep_ecr", data=study, settings=CCA, folder=tmp_path_factory.mktemp("run"))


def test_the_transfer_rate_counts_the_time_from_the_cue(run):
    ear = run.metrics["methods"]["ear"]
    assert (ear["accuracy"], ear["itr_bits_per_min"]) == (1, pytest.approx(60 / 2 * np.log2(3)))


def test_a_run_holds_what_its_folder_does_and_shows_its_report(run):
    assert run.metrics == json.loads((run.folder / "metrics.json").read_text())
    assert run.verdict == run.metrics["verdict"] and run.metrics["above_chance"] is True
    stored = pd.read_csv(run.folder / "predictions.csv")
    assert list(stored) == list(run.predictions) and "score_9.25" in stored
    np.testing.assert_allclose(stored["score_12"], run.predictions["score_12"])
    loaded, raw = earnet.load(run.folder / "checkpoints/1.ckpt"), sine_recording(5)
    pd.testing.assert_frame_equal(run.decoders["1"].predict(raw), loaded.predict(raw))
    assert "&gt;Confusion matrix&lt;/h2" in run._repr_html_() and run.verdict in repr(run)


@pytest.mark.slow
def test_raws_and_epochs_give_their_subjects_sessions_and_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    raws = [by_frequency(seed) for seed in range(4)]
    table = pd.DataFrame({"subject": np.repeat(["a", "b"], 18), "run": np.arange(36) // 9 % 2})
    cases = [
        (raws, "leave_run_out", (1, 1, 4)),
        (raws, "leave_session_out", (1, 4, 1)),
        ({"a": raws[:2], "b": raws[2:]}, "leave_subject_out", (2, 1, 2)),
        ({"a": {"x": raws[:2], "y": [*map(epochs_of, raws[2:])]}}, "leave_session_out", (1, 2, 2)),
        (epochs_of(by_frequency(0, 36), -0.5, metadata=table), "leave_run_out", (2, 1, 2)),
    ]
    for data, split, counts in cases:
        run = earnet.run("ssvep_ecr", data, CCA | {"split": split})
        assert tuple(run.predictions[["subject", "session", "run"]].nunique()) == counts
        assert len(run.predictions) == 36 and run.predictions["correct"].all()
        assert run.folder.parent == tmp_path and (run.folder / "report.html").exists()


def test_a_survey_runs_too(tmp_path):
    run = earnet.run("signal_check", folder=tmp_path)
    assert "A brain signal shows" in run.verdict and run.predictions.empty and not run.decoders


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["state_atuo"], "Did you mean 'state_auto'"),
        (["state_auto", None, {"split": "leave_sesion_out"}], "Did you mean 'leave_session_out'"),
        (["state_auto", None, {"model.rigde": 1}], "Did you mean 'ridge'"),
        (["state_auto", None, {"model": {"rigde": 1}}], "Did you mean 'ridge'"),
        (["state_auto", None, {"seed.x": 1}], "no part"),
        (["state_auto", None, {"model": 1}], "is a section"),
        (["state_auto", None, ["split=holdout"]], "as a dict"),
        (["state_auto", np.zeros((3, 4))], "holds a ndarray"),
        (["state_auto", []], "must be a path"),
        (["state_auto", "nowhere"], "nothing at"),
        (["state_auto", "a", {"data.path": "b"}], "not both"),
    ],
)
def test_misuse_names_the_cause(arguments, message, tmp_path):
    with pytest.raises(EarnetError, match=message):
        earnet.run(*arguments, folder=tmp_path)


APP = """
import hydra, numpy as np, earnet
from hydra.core.hydra_config import HydraConfig

@hydra.main(".", "mine", version_base="1.3")
def main(config):
    run = earnet.run("state_auto", settings=config.earnet, folder="run")
    x = np.random.default_rng(0).normal(0, 10, (12, 2, 256))
    earnet.Classifier("state_auto", sfreq=128).fit(x, np.arange(12) % 2)
    print(run.metrics["split"], HydraConfig.get().job.name, hydra.compose("mine").earnet.size)

main()
"""


@pytest.mark.slow
def test_it_works_inside_the_users_own_hydra_app(tmp_path):
    (tmp_path / "app.py").write_text(APP)
    (tmp_path / "mine.yaml").write_text(
        "earnet: {size: tiny, split: holdout, model: {ridge: [1, 2]}}"
    )
    done = subprocess.run(
        [sys.executable, "app.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stdout.split()[-3:] == ["holdout", "app", "tiny"], done.stderr


@pytest.mark.parametrize("tmin", [-0.3, 0, 0.25])
@pytest.mark.parametrize("named", ["frequency", "code"])
def test_every_epoch_gets_a_decision(run, tmin, named, tmp_path):
    raw = by_frequency(5, 32) if named == "frequency" else sine_recording(5, n_trials=32)
    epochs = epochs_of(raw, tmin)
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    for source in (epochs, tmp_path / "a-epo.fif"):
        table = run.decoders["1"].predict(source)
        assert list(table["label"]) == truth(by_frequency(5, 32))
        np.testing.assert_allclose(table["duration_s"], 1.75)
    assert set(run.decoders["1"].predict(epochs, windows="sliding")["reason"]) == {""}


def test_arrays_are_microvolts_of_the_decoders_electrodes(run):
    decoder, raw = run.decoders["1"], by_frequency(5)
    x, expected = 1e6 * raw.get_data(), decoder.predict(raw, windows="sliding")
    pd.testing.assert_frame_equal(decoder.predict(x), expected)
    other = decoder.predict(1e-3 * x[::-1], unit="mV", channels=EAR[::-1], sfreq=128)
    pd.testing.assert_frame_equal(other, expected, atol=1e-5)
    assert list(decoder.predict(1e6 * epochs_of(raw, 0.25).get_data())["label"]) == truth(raw)
    assert len(earnet.load("sleep_starter").predict(np.tile(x, 3), sfreq=128)) == 2
    for wrong in (x.T, x[0], x.astype(str)):
        with pytest.raises(EarnetError, match=r"\(2, times\)"):
            decoder.predict(wrong)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("state_auto", {"model.ridge": [0.5, 1]}), ("attention_fbcsp", {"model": {"k": 2}})],
)
def test_the_classifier_takes_a_dict_and_gives_probabilities(name, settings):
    x, y = np.random.default_rng(0).normal(0, 10, (40, 2, 256)), np.array(["b", "a"] * 20)
    x[y == "a", 0] *= 2
    model = Classifier(name, sfreq=128, settings=settings).fit(x[:30], y[:30])
    shares = model.predict_proba(x[30:])
    np.testing.assert_allclose(shares.sum(1), 1)
    assert list(model.classes_[shares.argmax(1)]) == list(model.predict(x[30:])) == list(y[30:])
    stored = model.decoder_.settings
    assert stored.get("ridge") == [0.5, 1] or stored["fbcsp"]["k"] == 2


def test_the_classifier_refuses_misuse_and_still_takes_frequencies():
    x = np.random.default_rng(0).normal(0, 10, (12, 2, 256))
    with pytest.raises(EarnetError, match="trains no decoder"):
        Classifier("signal_check", sfreq=128).fit(x, np.arange(12) % 2)
    with pytest.raises(EarnetError, match="takes epochs"):
        Classifier("state_auto").fit(sine_recording())
    for name, y in (
        ("state_auto", np.arange(12) % 4 / 2),
        ("ssvep_calibrated", 8 + x[:, 0, 0] / 99),
    ):
        with pytest.raises(EarnetError, match="real numbers"):
            Classifier(name, sfreq=128).fit(x, y)
    model = Classifier("ssvep_ecr", {"model.method": "ear"}, sfreq=128).fit(x, [8.57, 10, 12] * 4)
    assert model.decoder_.classes == ["8.57", "10", "12"]
