"""What users wait for: each command and each Python entry, for every experiment and size."""

import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

import earnet

from .commands import ROOT
from .measure import ONLY, device, on_device, peak_so_far, timed
from .studies import Size, can_grow, write_study

EXPERIMENTS = sorted(path.stem for path in ROOT.glob("conf/experiment/*.yaml"))
SIZES = ("small", "people", "hours", "channels", "classes", "files")
LIGHT_IMPORTS = "import gc; gc.disable(); import mne.io, pandas; gc.freeze()"  # at their quickest
HEAVY_IMPORTS = LIGHT_IMPORTS.replace("pandas", "pandas, torch")
PUSHES = 50


class Door(NamedTuple):
    name: str
    work: Callable[[], object]
    files: list[Path]  # that it must read
    imports: str = ""  # that a command cannot do without; none for a call from Python


def doors() -> None:
    """each command and Python entry beside its floor, on a small study and on ten times as much"""
    only = set(os.environ.get(ONLY, "").split())
    small = Size.drawn(np.random.default_rng())
    print(f"  The small study is {small}, with size=tiny.")
    imports = {code: timed(_process, "-c", code)[0] for code in (LIGHT_IMPORTS, HEAVY_IMPORTS)}
    logging.disable(logging.WARNING)
    rows = []
    for experiment in _chosen(EXPERIMENTS, only):
        list(_timings(experiment, small, {"run"}, imports))  # imports and compiles what it needs
        for axis in _chosen(SIZES, only):
            if axis == "small" or can_grow(experiment, axis):
                size = small if axis == "small" else small.grown(axis)
                for row in _timings(experiment, size, only, imports):
                    rows.append({"experiment": experiment, "size": axis, **row})
                    print("  " + "  ".join(str(v) for v in rows[-1].values() if v), flush=True)
    table = pd.DataFrame(rows).dropna(subset="seconds").drop(columns="refusal")
    of_small = table.query("size == 'small'").set_index(["experiment", "door"])["seconds"]
    small_seconds = table.join(of_small, on=["experiment", "door"], rsuffix="_small")
    table["times small"] = (table["seconds"] / small_seconds["seconds_small"]).round(1)
    worst_first = (table["floor"] - table["seconds"]).sort_values().index
    print(f"\n{table.loc[worst_first].to_string(index=False, na_rep='')}")


def _chosen(names: Collection[str], only: set[str]) -> list[str]:
    """Give the names that `only` has, or all of them if it has none."""
    return [name for name in names if name in only] or [*names]


def _timings(
    experiment: str, size: Size, only: set[str], imports: dict[str, float]
) -> Iterator[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        write_study(folder / "data", experiment, size)
        calls = {door.name: door for door in _calls(experiment, folder)}
        commands = {door.name: door for door in _commands(experiment, folder)}
        groups = {"python": [*calls], "commands": [*commands]}
        asked = only.union(*(names for group, names in groups.items() if group in only))
        chosen = _chosen([*calls, *commands], asked)
        for door in (calls | commands).values():
            if door.name not in chosen and door.name != "run":  # the others need its checkpoint
                continue
            try:
                seconds, outcome = timed(door.work, repeats=1)
            except earnet.EarnetError as error:
                yield {"door": door.name, "seconds": None, "refusal": str(error)[:100]}
                if door.name == "run":
                    return
                continue
            floor = imports.get(door.imports, 0) + _reading_seconds(door.files)
            row = {"door": door.name, "seconds": round(seconds, 2), "floor": round(floor, 2)}
            yield row | {"GB": outcome if door.imports else None, "refusal": ""}


def _calls(experiment: str, folder: Path) -> Iterator[Door]:
    files = sorted(folder.glob("data/**/*.fif"))
    settings = {"size": "tiny", "cache": False, "trainer.accelerator": device()}
    sound = _sound(files[0])

    def decoder() -> earnet.Decoder:
        return earnet.load(folder / "decoder.ckpt").to(device())

    def run() -> None:
        shutil.rmtree(folder / "run", ignore_errors=True)
        earnet.run(experiment, folder / "data", settings, folder / "run")
        if checkpoints := sorted(folder.glob("run/**/*.ckpt")):
            shutil.copy(checkpoints[-1], folder / "decoder.ckpt")

    def classify() -> None:
        epochs = _epochs(files, decoder().spec.duration)
        classifier = earnet.Classifier(experiment, settings=settings)
        classifier.fit(epochs, epochs.metadata["label"]).predict(epochs)

    def push() -> None:
        raw = mne.io.read_raw_fif(files[0], verbose="error")
        stream = decoder().stream(raw.ch_names, raw.info["sfreq"], unit="V", **sound)
        signal, length = raw.get_data(), round(stream.step * stream.sfreq)
        for _ in range(PUSHES):
            stream.push(signal.take(stream.n_samples + np.arange(length), axis=1, mode="wrap"))

    yield Door("run", run, files)
    yield Door("Classifier", classify, files)
    yield Door("predict", lambda: decoder().predict(files[0], **sound), files[:1])
    yield Door("Stream.push", push, files[:1])
    yield Door("calibrate", lambda: decoder().calibrate(files[0], **sound), files[:1])
    yield Door("export", lambda: decoder().export(folder / f"{time.time_ns()}.onnx"), [])


def _commands(experiment: str, folder: Path) -> Iterator[Door]:
    files = sorted(folder.glob("data/**/*.fif"))
    data, run, first = folder / "data", folder / "run", files[:1]
    study = f"+experiment={experiment}", "size=tiny"
    checkpoint = f"checkpoint={folder}/decoder.ckpt"
    using = checkpoint, f"device={device()}", *(f"{k}={v}" for k, v in _sound(files[0]).items())

    def command(name: str, read: list[Path], *words: str, imports: str = HEAVY_IMPORTS) -> Door:
        work = partial(_process, "-m", "earnet", name.split("_")[0], *words)
        return Door(f"earnet_{name}", work, read, imports)

    training = f"data.path={data}", "cache=false", on_device(), f"hydra.run.dir={run}2"
    yield command("describe", files, f"input={data}", imports=LIGHT_IMPORTS)
    yield command("simulate", [], *study, f"output={folder}/new")
    yield command("train", files, *study, *training)
    yield command("compare", [], f"runs=[{run},{run}2]", f"output={run}3", imports=LIGHT_IMPORTS)
    yield command("predict", first, *using, f"input={files[0]}", f"output={folder}/one.csv")
    yield command("predict_all", files, *using[:2], f"input={data}", f"output={folder}/all")
    yield command("stream", first, *using, f"source={files[0]}", "speed=full")
    yield command("calibrate", first, *using, f"input={files[0]}", f"output={folder}/my.ckpt")
    yield command("export", [], checkpoint, f"output={folder}/model.onnx")


def _process(*words: str) -> float:
    """Run Python to its end, and give its peak memory in GB."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([sys.executable, *words], stdout=output, stderr=output)
        peak = 0.0
        while process.poll() is None:  # getrusage would count this process's memory too
            peak = max(peak, peak_so_far(process.pid))
            time.sleep(0.02)
        if process.returncode:
            output.seek(0)
            raise earnet.EarnetError(output.read().strip().splitlines()[-1])
    return round(peak, 2)


def _sound(file: Path) -> dict[str, Any]:
    """Give what was heard during a recording, if the simulator wrote that beside it."""
    paths = {
        key: Path(str(file).replace("eeg.fif", f"{key}.csv")) for key in ("stimulus", "competing")
    }
    return {key: str(path) for key, path in paths.items() if path.exists()}


def _epochs(files: list[Path], seconds: float) -> mne.BaseEpochs:
    raw = mne.concatenate_raws([mne.io.read_raw_fif(file, verbose="error") for file in files])
    trials = raw.annotations[[text.startswith("at ") for text in raw.annotations.description]]
    if not len(trials):
        raise earnet.EarnetError("This study has no trials to make epochs of.")
    events, _ = mne.events_from_annotations(raw, regexp="at ", verbose="error")
    labels = pd.DataFrame({"label": [text[3:] for text in trials.description]})
    span: dict[str, Any] = {"tmin": 0, "tmax": seconds, "baseline": None}
    return mne.Epochs(raw, events, **span, metadata=labels, preload=True, verbose="error")


def _reading_seconds(files: list[Path]) -> float:
    start = time.perf_counter()
    for file in files:
        mne.io.read_raw_fif(file, preload=True, verbose="error")
    return time.perf_counter() - start
