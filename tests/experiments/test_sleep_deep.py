import functools
import http.server
import sys
import threading

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import torch
from helpers import as_raw, assert_streams_as_it_predicts, changed, experiment, fit_on_all
from mock_cuda import mock_cuda
from sklearn.metrics import cohen_kappa_score

import earnet
from earnet import EarnetError, fetch, predict
from earnet.evaluation.loop import evaluate
from earnet.io.labels.stages import STAGES
from earnet.models.sleep import runs, yasa_model
from earnet.models.sleep.robust_sleep_net import log_spectrogram
from earnet.support import stagers

pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")


@pytest.fixture(scope="module")
def deep(real_data):
    return earnet.load("sleep_deep")


@pytest.fixture(scope="module")
def night(real_data):
    raw = earnet.read_recording(real_data / "nights/ssc4001.edf")
    return raw, np.array((real_data / "nights/ssc4001.txt").read_text().split())


@pytest.fixture(scope="module")
def stretch(night):
    return night[0].copy().crop(1500, 2400, include_tmax=False)


def run(command, monkeypatch, *words):
    monkeypatch.setattr(sys, "argv", ["earnet", *map(str, words)])
    command.main()


@pytest.mark.parametrize(("key", "count"), [("both", 2), ("first", 1)])
@torch.no_grad()
def test_the_network_gives_its_makers_outputs(deep, real_data, key, count):
    reference = np.load(real_data / "robustsleepnet/reference.npz")
    spectrograms = log_spectrogram(torch.tensor(reference["epochs"]).float())
    spectrograms[:, count:] = torch.nan  # a dead channel is as none
    for given in (spectrograms, spectrograms[:, :count]):
        probabilities = runs.offline_logs(deep.network, given).exp()
        np.testing.assert_allclose(probabilities, reference[f"probabilities_{key}"], atol=1e-4)
    assert sum(weight.numel() for weight in deep.network.parameters()) == 180_343


@torch.no_grad()
def test_filtering_each_epoch_alone_stages_as_the_makers_steps_do(deep, night):
    x = 1e6 * night[0].get_data("C")[0, : 300 * 3000]
    sections = scipy.signal.butter(2, [0.2, 30], "band", fs=100, output="sos")
    theirs = scipy.signal.resample_poly(scipy.signal.sosfiltfilt(sections, x), 3, 5)
    theirs = ((theirs - np.median(theirs)) / scipy.stats.iqr(theirs)).clip(-20, 20)
    theirs = log_spectrogram(torch.tensor(theirs).float().view(-1, 1, 1800))
    ours = runs.spectrograms_of(torch.tensor(x).float().view(-1, 1, 3000), 100)
    a, b = (runs.offline_logs(deep.network, given).exp() for given in (ours, theirs))
    assert (a - b).abs().mean() < 0.01


def test_it_takes_any_channels_length_gain_and_polarity(deep, stretch):
    table = deep.predict(stretch)
    other = changed(stretch, lambda x: -x[::-1] / 10).rename_channels({"C": "ELA", "P": "ERB"})
    pd.testing.assert_frame_equal(deep.predict(other), table, atol=1e-3)
    for count in (1, 2, 20, 21, 22):
        part = deep.predict(stretch.copy().crop(0, 30 * count, include_tmax=False))
        assert len(part) == count and part["confidence"].between(0.2, 1).all()
    dead = deep.predict(changed(stretch, lambda x: x * np.c_[[1, 0]]))
    pd.testing.assert_frame_equal(dead, deep.predict(stretch, channels="C"), atol=1e-4)
    noise = as_raw(np.random.default_rng(0).normal(0, 20, (1, 30_000)), ["EEG"], 100)
    assert deep.predict(noise)["reason"].str.contains("white noise").mean() > 0.8


def test_a_dropout_does_not_spoil_the_epochs_around_it(deep, stretch, monkeypatch):
    def drop(x):
        x[:, 40_000:40_400] /= 1000

    def change():
        tables = (deep.predict(raw).filter(like="score_") for raw in (stretch, dropped))
        return np.abs(np.subtract(*tables)).mean(axis=None)

    dropped = changed(stretch, drop)
    mended = change()
    monkeypatch.setattr(runs, "DROPOUT", 0)
    assert mended < 0.01 and change() > 3 * mended


