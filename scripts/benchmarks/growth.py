"""How time and memory grow with a cohort, and with a recording's length."""

import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import earnet

from .cohort import person, write_cohort
from .commands import ROOT, beside_another_commit, train
from .measure import peak_gigabytes, require_equal, show, timed


def cpu_seconds(code: Path, *words: str, experiment: str) -> tuple[float, Any]:
    before = sum(os.times()[2:4])
    table = train(code, *words, experiment=experiment)
    return sum(os.times()[2:4]) - before, table["predicted"]


def state_cohort() -> None:
    """CPU seconds of state_auto, leaving each subject out; 18 channels and 30 minutes each"""
    with tempfile.TemporaryDirectory() as name:

        def work(code: Path) -> tuple[float, Any]:
            train(code, "size=tiny", experiment="state_auto")  # compiles its loops
            return cpu_seconds(code, f"data.path={name}", experiment="state_auto")

        write_cohort(Path(name), 12, 18, 30)
        show("12 subjects", "")
        few = beside_another_commit(work, 0.002)
        write_cohort(Path(name), 36, 18, 30)
        many = work(ROOT)[0]
        show("36 subjects", f"{many:.1f} s, {many / few:.1f} times as long")


def long_recording() -> None:
    """state_auto's predict on an EDF file of 16 channels at 250 Hz; the same hour, repeated"""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder, hour = Path(name), person(9, 16, 60).set_annotations(None)
        write_cohort(folder, 3, 16, 6)
        earnet.run("state_auto", folder, {"publish": False}, folder / "run")
        hour.export(folder / "hour.edf", verbose="error")
        checkpoint, content = (
            folder / "run/checkpoints/all.ckpt",
            (folder / "hour.edf").read_bytes(),
        )
        expected, header = _scores(checkpoint, folder / "hour.edf"), int(content[184:192])
        for hours in (8, 80):
            with (folder / "long.edf").open("wb") as file:
                records = f"{hours * int(content[236:244]):<8}".encode()
                file.write(content[:236] + records + content[244:header])
                file.writelines([content[header:]] * hours)
            work = _scores, checkpoint, folder / "long.edf", folder / "scores.npy"
            seconds, peak = timed(peak_gigabytes, *work, repeats=1)
            show(f"{hours} hours", f"{seconds:.0f} s, {peak:.2f} GB")
            scores = np.load(folder / "scores.npy").reshape(hours, -1)
            require_equal("against the hour alone", np.abs(scores - expected).max(), 1e-5)


def _scores(checkpoint: Path, file: Path, output: Path | None = None) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        scores = earnet.load(checkpoint).predict(file)["score_a"].to_numpy()
    if output:
        np.save(output, scores)
    return scores
