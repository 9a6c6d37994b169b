import numpy as np
import pandas as pd
import pytest
import torch
from helpers import changed, drawing, experiment, fit_on_all, sine_recording, train, write_study

import earnet
from earnet import EarnetError
from earnet.evaluation.loop import evaluate

REGRESSIONS = ["mlr", "rr", "krr", "er", "ecr"]
METHODS = ["auto", "ear_standardised", "ear", "scalp", "ear_scalp", *REGRESSIONS]
METHODS += [f"{name}_both" for name in REGRESSIONS]
QUICK = ["model.width=1e4", "model.ridge=0.01", "model.tau=4", "study.windows=[2]"]


def on_files(folder, *overrides, recordings=None, **card):
    write_study(folder, recordings, **card)
    return experiment(f"data.path={folder}", "split=leave_run_out", *overrides)


def test_a_run_fills_its_folder_and_codes_are_not_frequencies(tmp_path):
    study = write_study(tmp_path / "study")
    metrics = train(tmp_path, f"data.path={study}", "split=leave_run_out")
    assert metrics["simulated"] is False
    assert list(metrics["methods"]) == list(METHODS)
    assert {(m["n"], m["accuracy"], m["kappa"]) for m in metrics["methods"].values()} == {
        (18, 1, 1)
    }
    assert metrics["methods"]["ecr"]["correlation"] > 0.8
    assert metrics["methods"]["ecr"]["itr_bits_per_min"] == pytest.approx(30 * np.log2(3))
    assert len(pd.read_csv(tmp_path / "predictions.csv")) == 18 * len(METHODS)
    results = pd.read_csv(tmp_path / "results.csv")
    assert (
        len(results.drop_duplicates(["method", "fold", "window_s"])) == len(results) == 15 * 2 * 2
    )
    assert (tmp_path / "report.html").read_text().count('src="data:image/png') == 10
    assert earnet.load(tmp_path / "checkpoints/1.ckpt").classes == ["9.25", "10", "12"]


@pytest.mark.slow
def test_session_transfer_reaches_the_ear_only_session_under_both_protocols(tmp_path):
    overrides = ["split=session_transfer", "protocol=paper", "data.simulation.subjects=1"]
    metrics = train(tmp_path, *overrides, *QUICK)
    predictions = pd.read_csv(tmp_path / "predictions.csv")
    folds = predictions.groupby("method")["fold"].agg(set)
    assert folds["scalp"] == {"session 1 to 2", "session 2 to 1"}
    assert folds["ecr"] == folds["scalp"] | {"session 1 to 3", "session 2 to 3"}
    assert metrics["simulated"] is True
    assert metrics["strict"]["ear"] == metrics["methods"]["ear"]
    assert metrics["strict"]["ecr"]["correlation"] != metrics["methods"]["ecr"]["correlation"]
    assert set(pd.read_csv(tmp_path / "results.csv")["protocol"]) == {"paper", "strict"}
    report = (tmp_path / "report.html").read_text()
    assert "All that is under protocol=strict" in report
    assert "These recordings are simulated" in report


def test_the_papers_subject_transfer_is_from_the_best_and_the_worst(tmp_path):
    noise = {"a": 55, "b": 1, "c": 1000, "d": 56}
    recordings = {f"s{s}_run1": sine_recording(n, n_trials=24, noise=n) for s, n in noise.items()}
    built = on_files(tmp_path, "split=subject_transfer", *QUICK, recordings=recordings)
    assert [fold.name[8:] for fold in built.folds("paper")] == [
        "b to a",
        "b to d",
        "c to a",
        "c to d",
    ]
    assert len(built.folds("strict")) == 12


