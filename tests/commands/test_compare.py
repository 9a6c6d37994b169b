import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from helpers import drawing, quick_command, sine_recording, train, write_study
from statsmodels.stats.multitest import multipletests

from earnet import EarnetError
from earnet.report.comparing.page import write_comparison
from earnet.report.comparing.stored import StoredRun

RUNS = {"both": [], "left": ["data.ear=[L1]"], "some": ["data.ear=[R1]", "data.subjects=[1,2,3]"]}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    recordings = {
        f"s{s}_run{r}": sine_recording(9 * s + r, noise=45) for s in range(1, 6) for r in (1, 2)
    }
    path = write_study(folder / "study", recordings, scalp=[])
    for name, words in RUNS.items():
        train(folder / name, f"data.path={path}", "model.method=ear", "split=holdout", *words)
    return folder


def compare(output, *folders, methods=()):
    text = write_comparison([StoredRun.read(own, own.name) for own in folders], methods, output)
    return pd.read_csv(output / "compare.csv").set_index("run"), text


def test_a_run_may_have_any_name(runs, tmp_path):
    named = [StoredRun.read(runs / "both", "$a_$"), StoredRun.read(runs / "left", "_左")]
    with drawing():
        write_comparison(named, (), tmp_path)
    assert "$a_$" in (tmp_path / "report.html").read_text("utf-8")


def test_gains_are_paired_by_subject_and_corrected_by_holm(runs, tmp_path):
    done = quick_command("earnet.compare", "runs=[both, left,some]", f"output={tmp_path}", cwd=runs)
    table = pd.read_csv(tmp_path / "compare.csv").set_index("run")
    assert done.returncode == 0 and list(table["method"]) == ["ear"] * 3
    scores = pd.DataFrame(
        {
            n: pd.read_csv(runs / n / "predictions.csv").groupby("subject")["correct"].mean()
            for n in RUNS
        }
    )
    tests = [
        scipy.stats.ttest_rel(*scores[[n, "both"]].dropna().to_numpy().T) for n in ("left", "some")
    ]
    np.testing.assert_allclose(table["score"], scores.mean())
    np.testing.assert_allclose(table["gain"], scores.sub(scores["both"], axis=0).mean(), atol=1e-9)
    np.testing.assert_allclose(
        table["p_gain"][1:], multipletests([t.pvalue for t in tests], method="holm")[1]
    )
    np.testing.assert_allclose(
        table[["gain_low", "gain_high"]][1:], [t.confidence_interval() for t in tests]
    )
    for text in (done.stdout, (tmp_path / "report.html").read_text("utf-8")):
        assert "Subject(s) 4, 5 are in only one of the two runs" in text


def test_a_folder_of_an_earlier_release_compares_alike(runs, tmp_path):
    old = shutil.copytree(runs / "left", tmp_path / "old")
    (old / "subjects.csv").unlink()
    metrics = json.loads((old / "metrics.json").read_text())
    del metrics["metric"]
    metrics["methods"] = {
        "ear": {k: v for k, v in metrics["methods"]["ear"].items() if "score" not in k}
    }
    (old / "metrics.json").write_text(json.dumps(metrics))
    table, _ = compare(tmp_path / "out", runs / "both", runs / "left", old)
    numbers = table[["score", "score_low", "gain", "p_gain"]]
    np.testing.assert_allclose(numbers.loc["old"], numbers.loc["left"])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"metric": "auc"}, "judged by auc"),
        ({"simulated": True}, "simulated people"),
        ({}, "no subject in common"),
    ],
)
def test_what_cannot_be_paired_is_said(runs, tmp_path, change, reason):
    other = shutil.copytree(runs / "left", tmp_path / "other")
    metrics = json.loads((other / "metrics.json").read_text())
    (other / "metrics.json").write_text(json.dumps(metrics | change))
    subjects = pd.read_csv(other / "subjects.csv")
    subjects.assign(subject=subjects["subject"] + 10).to_csv(other / "subjects.csv", index=False)
    table, text = compare(tmp_path / "out", runs / "both", other)
    assert table.loc["other", ["gain", "p_gain"]].isna().all() and reason in text


@pytest.mark.slow
def test_signal_checks_compare_by_measure(runs, tmp_path):
    for name, effect in (("strong", 1), ("null", 0)):
        words = "data.simulation.subjects=8", f"data.simulation.effect={effect}", "data.scalp=[]"
        metrics = train(tmp_path / name, *words, name="signal_check")
    table, _ = compare(tmp_path / "out", tmp_path / "strong", tmp_path / "null", methods=["snr_db"])
    assert table["score"].iloc[1] == pytest.approx(
        pd.DataFrame(metrics["channels"])["snr_db_40"].mean()
    )
    assert table["gain"].iloc[1] < -3 and table["p_gain"].iloc[1] < 0.05
    with pytest.raises(EarnetError, match="one is a signal check"):
        compare(tmp_path / "out", runs / "both", tmp_path / "null")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("runs=[both] output=o", "two runs or more"),
        ("runs=[both,study] output=o", "holds no finished run"),
        ("runs=[both,left] output=left", "report.html exists"),
        ("runs=[both,left] output=o methods=eer", "Did you mean 'ear'"),
    ],
)
def test_bad_input_gets_one_error(runs, words, cause):
    done = quick_command("earnet.compare", *words.split(), cwd=runs)
    assert done.returncode == 1 and cause in done.stderr and "Traceback" not in done.stderr


def test_a_stored_run_opens_and_a_new_one_keeps_its_keys_and_columns(shared_run, tmp_path):
    stored, (folder, metrics, _) = (
        Path(__file__).parents[1] / "checkpoints/run",
        shared_run("state_auto"),
    )
    earlier = json.loads((stored / "metrics.json").read_text())
    table = compare(tmp_path, stored, folder)[0]
    assert list(table["method"]) == ["auto"] * 2 and table["score"].between(0.4, 1).all()
    assert {*earlier} <= {*metrics} and [*earlier["methods"]] == [*metrics["methods"]]
    assert {*earlier["methods"]["auto"]} <= {*metrics["methods"]["auto"]}
    for path in stored.glob("*.csv"):
        assert {*pd.read_csv(path)} <= {*pd.read_csv(folder / path.name)}, path.name
