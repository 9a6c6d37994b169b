"""Small recordings with known answers, and short ways to run earnet."""

import copy
import gc
import json
import multiprocessing
import os
import re
import runpy
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

from earnet.commands.config import compose, quoted
from earnet.commands.job import build_experiment, run_job
from earnet.data.splits import Fold
from earnet.io.labels.markers import markers
from earnet.report.publishing import as_png

SFREQ = 128.0
EAR, SCALP = ["L1", "R1"], ["Oz"]
STIMULI = {1: 12, 2: 9.25, 3: 10}
PLAIN_VALUE = re.compile(r"(data|model|study|split)\.\w+=([\w/.-]+|\[[\w,.-]*\])", re.ASCII)
# The largest grids of cases are sampled, so that CI ends in time, unless this is set.
ALL_CASES = bool(os.environ.get("EARNET_ALL_CASES"))
# Brings lo up with an ioctl, since the ip command may be missing, and then runs its arguments.
LO_UP = (
    "import fcntl, os, socket, struct, sys; "
    "fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH22x', b'lo', 0x49)); "
    "sys.argv[1:] and os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"
)
ISOLATED = ["unshare", "-n", sys.executable, "-c", LO_UP]


def require_namespace():
    """Skip unless `ISOLATED` works, which runs Python with no network but the loopback."""
    if subprocess.run(["env", *ISOLATED], capture_output=True, check=False).returncode:
        pytest.skip("no network namespace")


def sample(cases, every):
    return list(cases)[:: 1 if ALL_CASES else every]


def sine_recording(seed=0, stimuli=STIMULI, n_trials=9, noise=2.0, pause=1.0, sfreq=SFREQ):
    """Trials of 2 s in which every channel holds a 10 uV sine at the marked frequency."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.resize(list(stimuli), n_trials))
    onsets = 1 + (2 + pause) * np.arange(n_trials)
    seconds = np.arange(round((onsets[-1] + 3) * sfreq)) / sfreq
    microvolts = noise * rng.standard_normal((3, len(seconds)))
    for onset, code in zip(onsets, codes, strict=True):
        during = (seconds >= onset) & (seconds < onset + 2)
        phase = 2 * np.pi * stimuli[code] * seconds[during] + np.array([[0], [1], [2]])
        microvolts[:, during] += 10 * np.sin(phase)
    raw = as_raw(microvolts, EAR + SCALP, sfreq)
    return raw.set_annotations(mne.Annotations(onsets, 2.0, codes.astype(str)))


def as_raw(microvolts, channels, sfreq):
    info = mne.create_info(list(channels), sfreq, "eeg")
    return mne.io.RawArray(1e-6 * microvolts, info, verbose="error")


def changed(raw, change):
    """A copy whose microvolts went through `change`, which may work in place."""
    microvolts = 1e6 * raw.get_data()
    result = change(microvolts)
    copy = as_raw(microvolts if result is None else result, raw.ch_names, raw.info["sfreq"])
    return copy.set_meas_date(raw.info["meas_date"]).set_annotations(raw.annotations)


def write_study(folder, recordings=None, **card):
    """`recordings` maps `s<subject>_run<run>` to a Raw."""
    folder.mkdir(parents=True, exist_ok=True)
    recordings = recordings or {f"s1_run{run}": sine_recording(run) for run in (1, 2)}
    for name, raw in recordings.items():
        raw.save(folder / f"{name}_eeg.fif", fmt="double", overwrite=True, verbose="error")
    entries = {"files": "s{subject}_run{run}_eeg.fif", "ear": EAR, "scalp": SCALP}
    (folder / "dataset.yaml").write_text(yaml.safe_dump(entries | {"labels": STIMULI} | card))
    return folder


def settings(*overrides, name="ssvep_ecr"):
    words = ["size=tiny", "logger.mode=disabled", "publish=false"]
    words += ["study.yasa=false", "study.deep=false"] * (name == "sleep_sequence")
    words = [f"+experiment={name}", *words, *overrides]
    values = [word for word in words if PLAIN_VALUE.fullmatch(word)]
    chosen = copy.deepcopy(_composed(*(word for word in words if word not in values)))
    for override in OverridesParser.create().parse_overrides(quoted(values)):
        section, key = override.key_or_group.split(".")
        if key not in (chosen.get(section) or {}) or isinstance(chosen[section][key], dict):
            return compose(*words)
        chosen[section][key] = override.value()
    return chosen


_composed = cache(compose)  # Hydra is slow, and most tests differ only in a few plain values


def drawing():
    """Within it, a report's figures are drawn as they are for users."""
    return mock.patch("earnet.report.page.as_png", as_png)


def experiment(*overrides, name="ssvep_ecr"):
    built = build_experiment(settings(*overrides, name=name))
    built.data.setup()
    return built


def fit_on_all(built):
    rows = built.data.windows.table.index.to_numpy()
    return built.fit(Fold("all", rows, rows[:0]), "strict")


def unfitted(built, protocol="strict"):
    """The leading method's decoder, as its checkpoint would begin."""
    methods = [m for m in built.all_methods(protocol) if m.name == built.leader and m.headline]
    return built.unfitted(methods)[0].decoder


def train(folder, *overrides, name="ssvep_ecr"):
    run_job(settings(*overrides, name=name), folder)
    return json.loads((folder / "metrics.json").read_text())


def command(module, *words, cwd, env=None):
    arguments = [sys.executable, *["-m"] * (not module.endswith(".py")), module, *map(str, words)]
    return subprocess.run(arguments, cwd=cwd, env=env, capture_output=True, encoding="utf-8")


def quick_command(module, *words, cwd):
    """As `command`, in a new process that forks from one which has only imported earnet.

    `module` may also be a script's file.
    """
    if "forkserver" not in multiprocessing.get_all_start_methods():  # as on Windows
        return command(module, *words, cwd=cwd)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["earnet.commands.job", "earnet.exporting.model"])
    with tempfile.TemporaryDirectory() as name:
        outputs = [Path(name) / stream for stream in ("stdout", "stderr")]
        process = context.Process(target=_run_module, args=(module, words, cwd, outputs))
        process.start()
        process.join()
        texts = [path.read_text("utf-8") for path in outputs]
    return subprocess.CompletedProcess(words, process.exitcode, *texts)


def _run_module(module, words, cwd, outputs):
    gc.freeze()
    os.chdir(cwd)
    sys.path.insert(0, str(cwd))  # as `python -m` does
    for descriptor, path in enumerate(outputs, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = [module, *map(str, words)]
    if module.endswith(".py"):
        runpy.run_path(module, run_name="__main__")
    else:
        runpy.run_module(module, run_name="__main__", alter_sys=True)


def assert_streams_as_it_predicts(decoder, raw, windows="sliding", **options):
    rng, found = np.random.default_rng(0), markers(raw)
    windows = windows if windows != "auto" else "markers" if decoder.spec.labels else "sliding"
    stream = decoder.stream(raw.ch_names, raw.info["sfreq"], unit="V", windows=windows, **options)
    cuts = np.sort(np.r_[1, 1, 2, rng.integers(raw.n_times, size=25)])
    tables, given = [], 0
    for chunk, end in zip(np.split(raw.get_data(), cuts, 1), [*cuts, np.inf], strict=True):
        due = (found["onset_s"] * raw.info["sfreq"] <= end).sum()
        tables.append(
            stream.push(chunk, found[["onset_s", "text", "duration_s"]].values[given:due])
        )
        given = due
    streamed = pd.concat([*tables, stream.finish()], ignore_index=True)
    expected = decoder.predict(raw, windows=windows, **options)
    pd.testing.assert_frame_equal(streamed[list(expected)], expected, check_dtype=False, atol=1e-4)
    assert (expected["reason"] == "").any()
    return [len(table) for table in tables]


def wandb_records(job):
    from wandb.proto.wandb_internal_pb2 import Record

    (file,) = job.glob("wandb/offline-run-*/*.wandb")
    content, position, payload = file.read_bytes(), 7, b""
    while position < len(content):  # LevelDB's log: blocks of 32 kB with 7-byte chunk headers
        if -position % 32768 in range(1, 7):
            position += -position % 32768
        length = int.from_bytes(content[position + 4 : position + 6], "little")
        payload += content[position + 7 : position + 7 + length]
        if content[position + 6] in (1, 4):
            yield Record.FromString(payload)
            payload = b""
        position += 7 + length
