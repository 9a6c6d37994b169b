"""Whole commands in new processes: start-up, beside release 0.1, and beside busy programs."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from .measure import on_device, require_equal, show, speed_up, target, timed
from .sleep import night

ROOT, RELEASE = Path(__file__).resolve().parents[2], "8310ebd"
READ_WITH_MNE = "import sys, mne, pandas; mne.io.read_raw_edf(sys.argv[1], preload=True)"
ONE_FOLD = """
import sys, time, torch
from earnet.config import compose
from earnet.job import build_experiment
study = build_experiment(compose("+experiment=attention_esn", "cache=false", *sys.argv[1:]))
study.data.setup()
fold, began = study.folds("strict")[0], time.perf_counter()
decoder = study.fit(fold, "strict")
with torch.no_grad():
    found = study.assess(decoder, study.data.windows.take(fold.test), "strict").decisions
print(time.perf_counter() - began, *found.query("method == 'esn' and smoothing == 1")["predicted"])
"""


def python(code: Path, *words: object) -> str:
    """Runs the earnet that lies in `code`, without the defaults that this one has set."""
    own = ("GOMP_SPINCOUNT", "OPENBLAS_THREAD_TIMEOUT")
    env = {k: v for k, v in os.environ.items() if k not in own} | {"PYTHONPATH": str(code)}
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, cwd=code, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"Error: a command failed in {code}:\n{done.stderr}")
    return done.stdout


@contextmanager
def release() -> Iterator[Path]:
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        sys.exit(f"Error: commit {RELEASE} is not here. Use a clone with the whole history.")
    with tempfile.TemporaryDirectory() as name:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(name, filter="data")
        yield Path(name)


def train(code: Path, *words: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        settings = "+experiment=ssvep_ecr", f"hydra.run.dir={folder}", on_device(), *words
        python(code, "-m", "earnet.train", *settings)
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
            text = f"{seconds:.2f} s, {seconds / peer:.2f} times, at most 2"
            target(command, text, seconds <= 2 * peer)


def ecr_run() -> None:
    """the default ssvep_ecr run, from the command to its report"""
    with release() as old:
        for code in (old, ROOT):
            train(code, "size=tiny")  # compiles its loops
        (before, theirs), (seconds, ours) = (timed(train, code, repeats=1) for code in (old, ROOT))
    show(f"at {RELEASE}, and now", f"{before:.0f} s and {seconds:.0f} s")
    # Only the newer one notches the mains, which moves a few near ties.
    differ = (ours["predicted"] != theirs["predicted"]).mean()
    require_equal("share of decisions that differ", differ, 0.03)
    speed_up(before, seconds, 2)


def esn_fold() -> None:
    """fitting and testing the first fold of attention_esn size=paper, with its spectral radii"""
    words, printed = ("-c", ONE_FOLD, "data.simulation.subjects=1", on_device()), []
    with release() as old:
        for code in (old, ROOT):
            python(code, *words, "size=tiny")  # compiles its loops
            printed.append(python(code, *words, "size=paper").split())
    (before, *theirs), (seconds, *ours) = (map(float, own) for own in printed)
    show(f"at {RELEASE}, and now", f"{before:.0f} s and {seconds:.0f} s")
    require_equal("share of decisions that differ", pd.Series(ours).ne(theirs).mean(), 0.02)
    speed_up(before, seconds, 5)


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
    text = f"{alone:.0f} s and {crowded:.0f} s, {crowded / alone:.1f} times, at most 3"
    target("alone, and beside them", text, crowded <= 3 * alone)
