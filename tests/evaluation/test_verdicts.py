"""Verdicts on unequal classes, on sessions that give the class away, and on untrainable folds."""

import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import as_raw
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import earnet
from earnet.simulate.recording import Randomness
from earnet.simulate.sleep import record_sleep

SFREQ = 128
pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")


def trials(rng, labels, gain=1.0, effect=0.0, seconds=2):
    """Noise, with a rhythm of 10 Hz in the trials of class b."""
    labels, t = np.asarray(labels), np.arange(len(labels) * seconds * SFREQ) / SFREQ
    rhythm = np.repeat(labels == "b", seconds * SFREQ) * np.sin(2 * np.pi * 10 * t)
    x = 10 * gain * (rng.standard_normal((2, len(t))) + effect * rhythm)
    notes = mne.Annotations(seconds * np.arange(len(labels)), seconds, labels)
    return as_raw(x, ["L1", "R1"], SFREQ).set_annotations(notes)


def coin_tosses(rng, count, share):
    return np.where(rng.random(count) < share, "a", "b")


def kinds(run):
    return [own["kind"] for own in run.metrics["cautions"]]


@pytest.mark.slow
def test_a_rare_class_is_judged_by_balanced_accuracy_or_by_auc(tmp_path):
    rng = np.random.default_rng(0)
    runs = [trials(rng, coin_tosses(rng, 80, 0.85), effect=0.2) for _ in range(4)]
    for task, metric in ((None, "balanced_accuracy"), ("detection", "auc")):
        run = earnet.run("state_auto", runs, {"split": "leave_run_out", "task": task}, tmp_path)
        ours, rows = run.metrics["methods"]["auto"], run.predictions.query("method == 'auto'")
        expected = {
            "balanced_accuracy": balanced_accuracy_score(rows["label"], rows["predicted"]),
            "auc": roc_auc_score(rows["label"], rows["score_b"]),
        }
        assert (run.metrics["metric"], run.metrics["above_chance"]) == (metric, True)
        assert ours["score"] == pytest.approx(expected[metric]) and ours["score_chance"] == 0.5
        assert ours["chance"] > 0.8 and ours["p_chance"] > 0.05 > ours["p_score"]
        assert run.metrics["verdict"] == run.verdict and "is above chance" in run.verdict
        assert "Confusion matrix" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("split", "task"),
    [(split, None) for split in ("leave_run_out", "holdout", "pooled_kfold", "leave_session_out")]
    + [("leave_run_out", "detection")],
)
@pytest.mark.slow
def test_a_sessions_favourite_class_is_no_skill(split, task, tmp_path):
    rng, sessions = (
        np.random.default_rng(1),
        {"1": (0.2, 1.0), "2": (0.8, 1.3), "3": (0.2, 1.0), "4": (0.8, 1.3)},
    )
    data = {
        name: [trials(rng, coin_tosses(rng, 40, share), gain) for _ in range(3)]
        for name, (share, gain) in sessions.items()
    }
    settings = {"split": split, "task": task, "split.test_share": 0.35}
    run = earnet.run("state_auto", {"1": data}, settings, tmp_path)
    ours = run.metrics["methods"]["auto"]
    assert (
        ours["accuracy"] > 0.6 > ours["score"]
        and not run.metrics["above_chance"]
        and ours["p_chance"] > 0.05
    )


def test_a_runs_favourite_class_is_no_skill_when_folds_share_runs(tmp_path):
    rng = np.random.default_rng(2)
    runs = [trials(rng, coin_tosses(rng, 150, share), gain) for share, gain in ((0.2, 1), (0.8, 2))]
    run = earnet.run("state_auto", runs, {"split": "trial_kfold"}, tmp_path)
    ours = run.metrics["methods"]["auto"]
    assert ours["accuracy"] > 0.7 > 0.55 > ours["score"] and not run.metrics["above_chance"]


@pytest.mark.parametrize("split", ["leave_run_out", "leave_session_out"])
@pytest.mark.slow
def test_with_one_class_a_session_the_verdict_says_so(split, tmp_path):
    rng = np.random.default_rng(0)
    data = {n: [trials(rng, ["ab"[n % 2]] * 8, 1 + n % 2) for _ in range(4)] for n in range(4)}
    run = earnet.run("state_auto", {"1": data}, {"split": split}, tmp_path)
    assert run.metrics["methods"]["auto"]["score"] > 0.95 and not run.metrics["above_chance"]
    assert "session" in kinds(run) and "class and session cannot be told apart" in run.verdict


