"""The commands, as a user runs them: from a wheel, in a folder of their own."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from helpers import command, quick_command, wandb_records, write_study

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ["earnet", "conf", "datamodules", "experiments"]
QUICK = ["+experiment=ssvep_ecr", "size=tiny", "model.width=1e4", "model.ridge=0.01"]


@pytest.mark.slow
def test_the_wheel_simulates_trains_and_predicts_beside_a_users_own_folders(tmp_path):
    source, site, home = tmp_path / "source", tmp_path / "site", tmp_path / "home"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    shipped = {
        f"earnet/{path.relative_to(source).as_posix().removeprefix('earnet/')}"
        for path in source.rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert shipped <= set(wheel.namelist())
        wheel.extractall(site)

    for name in PACKAGES[1:]:
        (home / name).mkdir(parents=True)
        (home / name / "__init__.py").write_text("raise RuntimeError('the user\\'s own package')")
    for words in (
        ["earnet.simulate", *QUICK, "data.simulation.subjects=1", "output=study"],
        ["earnet.train", *QUICK, "data.path=study", "hydra.run.dir=run"],
        [
            "earnet.predict",
            "checkpoint=run/checkpoints/1.ckpt",
            "input=study/s1/ses3_run1_eeg.fif",
            "output=labels.csv",
        ],
        [
            "earnet.predict",
            "checkpoint=sleep_starter",
            "input=study/s1/ses1_run1_eeg.fif",
            "output=run/s.csv",
        ],
    ):
        done = command(*words, cwd=home, env=os.environ | {"PYTHONPATH": str(site)})
        assert done.returncode == 0, done.stderr
    assert {path.name for path in home.glob("[!.]*")} == {
        *PACKAGES[1:],
        "study",
        "run",
        "labels.csv",
    }
    assert json.loads((home / "run/metrics.json").read_text())["simulated"] is True
    assert list(pd.read_csv(home / "labels.csv")["duration_s"]) == [3] * 4
    assert "not checked on the ear" in (home / "run/s_sleep.html").read_text("utf-8")


@pytest.mark.slow
def test_a_sweep_whose_second_job_fails_keeps_three_runs_and_the_trend(tmp_path):
    study = write_study(tmp_path / "study")
    words = [*QUICK, f"data.path={study}", "-m", "model.tau=0,-1,4", "hydra.sweep.dir=sweep"]
    done = quick_command("earnet.train", *words, cwd=tmp_path)
    assert done.returncode == 1
    assert "Error: model.tau must be at least 0" in done.stderr
    assert "Traceback" not in done.stderr

    runs = [list(wandb_records(tmp_path / "sweep" / job)) for job in "012"]
    assert [r.exit.exit_code for run in runs for r in run if r.HasField("exit")] == [0, 1, 0]
    assert len({r.run.run_group for run in runs for r in run if r.HasField("run")} - {""}) == 1
    logged = "".join(map(str, runs[2]))
    assert all(key in logged for key in ("ecr/accuracy", "figures/spectra", "harmonics"))
    trend = pd.read_csv(tmp_path / "sweep/sweep.csv").query("method == 'ecr'")
    assert list(trend["model.tau"]) == [0, 4]
    assert "Failed or unfinished: job 1" in (tmp_path / "sweep/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["earnet.train"], "Give +experiment=NAME"),
        (["earnet.train", "+experiment=ssvep"], "Did you mean 'ssvep_ecr'"),
        (["earnet.train", *QUICK, "model.tua=1"], "model.tua"),
        (["earnet.predict", "checkpoint=a", "inptu=b"], "Did you mean 'input'"),
        (["earnet.predict", "checkpoint=a", "input=b", "output=./b"], "would overwrite"),
        (["earnet.describe", "input=nowhere"], "nothing at nowhere"),
        (["earnet.stream", "checkpoint=a", "source=b"], "no checkpoint at a"),
    ],
)
def test_a_wrong_command_gets_one_error_and_no_traceback(tmp_path, words, message):
    done = quick_command(*words, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("Error: ") == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr
