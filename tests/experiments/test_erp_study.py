import json

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import (
    as_raw,
    assert_streams_as_it_predicts,
    experiment,
    quick_command,
    train,
    write_study,
)
from sklearn.metrics import roc_auc_score

import earnet
from earnet.support.errors import EarnetError, EarnetWarning

SFREQ, WINDOW = 125.0, [-0.1, 0.8]
LABELS = {"standard": "standard", "target": "target"}


def oddball(seed, size=2.0, delay=0.0, gap=0.7, count=150, texts=("standard",) * 4 + ("target",)):
    """All markers evoke a trough of 6 uV at 0.2 s, and a target a peak at 0.4 s too."""
    rng = np.random.default_rng(seed)
    starts = np.round(SFREQ * (2 + (gap * rng.uniform(0.8, 1.2, count)).cumsum())).astype(int)
    marks, times = rng.permutation(np.resize(texts, count)), np.arange(125) / SFREQ - delay
    x = scipy.signal.lfilter([2], [1, -0.85], rng.standard_normal((3, starts[-1] + 250)))
    for start, mark in zip(starts, marks, strict=True):
        peak = size * {"target": 1, "left": -1}.get(mark, 0)
        x[:, start : start + 125] += peak * np.exp(-0.5 * ((times - 0.4) / 0.05) ** 2)
        x[:, start : start + 125] -= 6 * np.exp(-0.5 * ((times - 0.2) / 0.025) ** 2)
    raw = as_raw(x, ["L1", "R1", "Oz"], SFREQ)
    return raw.set_annotations(mne.Annotations(starts / SFREQ, 0, marks))


