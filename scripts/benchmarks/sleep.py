"""Fuzzy entropy, and a night from its file to its hypnogram."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import joblib
import mne
import numpy as np
import torch

import earnet
from earnet.commands.config import compose
from earnet.commands.job import build_experiment
from earnet.data.splits import Fold
from earnet.features import multiscale_fuzzy_entropy
from earnet.signal import FilterBank
from earnet.simulate.recording import Randomness
from earnet.simulate.sleep import hypnogram, record_sleep
from earnet.support.stagers import DEEP, STARTER, has_deep

from .measure import on_device, peak_gigabytes, placed, require_equal, show, speed_up, timed

SFREQ, PEER_EPOCHS = 200.0, 4


def night(n_epochs: int) -> mne.io.BaseRaw:
    stages = hypnogram(np.random.default_rng(0), n_epochs, with_rem=True)
    return record_sleep(["LE"], SFREQ, stages, 1.0, Randomness.of(1, 1, 1, 1))


def fuzzy_entropy() -> None:
    """15 scales of 6,000-sample epochs, per epoch"""
    signal = torch.tensor(1e6 * night(128).get_data()).view(128, 1, -1)
    epochs = FilterBank([(0.5, 30)], SFREQ, zero_phase=True)(signal)[:, 0, 0]
    multiscale_fuzzy_entropy(placed(epochs[:2]))  # compiles the loop, on a first run
    seconds, ours = timed(multiscale_fuzzy_entropy, placed(epochs), repeats=5)
    show("earnet", f"{1000 * seconds / len(epochs):.2f} ms")
    rows, peers = np.linspace(0, len(epochs) - 1, PEER_EPOCHS).astype(int), []
    for how, processes in (("one process", 1), ("two processes", 2)):
        with joblib.Parallel(processes) as pool:
            pool(joblib.delayed(_entropy_hub)(x[:200].numpy()) for x in epochs[rows])  # warms up
            jobs = [joblib.delayed(_entropy_hub)(x.numpy()) for x in epochs[rows]]
            peer_seconds, theirs = timed(pool, jobs, repeats=1)
        peers.append(peer_seconds / PEER_EPOCHS)
        show(f"EntropyHub, {how}", f"{peers[-1]:.2f} s, {peers[-1] / seconds * 128:.0f} times")
    require_equal("greatest difference", np.abs(ours.cpu()[rows].numpy() - theirs).max(), 1e-5)
    speed_up(min(peers), seconds / len(epochs))


def _entropy_hub(epoch: np.ndarray) -> list[float]:
    from EntropyHub import FuzzEn

    z = (epoch - epoch.mean()) / epoch.std()
    coarse = [z[: len(z) // scale * scale].reshape(-1, scale).mean(1) for scale in range(1, 16)]
    return [FuzzEn(x, m=2, r=(0.15, 2))[0][-1] for x in coarse]


def sleep_night() -> None:
    """one channel at 200 Hz, from an EDF file to stages; YASA runs its own features and model"""
    words = "size=tiny", "data.ear=[LE]", "data.simulation.epochs=90", on_device()
    experiment = build_experiment(compose("+experiment=sleep_sequence", *words))
    experiment.data.setup()
    rows = experiment.data.windows.table.index.to_numpy()
    with tempfile.TemporaryDirectory() as name:
        checkpoint, raw = Path(name) / "d.ckpt", night(960)
        experiment.fit(Fold("all", rows, rows[:0]), "strict").save(checkpoint)
        for hours in (2, 8):
            file = Path(name) / f"{hours}.edf"
            raw.copy().crop(0, 3600 * hours, include_tmax=False).export(file, verbose="error")
            peer, theirs = timed(_yasa, file)
            for stager in [STARTER, *[DEEP] * has_deep()]:
                seconds, ours = timed(_stage, stager, file)
                require_equal("epochs not staged", len(theirs) - (ours["reason"] == "").sum(), 0)
                text = f"{seconds:.2f} s; YASA {peer:.2f} s, {peer / seconds:.1f} times as long"
                show(f"{stager}, {hours} hours", text)
        seconds = timed(_stage, checkpoint, file)[0]
        show("sequence, 8 hours", f"{seconds:.2f} s")
        speed_up(peer, seconds)
        peak = peak_gigabytes(_stage, STARTER, file)
        show("the starter's peak memory, 8 hours", f"{peak:.2f} GB")


def _stage(checkpoint: Path | str, file: Path) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return placed(earnet.load(checkpoint)).predict(file)


def _yasa(file: Path) -> Any:
    import yasa

    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        return yasa.SleepStaging(mne.io.read_raw_edf(file, preload=True), "LE").predict()
