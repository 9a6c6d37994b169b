"""Calibrate a general decoder on a minute of a new person: four channels at 250 Hz."""

import tempfile
from pathlib import Path

import earnet

from .cohort import BLOCK_SECONDS, person, write_cohort
from .commands import ROOT, python
from .measure import show, timed

MODELS = {
    "auto": {},
    "a reservoir pipeline": {"model": "pipeline", "model/body": "reservoir"},
}


def calibrate() -> None:
    """a labelled minute of four channels, from Python and from the command line"""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_cohort(folder, 6, 4, 8)
        minute = folder / "minute_eeg.fif"
        person(7, 4, 2).crop(BLOCK_SECONDS / 2, 1.5 * BLOCK_SECONDS).save(minute, verbose="error")
        for words, settings in MODELS.items():
            run = earnet.run("state_auto", folder, settings | {"publish": False}, folder / words)
            checkpoint = run.folder / "checkpoints/all.ckpt"
            seconds = timed(earnet.load(checkpoint).calibrate, minute)[0]
            show(f"{words}, in Python", f"{seconds:.2f} s")
            files = f"checkpoint={checkpoint}", f"input={minute}"
            whole = timed(
                python, ROOT, "-m", "earnet.calibrate", *files, f"output={folder / 'mine.ckpt'}"
            )[0]
            show(f"{words}, the command", f"{whole:.1f} s, with start-up")
