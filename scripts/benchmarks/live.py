"""Live decoding, with every study's decoder at the paper's size."""

import logging
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np

from earnet import Decoder, load
from earnet.commands.config import compose
from earnet.commands.job import build_experiment
from earnet.data.splits import Fold

from .measure import on_device, placed, show

DECISIONS, HOURS = 200, 10
CASES = {
    "ssvep_ecr": "model.width=3000 model.ridge=0.01",
    "ssvep_calibrated": "data.simulation.trials=48",
    "attention_esn": "model.leak=0.3 model.radius=0.9 model.units=1000 model.connectivity=0.1",
    "attention_fbcsp": "data.scalp=[]",
    "attention_fbnet": "data.scalp=[] model.epochs=2",
    "sleep_staging": "",
    "sleep_sequence": "model.method=sequence_causal data.simulation.epochs=120",
    "workload_tracking": "",
    "state_auto": "split=leave_run_out",
}


def fitted(name: str) -> tuple[Decoder, mne.io.BaseRaw]:
    """Trained on one subject's first session. Pinned settings only shorten the fit."""
    words = f"+experiment={name} size=paper data.simulation.subjects=1 cache=false {CASES[name]}"
    experiment = build_experiment(compose(*words.split(), on_device()))
    experiment.data.dataset.recordings[:] = [
        recording for recording in experiment.data.dataset.recordings if recording.session == "1"
    ][:3]
    experiment.data.setup()
    rows = experiment.data.windows.table.index.to_numpy()
    rows = rows[:100] if name == "ssvep_ecr" else rows  # a fold's training trials
    decoder = experiment.fit(Fold("all", rows, rows[:0]), "strict")
    return decoder, experiment.data.dataset.recordings[0].load()


def decoders() -> Iterator[tuple[str, Decoder, mne.io.BaseRaw]]:
    for name in CASES:
        decoder, raw = fitted(name)
        yield name, decoder, raw
        if name in ("ssvep_calibrated", "state_auto"):
            yield f"{name}, adapt=running", decoder.adapt(running=True), raw
        if name == "sleep_sequence":
            yield "sleep_starter", placed(load("sleep_starter")), raw


def live() -> None:
    """the time of a push that gives a decision, and memory over ten replayed hours"""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for name, decoder, raw in decoders():
        options: Any = {"duration": 2} if name.startswith("ssvep") else {}
        stream = decoder.stream(raw.ch_names, raw.info["sfreq"], unit="V", **options)
        signal, size, seconds = raw.get_data(), round(stream.step * stream.sfreq), list[float]()
        while len(seconds) < DECISIONS + 1:
            chunk = signal.take(stream.n_samples + np.arange(size), axis=1, mode="wrap")
            began = time.perf_counter()
            decided = (stream.push(chunk)["reason"] == "").any()
            seconds += [time.perf_counter() - began] if decided else []
        median, worst = 1000 * np.percentile(seconds[1:], [50, 99])  # the first loads the loops
        text = (
            f"median {median:.0f} ms, 99th percentile {worst:.0f} ms, limit {100 * stream.step:g}"
        )
        show(name, text)
        if name == "attention_fbcsp":
            _replay(decoder, raw)


def _replay(decoder: Decoder, raw: mne.io.BaseRaw) -> None:
    stream, signal = decoder.stream(raw.ch_names, raw.info["sfreq"], unit="V"), raw.get_data()
    gigabytes = []
    for hour in range(1, HOURS + 1):
        while stream.n_samples < 3600 * hour * stream.sfreq:
            stream.push(signal.take(stream.n_samples + np.arange(10_000), axis=1, mode="wrap"))
        resident = re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        gigabytes.append(int(resident) * 1024e-9)
    text = f"{gigabytes[0]:.3f} GB after one hour, {gigabytes[-1]:.3f} after {HOURS}"
    show("  its memory", text)
