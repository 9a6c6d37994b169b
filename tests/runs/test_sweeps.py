from importlib import resources

import hydra
import joblib
import pandas as pd
import pytest
import torch
import yaml
from helpers import command, experiment, quick_command, sine_recording, train, write_study

from earnet import EarnetError
from earnet.commands.config import plain
from earnet.commands.job import build_experiment
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.loop import validation_scores

QUICK = ["+experiment=ssvep_ecr", "size=tiny", "model.method=ear", "logger.mode=disabled"]
EXPERIMENTS = {"ssvep": "ssvep_ecr", "esn": "attention_esn", "fbcsp": "attention_fbcsp"}
EXPERIMENTS |= {"sleep": "sleep_staging", "workload": "workload_tracking"}
GRIDS = [
    f.name[:-5]
    for f in (resources.files("earnet.conf") / "sweep").iterdir()
    if "_" in f.name and ".yaml" in f.name
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    runs = {f"s0{s}_run{r}": sine_recording(3 * s + r, noise=40) for s in (1, 2) for r in (1, 2, 3)}
    return write_study(tmp_path_factory.mktemp("study"), runs)


def sweep(folder, study, *words, run=quick_command):
    done = run(
        "earnet.train", *QUICK, f"data.path={study}", "hydra.sweep.dir=s", *words, cwd=folder
    )
    assert "Traceback" not in done.stderr
    return done, pd.read_csv(folder / "s/sweep.csv", dtype={"data.subjects": str}).query(
        "method == 'ear'"
    )


@pytest.mark.parametrize("name", sorted(GRIDS))
def test_ready_grids_name_real_settings(name):
    words = [f"+experiment={EXPERIMENTS[name.split('_')[0]]}", f"+sweep={name}"]
    with hydra.initialize_config_module("earnet.conf", version_base="1.3"):
        own = hydra.compose("config", [*words, "+launcher=slurm"], return_hydra_config=True).hydra
        last = [f"{k}={v.rstrip(')').split(',')[-1]}" for k, v in own.sweeper.params.items()]
        assert build_experiment(plain(hydra.compose("config", words + last))).method
    assert own.mode.name == "MULTIRUN" and "Slurm" in own.launcher["_target_"]


@pytest.mark.slow
def test_subjects_run_in_parallel_on_all_cores(study, tmp_path):
    words = "+sweep=subjects", "+launcher=cores", "hydra.launcher.n_jobs=2"
    # A forked command would wait five minutes for joblib's idle workers.
    done, table = sweep(tmp_path, study, *words, run=command)
    assert done.returncode == 0 and list(table["data.subjects"]) == ["01", "02"]
    assert (
        f"threads: {max(1, joblib.cpu_count() // 2)}" in (tmp_path / "s/1/report.html").read_text()
    )
    assert [path.name for path in (tmp_path / "s/1/checkpoints").iterdir()] == ["02.ckpt"]
    assert (
        f"Pooled, ear scores {table['accuracy'].mean():.1%}"
        in (tmp_path / "s/report.html").read_text()
    )


@pytest.mark.slow
def test_submitit_jobs_keep_to_their_cores_and_survive_a_failure(study, tmp_path):
    done, table = sweep(
        tmp_path,
        study,
        "-m",
        "hydra/launcher=submitit_local",
        "model.harmonics=0,1",
    )
    assert done.returncode == 1 and list(table["job"]) == [1] and "at least 1" in done.stderr
    assert "threads: 1" in (tmp_path / "s/1/report.html").read_text()


@pytest.mark.slow
def test_optuna_searches_on_the_validation_score(study, tmp_path):
    words = (
        "+sweep=optuna",
        "model.harmonics=range(1,5)",
        "hydra.sweeper.n_trials=2",
        "data.subjects=1",
    )
    done, table = sweep(tmp_path, study, *words)
    best = yaml.safe_load((tmp_path / "s/optimization_results.yaml").read_text())["best_value"]
    assert done.returncode == 0 and best == pytest.approx(table["validation_accuracy"].max())
    assert best != pytest.approx(table["accuracy"].max())
    job = table.set_index("job")["validation_score"].idxmax()
    assert f"folder: {job}/checkpoints/01.ckpt" in (tmp_path / "s/report.html").read_text()


def test_the_validation_score_ignores_held_out_data(study):
    built = experiment(f"data.path={study}", "model.method=ear", "split=holdout")
    before = validation_scores(built)["validation_accuracy"]
    for row in (row for fold in built.folds("strict") for row in fold.test):
        built.data.windows.signals[row] = torch.randn_like(built.data.windows.signals[row])
    assert validation_scores(built)["validation_accuracy"] == before > 0.5
    with pytest.raises(EarnetError, match="split=holdout"):
        validation_scores(experiment(f"data.path={study}", "model.method=ear"))


@pytest.mark.slow
def test_a_killed_run_resumes_with_the_same_results(study, tmp_path, monkeypatch):
    words = f"data.path={study}", "split=leave_run_out", "data.subjects=1", "model.tau=2"
    fits, fit, limit = [], FoldRun.train, 4  # a fold fits auto and the paper's methods

    def counted(self, own):
        if len(fits) == limit:
            raise KeyboardInterrupt
        fits.append(self.fold.name)
        return fit(self, own)

    train(tmp_path / "whole", *words)
    monkeypatch.setattr(FoldRun, "train", counted)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "killed", *words)
    limit = 7
    train(tmp_path / "killed", *words)
    assert fits[4:] == ["session 1 run 3"] * 2 + ["01"]  # the last fold, and the checkpoint
    for name in ("results.csv", "predictions.csv", "metrics.json", "report.html"):
        assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    with pytest.raises(KeyboardInterrupt):  # other settings start afresh
        train(tmp_path / "killed", *words, "model.harmonics=1")


def test_a_stored_search_whose_every_trial_fails_ends_with_one_message(tmp_path):
    words = "+experiment=state_auto", "+sweep=optuna", "model.ridge=interval(-2,-1)"
    words += "hydra.sweeper.n_trials=1", "hydra.sweeper.storage=sqlite:///trials.db"
    done = command("earnet.train", *words, "logger.mode=disabled", cwd=tmp_path)
    assert done.stderr.endswith("Error: Every trial failed. Mend what their errors above say.\n")
    assert "Traceback" not in done.stderr