@pytest.mark.parametrize("method", ["auto", "ecr"])
def test_a_shorter_window_is_scored_as_if_the_trial_ended_there(method, tmp_path):
    recordings = {f"s1_run{run}": sine_recording(run, n_trials=30, noise=40) for run in (1, 2)}
    built = on_files(tmp_path, f"model.method={method}", *QUICK[:2], recordings=recordings)
    fold = built.folds("strict")[0]
    decoder, windows = built.fit(fold, "strict"), built.data.windows.take(fold.test)
    decisions = evaluate(built, "strict", folds=[fold], only=[method]).decisions.query(
        "window_s == 1"
    )
    truncated = torch.stack(windows.signals)[:, :2, : decoder.spec.n_lead + 128]
    assert list(decisions["predicted"]) == [
        decoder.classes[k] for k in decoder(truncated).argmax(1)
    ]


@pytest.mark.parametrize("method", ["auto", "ecr"])
def test_training_leads_hold_no_sample_of_an_adjacent_held_out_trial(method, tmp_path):
    raw, words = sine_recording(n_trials=12, pause=0), [*QUICK, f"model.method={method}"]
    built = on_files(tmp_path, "split=trial_kfold", *words, recordings={"s1_run1": raw})
    fold = built.folds("strict")[0]

    def spoil(microvolts):
        for onset in built.data.windows.table.loc[fold.test, "onset_s"]:
            microvolts[:, round(128 * onset) : round(128 * (onset + 2))] *= -50

    spoiled = on_files(tmp_path, *words, recordings={"s1_run1": changed(raw, spoil)})
    states = [b.fit(fold, "strict").state_dict() for b in (built, spoiled)]
    torch.testing.assert_close(*states, rtol=0, atol=0)


def test_training_trials_that_overlap_held_out_ones_are_dropped(tmp_path):
    built = on_files(
        tmp_path, "split=holdout", recordings={"s1_run1": sine_recording()}, window=[-1, 3]
    )
    fold = built.folds("strict")[0]
    assert list(fold.test) == [8]
    assert list(built.data.training_windows(fold).table.index) == list(range(7))


def test_the_default_band_widens_to_hold_a_30_hz_stimulus(tmp_path):
    stimuli = {1: 30, 2: 20}
    recordings = {f"s1_run{run}": sine_recording(run, stimuli) for run in (1, 2)}
    built = on_files(tmp_path, *QUICK, recordings=recordings, labels=stimuli)
    assert built.data.spec.band == [3, 37.5]
    assert evaluate(built, "strict").methods["ecr"]["accuracy"] == 1
    with pytest.raises(EarnetError, match="excludes the 30 Hz stimulus"):
        experiment(f"data.path={tmp_path}", "data.band=[3,25]")


def test_odd_recordings_keep_their_classes_and_are_counted(tmp_path):
    def dead_scalp(microvolts):
        microvolts[2] = 0

    recordings = {
        "s1_run1": sine_recording(stimuli={3: 10}),
        "s1_run2": sine_recording(sfreq=200),
        "s1_run3": changed(sine_recording(1), dead_scalp),
        "s1_run4": sine_recording(2).crop(0, 26),
        "s1_run5": sine_recording(stimuli={9: 10}),
    }
    built = on_files(tmp_path, *QUICK, recordings=recordings, window=[0, 2])
    methods = evaluate(built, "strict").methods
    assert (methods["ecr"]["n"], methods["ecr"]["accuracy"], methods["scalp"]["n"]) == (35, 1, 26)
    notes = dict(built.data.left_out)
    assert "Channel Oz is flat" in notes["s1_run3_eeg.fif"]
    assert "1 window(s) left out: reaches outside" in notes["s1_run4_eeg.fif"]
    assert "found: 9" in notes["s1_run5_eeg.fif"]


def test_without_scalp_channels_plain_cca_still_runs(tmp_path):
    study = write_study(tmp_path / "study", scalp=[])
    with pytest.raises(EarnetError, match=r"model\.method=ear"):
        experiment(f"data.path={study}")
    metrics = train(tmp_path, f"data.path={study}", "model.method=ear")
    assert {name: m["accuracy"] for name, m in metrics["methods"].items()} == {"ear": 1}


