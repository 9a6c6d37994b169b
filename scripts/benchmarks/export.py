"""Exported models in ONNX Runtime, beside the same decoders in Python."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch

from earnet import Decoder
from earnet.accelerated.devices import limit_threads
from earnet.commands.config import compose
from earnet.commands.job import build_experiment
from earnet.data.splits import Fold

from .measure import require_equal, show, speed_up

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/run_onnx.py"
CASES = {
    "state_auto": "data.ear=[LE,RE,Fp1,Fp2] data.scalp=[] split=leave_run_out",
    "ssvep_calibrated": "data.ear=[L2,L7,R3,R8] data.scalp=[]",
    "erp_auto": "data.scalp=[]",
}
DECISIONS = 60


def onnx_decision() -> None:
    """a decision from four channels, on one thread"""
    from earnet.exporting.model import session_of

    threads = torch.get_num_threads()
    for name in CASES:
        decoder, raw = _fitted(name)
        with tempfile.TemporaryDirectory() as folder:
            exported = decoder.export(Path(folder) / "model.onnx", raw)
        limit_threads(1)
        session, feeds = session_of(exported.model), [feed for feed, _ in exported.cases]
        # In turns, so that a busy spell of the machine does not fall on one side alone.
        pushes, runs = np.min([(_pushes(decoder, raw), _runs(session, feeds)) for _ in range(5)], 0)
        limit_threads(threads)
        show(name, f"{1000 * runs:.2f} ms; Stream.push {1000 * pushes:.1f} ms")
        require_equal("greatest difference", exported.check.difference, 1e-3)
        show("file", f"{len(exported.model) / 1e6:.2f} MB")
        speed_up(pushes, runs)


def onnx_start_up() -> None:
    """from a new process to the first decision of state_auto"""
    decoder, raw = _fitted("state_auto")
    with tempfile.TemporaryDirectory() as name:
        decoder.save(Path(name) / "1.ckpt")
        decoder.export(Path(name) / "model.onnx")
        samples = pd.DataFrame(1e6 * raw.get_data(tmax=10).T, columns=raw.ch_names)
        samples.to_csv(Path(name) / "a.csv", index=False)
        words = [
            "-m",
            "earnet.predict",
            "checkpoint=1.ckpt",
            "input=a.csv",
            f"sfreq={decoder.sfreq}",
        ]
        theirs, expected = min(_first_row(name, *words) for _ in range(3))
        ours, score = min(_first_row(name, str(EXAMPLE), "model.onnx", "a.csv") for _ in range(3))
    show("run_onnx.py; earnet.predict", f"{ours:.2f} s; {theirs:.2f} s")
    require_equal("difference", abs(score - expected), 1e-3)
    speed_up(theirs, ours)


def _fitted(name: str) -> tuple[Decoder, mne.io.BaseRaw]:
    words = f"+experiment={name} data.simulation.subjects=1 cache=false {CASES[name]}"
    study = build_experiment(compose(*words.split()))
    study.data.setup()
    decoder = study.fit(Fold.untested("all", study.data.windows.table), "strict")
    return decoder, study.data.dataset.recordings[0].load()


def _pushes(decoder: Decoder, raw: mne.io.BaseRaw) -> float:
    """The median time of a push of one window, which gives one decision."""
    stream, seconds = decoder.stream(), []
    samples = 1e6 * raw.get_data(decoder.spec.montage.electrodes)
    length = round(decoder.spec.duration * decoder.sfreq)
    for number in range(DECISIONS):
        chunk = samples[:, number % (samples.shape[1] // length) * length :][:, :length]
        began = time.perf_counter()
        decided = len(stream.push(chunk))
        seconds += [time.perf_counter() - began] * decided
    return float(np.median(seconds))


def _runs(session: Any, feeds: list[Any]) -> float:
    """The same for the model, with its state carried on."""
    names, state, seconds = [output.name for output in session.get_outputs()], dict[str, Any](), []
    for number in range(DECISIONS):
        began = time.perf_counter()
        outputs = zip(names, session.run(None, feeds[number % len(feeds)] | state), strict=True)
        state = {k.removeprefix("next_"): x for k, x in outputs if k.startswith("next_")}
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))


def _first_row(folder: str, *words: str) -> tuple[float, float]:
    """The seconds until a command has printed a decision, and that decision's first score."""
    began, pipe = time.perf_counter(), subprocess.PIPE
    with subprocess.Popen([sys.executable, *words], cwd=folder, stdout=pipe, stderr=pipe) as child:
        header, row = (child.stdout.readline().decode().split(",") for _ in range(2))  # type: ignore[union-attr]
        seconds = time.perf_counter() - began
        child.communicate()
    return seconds, next(float(x) for k, x in zip(header, row, strict=True) if "score_" in k)
