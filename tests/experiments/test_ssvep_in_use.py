"""Mains, interference, a new person, and a user who looks away."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch
from helpers import (
    assert_streams_as_it_predicts,
    changed,
    experiment,
    fit_on_all,
    sine_recording,
    train,
    write_study,
)

import earnet
from earnet.evaluation.loop import evaluate
from earnet.models.ssvep.harmonics import deviance

NAME, SFREQ = "ssvep_calibrated", 256.0
QUICK = "model.lengths=[9]", "study.regression=false", "study.calibration=[]"


def with_line(raw, hertz, microvolts=200):
    phase = 2 * np.pi * hertz * raw.times + np.c_[[0, 2, 4]]
    return changed(raw, lambda x: x + microvolts * np.sin(phase))


def accuracy(decoder, raw, stimuli):
    truth = [f"{stimuli[int(code)]:g}" for code in raw.annotations.description]
    return np.mean(decoder.predict(raw)["label"] == truth)


def test_the_deviance_is_a_complex_gaussians():
    rng = np.random.default_rng(0)
    root, z = (rng.standard_normal((3, n, 2)) @ [1, 1j] for n in (5, 1))
    c = root @ root.conj().T
    real = scipy.stats.multivariate_normal(cov=np.block([[c.real, -c.imag], [c.imag, c.real]]) / 2)
    expected = -real.logpdf(np.r_[z.real, z.imag].ravel()) - 3 * np.log(np.pi)
    assert deviance(torch.tensor(c), torch.tensor(z @ z.conj().T)) == pytest.approx(expected)


@pytest.mark.parametrize("name", [NAME, "ssvep_ecr"])
@pytest.mark.parametrize(("stimulus", "mains"), [(30, 60), (25, 50), (20, 100)])
def test_hum_costs_no_method_its_accuracy(name, stimulus, mains, tmp_path):
    stimuli, found = {1: stimulus, 2: 17}, []
    words = QUICK if name == NAME else ("model.tau=3", "model.width=1e4", "model.ridge=0.01")
    for size in (0, 200):
        runs = {
            f"s1_run{run}": with_line(
                sine_recording(run, stimuli, 12, 25, sfreq=SFREQ), mains, size
            )
            for run in (1, 2)
        }
        source = f"data.path={write_study(tmp_path, runs, labels=stimuli)}"
        results = evaluate(experiment(source, "split=leave_run_out", *words, name=name), "strict")
        found.append(pd.DataFrame(results.methods).loc["accuracy"])
    assert found[0]["ear"] > 0.9 and (found[0] - found[1]).abs().max() < 0.05


def test_the_report_names_lost_harmonics_and_a_stimulus_on_the_mains(tmp_path, caplog):
    stimuli = {1: 30, 2: 50}
    runs = {f"s1_run{run}": sine_recording(run, stimuli, sfreq=SFREQ) for run in (1, 2)}
    source = f"data.path={write_study(tmp_path / 'study', runs, labels=stimuli)}"
    train(tmp_path, source, "model.method=ear", "split=leave_run_out")
    assert "harmonic 2 of 30 Hz (60 Hz)" in (tmp_path / "report.html").read_text("utf-8")
    assert "50 Hz stimulus lies on a mains frequency" in caplog.text


@pytest.mark.parametrize("method", ["auto", "likelihood"])
def test_interference_that_appears_after_calibration_captures_nothing(method, tmp_path):
    stimuli = {1: 12, 2: 9.25, 3: 10}
    runs = {
        f"s1_run{run}": sine_recording(run, n_trials=18, noise=30, sfreq=SFREQ) for run in (1, 2)
    }
    source = f"data.path={write_study(tmp_path, runs)}"
    decoder = fit_on_all(experiment(source, *QUICK, f"model.method={method}", name=NAME))
    raw = sine_recording(5, n_trials=18, noise=30, sfreq=SFREQ)
    for hertz, size in ((24, 200), (24.1, 50), (27.75, 15), (20, 8), (60, 200)):
        assert accuracy(decoder, with_line(raw, hertz, size), stimuli) > 0.88, (hertz, size)
    assert accuracy(decoder, with_line(raw, 12), stimuli) > 0.6  # its own class is lost with it


def stranger(seed, n_trials=30):
    """Each person has a gain and a spatial pattern of their own."""
    mixing = np.random.default_rng(seed // 10).standard_normal((3, 3))
    return changed(sine_recording(seed, n_trials=n_trials, noise=40), lambda x: mixing @ x)


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    runs = {f"s{n}_run1": stranger(10 * n) for n in range(3)}
    source = f"data.path={write_study(tmp_path_factory.mktemp('group'), runs)}"
    built = experiment(source, *QUICK[:2], "split=leave_subject_out", name=NAME)
    return built, built.folds("strict")[0]


def test_a_new_person_is_followed_causally_and_as_evaluated(group, tmp_path):
    built, fold = group
    built.fit(fold, "strict").save(tmp_path / "d.ckpt")
    decoder, raw = earnet.load(tmp_path / "d.ckpt"), stranger(0)
    results, table = evaluate(built, "strict", folds=[fold]), decoder.predict(raw)
    scored = results.headline.query("method == 'auto'")
    np.testing.assert_allclose(scored["confidence"], table["confidence"], atol=1e-4)
    assert scored["correct"].mean() > 0.8
    early = decoder.predict(raw.copy().crop(0, 30.5))
    np.testing.assert_allclose(early["confidence"][:10], table["confidence"][:10], atol=1e-5)
    assert_streams_as_it_predicts(decoder, raw, windows="markers")


def test_adapting_and_updating_teach_the_persons_pattern(group):
    built, fold = group
    decoder, first, later = built.fit(fold, "strict"), stranger(1), stranger(2, n_trials=6)
    truth = [{"1": "12", "2": "9.25", "3": "10"}[code] for code in later.annotations.description]

    def loss(own):
        table = own.predict(later)
        return np.mean([1 - table[f"score_{name}"][n] for n, name in enumerate(truth)])

    before = loss(decoder)
    assert loss(decoder.adapt(first)) < before == loss(decoder)
    assert loss(decoder.update(first)) < before


def test_pauses_teach_and_test_no_stimulus_and_count_in_no_accuracy(tmp_path):
    runs = {f"s1_run{r}": sine_recording(r, n_trials=15, noise=25, pause=3) for r in (1, 2)}
    for raw in runs.values():
        raw.annotations.append(raw.annotations.onset[:-1] + 2.5, 2.0, "pause")
    labels = {1: 12, 2: 9.25, 3: 10, "pause": "none"}
    words = f"data.path={write_study(tmp_path / 's', runs, labels=labels)}", "split=leave_run_out"
    metrics = train(tmp_path, *words, *QUICK, name=NAME)
    assert metrics["idle"]["n"] == 28 and metrics["idle"]["auc"] > 0.95
    assert "False alarms a minute" in (tmp_path / "report.html").read_text("utf-8")
    plain = evaluate(experiment(*words, "model.method=ear"), "strict").methods["ear"]
    for scores in (plain, metrics["methods"]["auto"]):
        assert (scores["n"], scores["left_out"]) == (30, 0)
    decoder = earnet.load(tmp_path / "checkpoints/1.ckpt")
    assert decoder.classes == ["9.25", "10", "12"]
    assert decoder.predict(runs["s1_run1"])["confidence"][1::2].median() < 0.2