def study(folder, recordings, **card):
    entries = {"labels": LABELS, "window": WINDOW} | card
    return f"data.path={write_study(folder, recordings, **entries)}"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Subject 2 has no response to targets."""
    folder = tmp_path_factory.mktemp("erp")
    runs = {f"s{s}_run{r}": oddball(10 * s + r, 4 * (s == 1)) for s in (1, 2) for r in (1, 2, 3)}
    return folder, train(folder, study(folder / "data", runs), name="erp_auto")


def test_two_classes_are_judged_by_auc_beside_the_baseline_and_the_scalp(run):
    folder, metrics = run
    assert (metrics["metric"], metrics["baseline"], metrics["above_chance"]) == ("auc", "lda", True)
    assert {"auto", "lda", "xdawn", "toeplitz", "reservoir", "auto_scalp"} <= set(
        metrics["methods"]
    )
    rows = pd.read_csv(folder / "predictions.csv").query("method == 'auto'")
    assert len(rows) == 900
    by_subject = (part for _, part in rows.groupby("subject"))
    auc = np.mean([roc_auc_score(p["label"] == "target", p["score_target"]) for p in by_subject])
    assert metrics["methods"]["auto"]["score"] == pytest.approx(auc, abs=1e-4)
    assert "Next to no response can be decoded from subject 2 (" in metrics["verdict"]
    assert not metrics["cautions"]


def test_a_checkpoint_carries_its_verdict(run, tmp_path):
    decoder = earnet.load(run[0] / "checkpoints/1.ckpt")
    assert decoder.spec.verdict["score"] == pytest.approx(run[1]["methods"]["auto"]["score"])
    assert (decoder.spec.verdict["chance"], decoder.cautions()) == (0.5, [])
    noise = {f"s1_run{r}": oddball(r, size=0) for r in (1, 2)}
    metrics = train(tmp_path / "run", study(tmp_path / "data", noise), name="erp_auto")
    assert not metrics["above_chance"]
    checkpoint = tmp_path / "run/checkpoints/1.ckpt"
    for words in (
        ["describe", f"input={checkpoint}"],
        ["predict", f"checkpoint={checkpoint}", f"input={next(tmp_path.glob('data/s1_run1*'))}"],
        ["export", f"checkpoint={checkpoint}", f"output={tmp_path / 'model.onnx'}"],
    ):
        done = quick_command("earnet", *words, cwd=tmp_path)
        said = " ".join((done.stdout + done.stderr).split())
        assert "not shown to be above chance" in said and "where chance is 0.50" in said
    assert not json.loads((tmp_path / "model.json").read_text("utf-8"))["verdict"]["above_chance"]


def test_probabilities_are_borne_out_once_the_targets_rarity_is_counted(run):
    rows = pd.read_csv(run[0] / "predictions.csv").query("method == 'auto'")
    claims = rows["score_target"] / (rows["score_target"] + 4 * rows["score_standard"])
    for _, alike in claims.groupby(pd.cut(claims, [0, 0.1, 0.3, 0.6, 1])):
        share, claimed = (rows["label"][alike.index] == "target").mean(), alike.mean()
        assert abs(share - claimed) < 0.01 + 3 * (claimed * (1 - claimed) / len(alike)) ** 0.5


def test_a_faint_and_rare_target_is_named_and_a_folds_prior_stays_out_of_the_auc(tmp_path):
    runs = {
        "s1_run1": oddball(1, 2, count=400, texts=("standard",) * 7 + ("target",)),
        "s1_run2": oddball(2, 2, count=200, texts=("standard", "target")),
    }
    metrics = train(tmp_path / "run", study(tmp_path / "data", runs), name="erp_auto")
    rows = pd.read_csv(tmp_path / "run/predictions.csv").query("method == 'auto'")
    assert rows.groupby(["run", "label"])["correct"].mean().min() > 0.5
    within = [
        roc_auc_score(r["label"] == "target", r["score_target"]) for _, r in rows.groupby("run")
    ]
    assert metrics["methods"]["auto"]["score"] == pytest.approx(np.mean(within), abs=0.04)


def test_averages_peaks_and_clusters_are_the_planted_ones(run):
    folder = run[0]
    assert len(mne.read_evokeds(folder / "averages-ave.fif", verbose="error")) == 3
    waves = mne.read_evokeds(folder / "averages/1-ave.fif", verbose="error")
    assert [own.comment for own in waves] == ["standard", "target", "target - standard"]
    _, latency, volts = waves[2].pick("L1").get_peak(return_amplitude=True)
    assert (latency, 1e6 * volts) == (pytest.approx(0.4, abs=0.04), pytest.approx(4, abs=1.2))
    peaks = pd.read_csv(folder / "peaks.csv").query("wave == 'standard' & polarity == 'negative'")
    np.testing.assert_allclose(peaks["latency_s"], 0.2, atol=0.017)
    found = pd.read_csv(folder / "clusters.csv").query("p < 0.01")
    assert set(found["subject"]) == {1} and found.eval("start_s < 0.4 < stop_s").any()
    page = (folder / "report.html").read_text("utf-8")
    assert all(own in page for own in ["trials averaged", "Lag of each session", "none found"])


def test_adapt_finds_a_delay_and_the_checkpoint_and_stream_keep_it(run, tmp_path):
    decoder, late = earnet.load(run[0] / "checkpoints/1.ckpt"), oddball(5, 4, delay=0.15)
    decoder.adapt(late).save(tmp_path / "late.ckpt")
    adapted, truth = earnet.load(tmp_path / "late.ckpt"), late.annotations.description == "target"
    assert (decoder.spec.marker_delay, adapted.spec.marker_delay) == (
        0,
        pytest.approx(0.15, abs=0.015),
    )
    before, after = (
        roc_auc_score(truth, d.predict(late)["score_target"]) for d in (decoder, adapted)
    )
    assert before < 0.65 and after > 0.8
    assert adapted.adapt(late).spec.marker_delay == pytest.approx(0.15, abs=0.015)
    assert_streams_as_it_predicts(adapted, late.copy().crop(0, 20), "markers")
    with pytest.warns(EarnetWarning, match="marker delay stays"):
        assert decoder.adapt(late.set_annotations(None)).spec.marker_delay == 0


def test_epochs_decide_as_the_recording_does_and_short_ones_are_refused(run):
    decoder, raw = earnet.load(run[0] / "checkpoints/1.ckpt"), oddball(6, 4, count=40)
    epochs = mne.Epochs(raw, tmin=-0.1, tmax=0.8, baseline=None, preload=True, verbose="error")
    both = [decoder.predict(own)["score_target"] for own in (raw, epochs)]
    assert np.corrcoef(both)[0, 1] > 0.8
    with pytest.raises(EarnetError, match=r"from -0\.1 to 0\.8 s after each marker"):
        decoder.predict(epochs.crop(0, 0.6))


def test_each_sessions_lag_is_shown_and_the_card_takes_it_off(tmp_path):
    runs = {"s1_run1": oddball(1, 4, count=300), "s1_run2": oddball(2, 4, delay=0.2)}
    words = study(tmp_path, runs, files="s{subject}_run{session}_eeg.fif"), "data.scalp=[]"
    words += ("split=leave_session_out",)
    before = train(tmp_path / "a", *words, name="erp_auto")
    after = train(tmp_path / "b", *words, "data.marker_delay={2:0.2}", name="erp_auto")
    lags = [pd.read_csv(tmp_path / own / "lags.csv")["lag_s"] for own in "ab"]
    np.testing.assert_allclose(lags, [[0, 0.2], [0, 0]], atol=0.017)
    assert "differ in lag" in before["verdict"] and "differ in lag" not in after["verdict"]
    assert before["methods"]["auto"]["score"] < 0.65 < 0.78 < after["methods"]["auto"]["score"]
    for delay, message in {"{3:0.1}": "marker_delay cannot be '3'", "200": "in seconds"}.items():
        with pytest.raises(EarnetError, match=message):
            experiment(*words, f"data.marker_delay={delay}", name="erp_auto")


@pytest.mark.parametrize("split", ["trial_kfold", "pooled_kfold", "holdout"])
def test_no_training_window_overlaps_a_held_out_one(tmp_path, split):
    path = study(tmp_path, {"s1_run1": oddball(1, gap=0.2, count=600)})
    built = experiment(path, f"split={split}", name="erp_auto")
    assert built.data.windows.table["trial"].nunique() == 600
    for fold in built.folds("strict"):
        trained = built.data.training_windows(fold).table["onset_s"].to_numpy()
        tested = built.data.windows.table["onset_s"].to_numpy()[fold.test]
        assert np.abs(trained[:, None] - tested).min() > 0.895 and len(trained) > 400


def test_large_gestures_are_judged_by_balanced_accuracy(tmp_path):
    texts = ("rest", "rest", "target", "left")
    runs = {f"s1_run{r}": oddball(r, 60, gap=1.5, count=40, texts=texts) for r in (1, 2)}
    path = study(tmp_path, runs, labels={own: own for own in texts}, scalp=[])
    metrics = train(tmp_path / "a", path, name="erp_auto")
    assert metrics["metric"] == "balanced_accuracy" and metrics["methods"]["auto"]["score"] > 0.97


@pytest.mark.parametrize("size", [0, 3])
def test_state_auto_points_here_if_the_averages_differ(tmp_path, size):
    path = study(tmp_path, {f"s1_run{r}": oddball(r, size) for r in (1, 2)})
    metrics = train(tmp_path / "a", path, "split=leave_run_out", name="state_auto")
    assert ("+experiment=erp_auto" in metrics["verdict"]) == bool(size)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("muse-p300", 0.75), ("muse-oddball", 0.63)])
def test_real_near_ear_oddballs_reach_their_baselines(real_data, tmp_path, name, least):
    metrics = train(tmp_path, f"data.path={real_data / name}", "data.scalp=[]", name="erp_auto")
    rows = pd.read_csv(tmp_path / "predictions.csv").query("method == 'auto' & subject == 1")
    assert roc_auc_score(rows["label"] == "target", rows["score_target"]) >= least
    assert ("from subject 3" in metrics["verdict"]) == (name == "muse-p300")
