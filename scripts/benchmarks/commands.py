"""Whole commands in new processes: start-up, runs, and runs beside busy programs."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from earnet.accelerated.fused import SWITCH

from .cohort import write_cohort
from .measure import AGAINST, on_device, require_equal, show, speed_up, timed
from .sleep import night

ROOT = Path(__file__).resolve().parents[2]
RUNS_OF_LOOPS = {
    "fuzzy_entropy": ("sleep_staging", "data.simulation.subjects=2", "data.simulation.epochs=90"),
    "iir": ("attention_fbcsp", "size=paper", "data.simulation.subjects=1", "study.baselines=[lda]"),
    "matrix_logarithm": ("state_auto", "data.path={cohort}"),
    "recurrence": ("attention_esn", "data.simulation.subjects=2"),
    "ridge_solves": ("attention_esn", "data.simulation.subjects=2"),
}
READ_WITH_MNE = "import sys, mne, pandas; mne.io.read_raw_edf(sys.argv[1], preload=True)"
STAGE_WITH_YASA = """
import sys, mne, yasa
yasa.SleepStaging(mne.io.read_raw_edf(sys.argv[1], preload=True), "LE").predict()
"""
DEFAULT_RUNS = (
    ("ssvep_ecr", "demo"),
    ("attention_esn", "demo"),
    ("state_auto", "tiny"),
    ("workload_tracking", "tiny"),
)
ONE_FOLD = """
import os, sys, time
os.environ.update(GOMP_SPINCOUNT="3000", OPENBLAS_THREAD_TIMEOUT="16")  # as the commands do
from earnet.commands.config import compose
from earnet.evaluation.loop import evaluate
from earnet.commands.job import build_experiment
study = build_experiment(compose("+experiment=attention_esn", "cache=false", *sys.argv[1:]))
study.data.setup()
folds, began = study.folds("strict")[:1], time.perf_counter()
rows = evaluate(study, "strict", folds=folds).decisions.query("method == 'esn' and smoothing == 1")
print(time.perf_counter() - began, *rows["predicted"].map(study.data.spec.classes.index))
"""


def python(code: Path, *words: object) -> str:
    """Runs the earnet that lies in `code`, without the defaults that this one has set."""
    defaults = ("GOMP_SPINCOUNT", "OPENBLAS_THREAD_TIMEOUT")
    env = {k: v for k, v in os.environ.items() if k not in defaults}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(code), env.get("PYTHONPATH")]))
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, cwd=code, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"Error: a command failed in {code}:\n{done.stderr}")
    return done.stdout


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"Error: commit {commit} is not here. Use a clone with the whole history.")
    with tempfile.TemporaryDirectory() as name:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(name, filter="data")
        yield Path(name)


def train(code: Path, *words: str, experiment: str = "ssvep_ecr") -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        settings = f"+experiment={experiment}", f"hydra.run.dir={folder}", "cache=false", *words
        python(code, "-m", "earnet.train", on_device(), *settings)
        return pd.read_csv(Path(folder) / "predictions.csv")


def start_up() -> None:
    """light commands, beside a script that imports MNE and pandas and reads the same EDF file"""
    with tempfile.TemporaryDirectory() as name:
        file, run = Path(name) / "nap.edf", partial(timed, python, ROOT, repeats=5)
        night(20).export(file, verbose="error")
        peer = run("-c", READ_WITH_MNE, file)[0]
        show("the script", f"{peer:.2f} s")
        for command, word in (("describe", f"input={file}"), ("predict", "--help")):
            seconds = run("-m", f"earnet.{command}", word)[0]
            text = f"{seconds:.2f} s, {seconds / peer:.2f} times"
            show(command, text)


def beside_another_commit(work: Callable[[Path], tuple[float, Any]], allowed: float) -> float:
    """`work` gives its seconds and its decisions. With `--against`, that commit does it too."""
    seconds, decisions = work(ROOT)
    show("earnet", f"{seconds:.1f} s")
    if commit := os.environ.get(AGAINST):
        with checked_out(commit) as code:
            before, earlier = work(code)
        show(f"at {commit}", f"{before:.1f} s")
        require_equal(
            "share of decisions that differ", np.mean(np.array(decisions) != earlier), allowed
        )
        speed_up(before, seconds)
    return seconds


def default_runs() -> None:
    """runs with no setting but their size, from the command to the report"""
    for experiment, size in DEFAULT_RUNS:

        def work(code: Path, name: str = experiment, size: str = size) -> tuple[float, Any]:
            train(code, "size=tiny", experiment=name)  # compiles its loops
            seconds, table = timed(partial(train, code, f"size={size}", experiment=name), repeats=1)
            return seconds, table["predicted"]

        show(f"{experiment} size={size}", "")
        beside_another_commit(work, 0.03)


def night_command() -> None:
    """earnet predict checkpoint=sleep on 8 hours, with its page, beside a script that runs YASA"""
    with tempfile.TemporaryDirectory() as name:
        file, run = Path(name) / "night.edf", partial(timed, python, ROOT)
        night(960).export(file, verbose="error")
        words = "checkpoint=sleep", f"input={file}", f"output={name}/stages.csv"
        seconds = run("-m", "earnet.predict", *words)[0]
        peer = run("-c", STAGE_WITH_YASA, file)[0]
        show("earnet", f"{seconds:.1f} s")
        show("YASA's script", f"{peer:.1f} s")
        speed_up(peer, seconds)


def esn_fold() -> None:
    """fitting and testing the first fold of attention_esn size=paper, with its spectral radii"""

    def work(code: Path) -> tuple[float, Any]:
        words = "-c", ONE_FOLD, "data.simulation.subjects=1", on_device()
        python(code, *words, "size=tiny")  # compiles its loops
        seconds, *decisions = python(code, *words, "size=paper").split()
        return float(seconds), decisions

    beside_another_commit(work, 0.02)


def fused_loops() -> None:
    """a whole run with each hand-written loop, and without it"""
    with tempfile.TemporaryDirectory() as cohort:
        write_cohort(Path(cohort), 4, 18, 30)
        for name, (experiment, *words) in RUNS_OF_LOOPS.items():
            _without_loop(name, experiment, *(word.format(cohort=cohort) for word in words))


def _without_loop(name: str, experiment: str, *words: str) -> None:
    run = partial(timed, partial(train, ROOT, *words, experiment=experiment), repeats=1)
    train(ROOT, "size=tiny", experiment=experiment)  # compiles its loops
    seconds, with_loop = run()
    with mock.patch.dict(os.environ, {SWITCH: f"-{name}"}):
        plain, without_loop = run()
    show(f"{name}, in {experiment}", f"{seconds:.1f} s; {plain:.1f} s without it")
    require_equal("share of decisions that differ", differing(with_loop, without_loop), 0.02)


def differing(first: pd.DataFrame, second: pd.DataFrame) -> float:
    return float((first["predicted"] != second["predicted"]).mean())


def busy_cores() -> None:
    """ssvep_ecr on two subjects, alone and beside one busy process for each core"""
    run = partial(timed, train, ROOT, "data.simulation.subjects=2", repeats=1)
    alone, first = run()
    spin = [sys.executable, "-c", "while True: pass"]
    busy = [subprocess.Popen(spin) for _ in os.sched_getaffinity(0)]
    try:
        crowded, second = run()
    finally:
        for process in busy:
            process.kill()
    require_equal("decisions that differ", (first["predicted"] != second["predicted"]).sum(), 0)
    text = f"{alone:.0f} s and {crowded:.0f} s, {crowded / alone:.1f} times"
    show("alone, and beside them", text)