def test_its_live_form_streams_and_exports_even_as_a_channel_dies(deep, stretch, tmp_path):
    def loosen(x):
        x[1, 9000:30_000] = 0

    live, raw = earnet.load("sleep_deep_causal"), changed(stretch, loosen)
    assert_streams_as_it_predicts(live, raw)
    start = raw.copy().crop(0, 300, include_tmax=False)
    pd.testing.assert_frame_equal(deep.causal().predict(start), live.predict(raw)[:10], atol=1e-5)
    check = live.export(tmp_path / "m.onnx", raw).check
    assert check.n_windows == 30 and check.difference < 1e-4
    with pytest.raises(EarnetError, match="sleep_deep_causal"):
        deep.export(tmp_path / "whole.onnx")


@pytest.mark.slow
def test_it_is_not_confidently_wrong_in_its_first_minutes(deep, night):
    raw, stages = night
    tables = [
        deep.causal()
        .predict(raw.copy().crop(30 * first, 30 * (first + 6), include_tmax=False), channels="C")
        .assign(scored=stages[first : first + 6])
        for first in range(0, 830, 10)
    ]
    table = pd.concat(tables)
    is_right = table["label"] == table["scored"]
    assert table["confidence"].mean() < is_right.mean()
    assert is_right[table["confidence"] > 0.7].mean() > 0.9


@pytest.mark.slow
def test_hours_of_wake_are_not_called_sleep_and_awakenings_are_kept(deep, night, real_data):
    """Its starter learned from these. scripts/sleep_starter.py scores them held out."""
    for path in real_data.glob("awake/*.edf"):
        assert (~deep.predict(path)["label"].isin(["W", ""])).mean() <= 0.03
    table = deep.predict(night[0], channels="C")
    counts = [((s[:-1] != "W") & (s[1:] == "W")).sum() for s in (table["label"].values, night[1])]
    assert counts[0] == pytest.approx(counts[1], rel=0.25)
    assert table["confidence"].mean() == pytest.approx(
        (table["label"] == night[1]).mean(), abs=0.04
    )


def test_sleep_is_the_best_stager_present_and_says_which(real_data, stretch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stretch.export("n.edf", verbose="error")
    run(predict, monkeypatch, "checkpoint=sleep", "input=n.edf", "output=n.csv")
    for name in ("n.csv", "n_summary.csv", "n_sleep.html", "n_annotations.txt"):
        assert "Staged by sleep_deep." in (tmp_path / name).read_text("utf-8")
    page = (tmp_path / "n_sleep.html").read_text("utf-8")
    assert "Guillot and Thorey" in page and "not for diagnosis" in page
    earnet.load("sleep").save("whole.ckpt")
    monkeypatch.setenv("EARNET_MODELS", str(tmp_path))
    assert earnet.load("whole.ckpt").kind == "sleep_deep"
    assert earnet.load("sleep").kind == "sleep_blend"
    assert "sleep_starter_causal" in earnet.load("sleep_causal").origin
    monkeypatch.setattr(stagers, "has_yasa", lambda: False)
    assert earnet.load("sleep").kind == "sleep_starter"
    with pytest.raises(EarnetError, match="Run `earnet fetch sleep_deep`"):
        earnet.load("sleep_deep")
    (tmp_path / "robustsleepnet").mkdir()
    (tmp_path / stagers.WEIGHTS).write_text("cut short")
    with pytest.raises(EarnetError, match="damaged"):
        earnet.load("sleep")


def test_the_makers_weights_do_not_ship():
    assert all(path.stat().st_size < 100_000 for path in stagers.FOLDER.glob("*.*"))


def test_fetching_checks_the_hash_and_credits_the_makers(real_data, tmp_path, monkeypatch, capsys):
    (served := tmp_path / "served/wrong").mkdir(parents=True)
    (served / "best_model.gz").write_text("another file")
    (served.parent / "best_model.gz").write_bytes((real_data / stagers.WEIGHTS).read_bytes())
    monkeypatch.delenv("EARNET_MODELS")
    monkeypatch.setenv("EARNET_CACHE", str(tmp_path / "cache"))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served.parent)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        source = f"source=http://127.0.0.1:{server.server_port}"
        try:
            for folder, message in (("wrong", "wrong content"), ("nowhere", "answered 404")):
                with pytest.raises(EarnetError, match=message) as caught:
                    run(fetch, monkeypatch, "sleep_deep", f"{source}/{folder}")
                assert "connection" not in str(caught.value) and not stagers.has_deep()
            with pytest.raises(EarnetError, match="Did you mean 'sleep_deep'"):
                run(fetch, monkeypatch, "sleep_dep", source)
            run(fetch, monkeypatch, "sleep_deep", source)
            assert "Dreem, MIT" in capsys.readouterr().out
            run(fetch, monkeypatch, "checkpoint=sleep_deep", f"{source}/nowhere")  # it is there
        finally:
            server.shutdown()
    assert earnet.load("sleep").kind == "sleep_deep"