def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "<b>$x_$", ".."]
    study = write_study(
        tmp_path / "study", {f"s{n}_run1": sine_recording(len(n)) for n in names}, name="<i>"
    )
    with drawing():
        train(tmp_path / "run", f"data.path={study}", "split=subject_transfer", *QUICK)
    report = (tmp_path / "run/report.html").read_text()
    assert "<b>" not in report
    assert "<i>" not in report
    assert "&lt;b&gt;$x_$" in report
    for table in ("predictions.csv", "results.csv"):
        assert set(pd.read_csv(tmp_path / "run" / table)["subject"]) == {"'=1+1", *names[1:]}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run", "study"]
    assert len(list((tmp_path / "run/checkpoints").iterdir())) == 4


def test_a_seed_repeats_and_another_differs():
    def scales(seed):
        built = experiment(f"seed={seed}", "data.simulation.subjects=1", "split=holdout", *QUICK)
        return built.fit(built.folds("strict")[0], "strict").state_dict()["estimator.ear_scale"]

    assert scales(0).tolist() == scales(0).tolist() != scales(1).tolist()


def test_nystrom_fits_every_sample(tmp_path):
    built = on_files(tmp_path, "model.solver=nystrom", "model.sample_share=1", "model.landmarks=50")
    assert evaluate(built, "strict").methods["krr"]["correlation"] > 0.85


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.tau=-1", "at least 0"),
        ("model.tau=500", "data.lead"),
        ("model.harmonics=[1,2]", "whole number"),
        ("model.method=scalp", "model.method cannot be"),
        ("model.ridge=0", "above 0"),
        ("+model.tua=3", "Did you mean 'tau'"),
        ("+data.simulation.efect=3", "Did you mean 'effect'"),
        ("data.band=5", r"\[low,high\]"),
        ("data.ear=[L1,R2]", "R2 is missing"),
        ("data.scalp=[O1]", "O1 is missing"),
        ("data.labels={1:left,2:right}", "frequency in Hz"),
        ("data.labels={7:10,8:12}", r"found: \d, \d, \d"),
        ("data.window=[0,0.03]", "must last 0.05"),
        ("data.window=[0,0.05]", "shortest usable window"),
        ("split=leave_subject_out", "would work: trial_kfold"),
        ("trainer.accelerator=abacus", "trainer.accelerator"),
        ("protocol=lenient", "strict, paper"),
    ],
)
def test_a_wrong_setting_names_the_cause(tmp_path, override, message):
    source = [] if "simulation" in override else [f"data.path={write_study(tmp_path / 'study')}"]
    with pytest.raises(EarnetError, match=message):
        train(tmp_path, *source, override)


@pytest.mark.parametrize(
    ("folder", "overrides", "n", "ear", "scalp"),
    [
        (
            "muse-ssvep",
            "split=leave_run_out data.band=[15,45] model.harmonics=1",
            192,
            0.859,
            0.958,
        ),
        ("mamem-ssvep", "split=leave_session_out", 750, 0.456, 0.576),
    ],
)
@pytest.mark.slow
def test_real_near_ear_data_gives_the_scipy_baselines(real_data, folder, overrides, n, ear, scalp):
    built = experiment(f"data.path={real_data / folder}", *overrides.split(), *QUICK)
    methods = evaluate(built, "strict").methods
    assert methods["ecr"]["n"] == pytest.approx(n, rel=0.01)  # the guard refuses a few
    assert methods["ear"]["accuracy"] == pytest.approx(ear, abs=0.03)
    assert methods["scalp"]["accuracy"] == pytest.approx(scalp, abs=0.03)


def test_a_stride_keeps_the_exact_estimates_at_its_samples_and_is_close_between():
    built = experiment(
        "data.simulation.subjects=1", "model.tau=4", "data.band=[3,12]", "model.method=ecr"
    )
    decoder, windows = fit_on_all(built), built.data.windows[[0, 1]].signal
    exact = decoder.shared_work(windows)["ecr"]
    decoder.estimator.stride = 2
    strided = decoder.shared_work(windows)["ecr"]
    np.testing.assert_allclose(strided[..., 1::2], exact[..., 1::2], atol=1e-3)
    assert 0 < (strided - exact).norm() < 0.2 * exact.norm()
