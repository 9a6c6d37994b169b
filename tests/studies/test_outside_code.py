"""Methods, decoders and studies that live outside the package."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch
import users_code
from helpers import as_raw, command, quick_command, sine_recording, train, write_study
from sklearn.base import BaseEstimator

import earnet
from earnet import EarnetError
from earnet.commands.config import build_data, compose
from earnet.commands.job import run_job

ROOT = Path(__file__).resolve().parents[2]
ADD = "+methods.mine._target_=users_code.riemann", "+methods.own._target_=users_code.Nearest"
LEAN = {
    "state_auto": [],
    "ssvep_ecr": ["model.tau=2", "model.width=1e4", "model.ridge=0.01", "study.windows=[2]"],
    "ssvep_calibrated": ["study.regression=false", "study.calibration=[]", "model.lengths=[3]"],
    "attention_esn": ["model.units=10", "model.ridge=1", "study.baselines=[lda]", "protocol=paper"],
    "attention_fbcsp": ["model.k=2", "study.baselines=[lda]"],
    "attention_fbnet": ["model.k=2", "model.epochs=1", "model.members=1", "data.scalp=[]"],
    "sleep_staging": [],
    "sleep_sequence": ["model.units=8", "model.c=0.1", "study.starter=false"],
    "workload_tracking": ["model.classifiers=[lda]", "protocol=paper"],
}


@pytest.mark.parametrize("name", LEAN)
@pytest.mark.slow
def test_any_experiment_takes_a_users_methods_on_its_folds_and_one_leads(name, tmp_path):
    words = *LEAN[name], "data.simulation.subjects=1", "split=leave_run_out"
    metrics = train(tmp_path, *words, *ADD, "model.method=own", name=name)
    assert (
        metrics["method"] == "own" and "Verdict on simulated data: own (made" in metrics["verdict"]
    )
    table = pd.read_csv(tmp_path / "predictions.csv", dtype={"predicted": str})
    places = {
        m: list(zip(rows["fold"], rows["onset_s"], strict=True))
        for m, rows in table.groupby("method")
    }
    assert places["mine"] == places["own"] == places[metrics["baseline"]]
    assert metrics["methods"]["mine"]["score_gain"] is not None
    assert earnet.load(tmp_path / "checkpoints/1.ckpt").kind == "users_nearest"
    assert "<td>mine</td>" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_added_methods_change_nothing_for_the_studys_own(tmp_path):
    alone, beside = (
        train(tmp_path / str(len(words)), *words, name="state_auto") for words in ((), ADD)
    )
    assert {name: beside["methods"][name] for name in alone["methods"]} == alone["methods"]
    assert "Added methods by subject" in (tmp_path / "2/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_decoder_object_is_copied_for_each_fold(tmp_path):
    spec = earnet.run("state_auto", settings={"size": "tiny"}, folder=tmp_path).decoders["all"].spec
    methods = {"given": (given := users_code.Nearest(spec)), "made": users_code.Nearest}
    run = earnet.run("state_auto", settings={"size": "tiny", "methods": methods}, folder=tmp_path)
    assert run.metrics["methods"]["given"] == run.metrics["methods"]["made"]
    assert not given.means.any()


def test_an_estimator_gets_training_windows_in_microvolts_and_leads_without_a_checkpoint(tmp_path):
    seen = []

    class Spy(BaseEstimator):
        def fit(self, x, y):
            seen.append(x)
            return self

        def predict(self, x):
            hertz = np.abs(np.fft.rfft(x[:, 0], 1024)).argmax(1) / 8
            return np.abs(hertz[:, None] - [9.25, 10, 12]).argmin(1)

    settings = {
        "split": "leave_run_out",
        "methods": {"spy": Spy()},
        "model.method": "spy",
        "size": "tiny",
    }
    earnet.run(
        "ssvep_ecr",
        study := write_study(tmp_path / "s", scalp=[]),
        {"model.method": "ear", "publish": False},
        tmp_path,
    )
    with pytest.warns(earnet.EarnetWarning, match="earlier run"):  # whose checkpoint must not stay
        run = earnet.run("ssvep_ecr", study, settings, tmp_path)
    assert [x.shape for x in seen] == [(9, 2, 256), (9, 2, 256), (18, 2, 256)]
    assert seen[0].std() == pytest.approx(10 / 2**0.5, rel=0.1)
    assert run.metrics["methods"]["spy"]["score"] == 1 and "pickle" in run.verdict
    assert not list((tmp_path / "checkpoints").iterdir())
    assert len(set(run.decoders["1"].predict(sine_recording(5))["label"])) == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["+methods.lda._target_=users_code.riemann"], "Two methods are named 'lda'"),
        (["+methods.mine._target_=users_cod.riemann"], "cannot be imported"),
        (["+methods.mine._target_=users_code.rieman"], "cannot be imported"),
        (["+methods.mine._target_=users_code"], "function or a class"),
        (["+methods.mine._target_=pathlib.Path"], "Return a scikit-learn estimator"),
        (["+methods.mine.c=1"], "names no code"),
        ([ADD[0], "+methods.mine.see=1"], "see"),
        ([ADD[0], "+methods.mine.channels=scalp", "data.scalp=[]"], "needs scalp channels"),
        ([ADD[0], "+methods.mine.baseline=ldaa"], "Did you mean 'lda'"),
        (["model.method=mine"], "model.method cannot be"),
        (["task=continuous"], "task cannot be"),
    ],
)
def test_a_wrong_method_names_the_cause(words, message, tmp_path):
    with pytest.raises(EarnetError, match=message):
        train(tmp_path, *words, name="state_auto")


def test_a_survey_refuses_methods(tmp_path):
    with pytest.raises(EarnetError, match="trains no decoder"):
        train(tmp_path, ADD[0], name="signal_check")


@pytest.mark.slow
def test_an_error_in_the_users_code_shows_its_traceback(tmp_path):
    shutil.copy(Path(users_code.__file__), tmp_path)
    (tmp_path / "lacking.py").write_text("import no_such_package")
    words = "earnet.train", "+experiment=state_auto", "size=tiny", "logger.mode=disabled"
    for target, line in (
        ("users_code.broken", "/no/such/file"),
        ("lacking.make", "import no_such_package"),
    ):
        done = quick_command(*words, f"+methods.mine._target_={target}", cwd=tmp_path)
        assert done.returncode and "Traceback" in done.stderr and line in done.stderr


def test_a_kind_is_given_once_and_a_checkpoint_needs_one(tmp_path):
    for kind in ("state", "users_nearest"):
        with pytest.raises(EarnetError, match=f"'{kind}' is taken"):
            type("Twin", (earnet.Decoder,), {}, kind=kind)
    spec = earnet.load("sleep_starter").spec
    with pytest.raises(EarnetError, match="names no kind"):
        type("Nameless", (earnet.Decoder,), {})(spec).save(tmp_path / "d.ckpt")
    decoder = users_code.Nearest(spec)
    decoder.settings["scale"] = np.float64(1)
    with pytest.raises(EarnetError, match="hold a float64"):
        decoder.save(tmp_path / "d.ckpt")


@pytest.mark.slow
def test_the_example_study_trains_and_its_checkpoint_loads_through_a_plugin(tmp_path):
    home = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    training, predicting = (
        line.split()
        for line in (home / "hjorth.py").read_text().splitlines()
        if line.startswith("    earnet ")
    )
    done = command(
        *training, "size=tiny", "data.simulation.effect=3", "logger.mode=disabled", cwd=home
    )
    assert done.returncode == 0, done.stderr
    metrics = json.loads((home / "run/metrics.json").read_text())
    assert list(metrics["methods"]) == ["hjorth", "power", "hjorth_scalp"]
    assert metrics["methods"]["hjorth"]["p_score"] < 0.05
    built = build_data(
        compose("+experiment=attention_fbcsp", "size=tiny", "data.simulation.effect=3")
    )
    built.dataset.recordings[0].load().export(home / "new.edf", verbose="error")
    done = quick_command(*predicting, cwd=home)
    labels = pd.read_csv(io.StringIO(done.stdout))["label"]
    assert (labels == ["task"] * 4 + ["rest"] * 4).mean() > 0.8
    live = "earnet.stream", predicting[2], "source=new.edf", "speed=full", "output=live.csv"
    refused = quick_command(*live, cwd=home)
    assert (
        refused.returncode
        and "plugin=my_module" in refused.stderr
        and "Traceback" not in refused.stderr
    )

    installed = tmp_path / "site/hjorth-1.0.dist-info"
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: hjorth\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[earnet.decoders]\nhjorth = hjorth\n")
    done = command(*live, cwd=home, env=os.environ | {"PYTHONPATH": str(installed.parent)})
    assert done.returncode == 0, done.stderr
    assert list(pd.read_csv(home / "live.csv")["label"]) == list(labels)
    assert "hjorth.Hjorth" not in str(torch.load(home / "run/checkpoints/1.ckpt"))


def rated(seed, effect):
    rng = np.random.default_rng(seed)
    ratings = rng.integers(1, 10, 30) / 2
    x = rng.standard_normal((1, 30 * 256)) * np.exp(
        2 + effect * ratings + rng.normal(0, 0.3, 30)
    ).repeat(256)
    return as_raw(x, ["L1"], 128).set_annotations(
        mne.Annotations(2 * np.arange(30), 2, ratings.astype(str))
    )


@pytest.mark.parametrize("effect", [0, 0.3])
def test_a_continuous_study_is_judged_by_correlation_and_its_checkpoint_estimates(effect, tmp_path):
    labels = {str(n / 2): n / 2 for n in range(1, 10)}
    runs = {f"s{s}_run{r}": rated(10 * s + r, effect) for s in (1, 2) for r in (1, 2)}
    study = write_study(tmp_path / "study", runs, ear=["L1"], scalp=[], labels=labels)
    words = "+study._target_=users_code.RatingStudy", "+data._target_=users_code.Ratings"
    run_job(compose(*words, f"data.path={study}", "logger.mode=disabled"), tmp_path)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["metric"], metrics["above_chance"]) == ("correlation", bool(effect))
    assert metrics["methods"]["level"]["n"] == 120
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Estimates against targets" in page and "48 on average" in page
    if effect:
        new = rated(7, effect)
        estimates = earnet.load(tmp_path / "checkpoints/1.ckpt").predict(new)["estimate"]
        assert np.corrcoef(estimates, new.annotations.description.astype(float))[0, 1] > 0.6
        new.save(tmp_path / "new_raw.fif", verbose="error")
        live = (
            "checkpoint=checkpoints/1.ckpt",
            "source=new_raw.fif",
            "speed=full",
            "plugin=users_code",
        )
        done = quick_command("earnet.stream", *live, cwd=tmp_path)
        found = [float(line.split()[2]) for line in done.stdout.splitlines()]
        np.testing.assert_allclose(found, estimates, atol=1e-3)


def test_a_checkout_lends_earnet_only_its_three_packages():
    code = "import earnet.conf, importlib.util, sys; print(importlib.util.find_spec(sys.argv[1]))"
    for name in ("earnet.tests", "earnet.earnet"):
        assert (
            subprocess.check_output([sys.executable, "-c", code, name], cwd=ROOT, text=True)
            == "None\n"
        )