@pytest.mark.slow
def test_adapted_methods_centre_on_the_session_under_every_split(tmp_path):
    rng = np.random.default_rng(0)
    data = {s: [trials(rng, [c] * 10, s, 0.6) for c in "ababab"] for s in (1, 2)}
    for split in ("leave_run_out", "leave_session_out"):
        run = earnet.run("state_auto", {"1": data}, {"split": split}, tmp_path)
        assert run.metrics["methods"]["auto_adapted"]["score"] > 0.9, split


def test_adapted_scores_are_those_of_a_decoder_adapted_to_the_session(tmp_path):
    rng = np.random.default_rng(0)
    data = {s: [trials(rng, [*"ab"] * 8, s, 0.3) for _ in range(2)] for s in (1, 2, 3)}
    rows = earnet.run("state_auto", data, folder=tmp_path).predictions
    rows = rows.query("method == 'auto_adapted' and subject == '3' and run == '1'")
    others = earnet.run("state_auto", {s: data[s] for s in (1, 2)}, folder=tmp_path).decoders["all"]
    np.testing.assert_allclose(
        rows["score_b"], others.adapt(data[3]).predict(data[3][0])["score_b"], atol=1e-4
    )


def test_a_fold_that_cannot_be_trained_is_counted_and_named(tmp_path):
    stages = np.repeat([0, 2, 0], [4, 10, 4])
    nap = record_sleep(["LE"], 100.0, stages, 1.0, Randomness.of(0, 1, 1, 1))
    nap.set_annotations(
        mne.Annotations(30 * np.arange(18), 30, np.array(["W", "N1", "N2"])[stages])
    )
    run = earnet.run("sleep_staging", nap, {"split.folds": 2}, tmp_path)
    ours = run.metrics["methods"]["svm"]
    assert ours["n"] == 4 and ours["left_out"] == pytest.approx(14 / 18)
    assert (
        "untrained" in kinds(run) and "14 of 18 windows lie in folds that could not" in run.verdict
    )


@pytest.mark.slow
@pytest.mark.parametrize(("every", "least"), [(4, 0.72), (9, 0.68)])
def test_real_near_ear_pauses_are_found_however_few(real_data, tmp_path, every, least):
    study = shutil.copytree(
        real_data / "mamem-ssvep", tmp_path / "study", copy_function=shutil.copyfile
    )
    seen = 0
    for path in sorted(study.glob("*/*_states.tsv")):
        table = pd.read_csv(path, sep="\t")
        is_pause = table.eq("pause").any(axis=1)
        kept, seen = (seen + is_pause.cumsum()) % every == 1, seen + is_pause.sum()
        table[~is_pause | kept].to_csv(path, sep="\t", index=False)
    run = earnet.run(
        "state_auto", study / "pauses.yaml", {"split": "leave_session_out"}, tmp_path / "run"
    )
    ours = run.metrics["methods"]["auto"]
    print(every, run.verdict)
    assert run.metrics["metric"] == "balanced_accuracy" and run.metrics["above_chance"]
    assert ours["score"] > least and ours["score_gain"] > 0


@pytest.mark.parametrize("split", ["leave_run_out", "holdout"])
@pytest.mark.slow
def test_real_signal_with_coin_toss_labels_by_session(real_data, tmp_path, split):
    rng, data = np.random.default_rng(0), {}
    for session, share in ((1, 0.2), (2, 0.8)):
        gains, data[session] = rng.uniform(0.8, 1.2, (4, 1)), []
        for path in sorted(
            real_data.glob(f"mamem-ssvep/s01/ses[{2 * session - 1}{2 * session}]*.edf")
        ):
            ear = ["T7", "T8", "P7", "P8"]
            raw = as_raw(1e6 * gains * earnet.read_recording(path).get_data(ear), ear, SFREQ)
            count = int(raw.times[-1] // 2)
            data[session].append(
                raw.set_annotations(
                    mne.Annotations(2 * np.arange(count), 2, coin_tosses(rng, count, share))
                )
            )
    run = earnet.run("state_auto", {"1": data}, {"split": split}, tmp_path)
    assert not run.metrics["above_chance"] and run.metrics["methods"]["auto"]["chance"] > 0.7