def test_yasa_runs_on_one_thread_and_gives_its_own_probabilities(stretch, monkeypatch):
    import lightgbm
    import yasa

    with mne.use_log_level("error"), pytest.warns():
        expected = yasa.SleepStaging(stretch, "C").predict().proba
    threads, usual = [], lightgbm.Booster.predict

    def spy(self, *arguments, **options):
        threads.append(options["num_threads"])
        return usual(self, *arguments, **options)

    monkeypatch.setattr(lightgbm.Booster, "predict", spy)
    ours = yasa_model.probabilities(stretch, "C")
    np.testing.assert_allclose(ours, expected[["WAKE", *STAGES[1:]]])
    assert threads == [1]


@pytest.mark.slow
def test_tuning_and_staging_keep_their_tensors_on_the_device(real_data, stretch):
    words = "model.method=from_deep", "data.simulation.subjects=1", "data.ear=[LE]"
    with mock_cuda(), torch.backends.cudnn.flags(enabled=False):
        built = experiment(*words, "trainer.accelerator=cuda", name="sleep_sequence")
        decoder = fit_on_all(built)
        assert decoder.device.type == "cuda"
        for form in (decoder, decoder.causal()):
            assert form.without_guard().predict(stretch, channels=["C"])["confidence"].min() > 0.2


def as_from_an_ear(raw, seed):
    """A tenth of the gain, a high-pass at 1 Hz, and pink noise as strong as the EEG."""
    x = 1e6 * raw.get_data("C")[0]
    hertz = np.fft.rfftfreq(len(x), 1 / raw.info["sfreq"]) + 0.01
    eeg = np.fft.irfft(np.fft.rfft(x) / np.hypot(1, 1 / hertz), len(x))
    white = np.random.default_rng(seed).standard_normal(len(x))
    noise = np.fft.irfft(np.fft.rfft(white) / np.sqrt(hertz.clip(0.5)), len(x))
    level = np.median(eeg.reshape(-1, round(30 * raw.info["sfreq"])).std(1))
    return as_raw((eeg + level * noise / noise.std())[None] / 10, ["LE"], raw.info["sfreq"])


@pytest.mark.slow
def test_tuning_helps_on_nights_altered_as_by_an_ear(real_data, tmp_path):
    """Each night is cut into parts of 42 minutes, and the runs take turns to hold them."""
    for seed, name in enumerate(("ssc4001", "sucd022")):
        raw = as_from_an_ear(earnet.read_recording(real_data / f"nights/{name}.edf"), seed)
        stages = (real_data / f"nights/{name}.txt").read_text().split()
        for part, first in enumerate(range(0, 672, 84)):
            stem = tmp_path / f"s1_ses{part % 2}_run{seed}{part}"
            piece = raw.copy().crop(30 * first, 30 * (first + 84), include_tmax=False)
            piece.export(f"{stem}.edf", verbose="error")
            stem.with_suffix(".txt").write_text("\n".join(stages[first : first + 84]))
    stem = "s{subject}_ses{session}_run{run}"
    card = f"files: '{stem}.edf'\near: [LE]\nhypnograms: '{stem}.txt'\n"
    (tmp_path / "dataset.yaml").write_text(card)
    words = f"data.path={tmp_path}", "model.method=from_deep", "split=leave_session_out"
    built = experiment(*words, "study.starter=false", name="sleep_sequence")
    built._starters_nights = ["noise hides them from the fingerprint"]
    methods = evaluate(built, "strict", only=["deep", "from_deep"]).methods
    assert methods["from_deep"]["kappa"] > methods["deep"]["kappa"] + 0.03


@pytest.mark.slow
def test_trained_on_the_nights_the_defaults_keep_their_kappa_and_know_wake(real_data):
    words = f"data.path={real_data / 'nights'}", "study.deep=true"
    built = experiment(*words, name="sleep_sequence")
    methods = evaluate(built, "strict", only=["sequence", "deep"]).methods
    assert methods["sequence"]["n"] == 1563 and methods["sequence"]["kappa"] > 0.7
    assert built.unfitted([built.listed["deep"]])[0].decoder.settings["weight"] == 0  # no leak
    decoder = fit_on_all(built)
    for path in real_data.glob("awake/*.edf"):
        assert (~decoder.predict(path, channels=["P"])["label"].isin(["W", ""])).mean() <= 0.03
    raw = earnet.read_recording(real_data / "nights/ssc4001.edf")
    stages = (real_data / "nights/ssc4001.txt").read_text().split()
    assert cohen_kappa_score(decoder.predict(raw)["label"], stages) > 0.8
