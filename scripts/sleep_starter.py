"""Rebuild the sleep starter, after testing its recipe on each night with the other for training.

usage: python scripts/sleep_starter.py NIGHTS [--check]

NIGHTS holds each night as NAME.edf, with its stages in NAME.txt. With --check, nothing is written.
"""

import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
import torch
from sklearn.metrics import cohen_kappa_score

from earnet import read_recording, shipped
from earnet.data.cutter import Cutter
from earnet.data.spec import Spec
from earnet.decoders.kinds.sleep_starter import StarterDecoder, fingerprint
from earnet.experiments.sleep_staging.peer import yasa_stages
from earnet.io.labels.hypnogram import read_hypnogram
from earnet.io.labels.stages import STAGES

SFREQ, EPOCH, COPIES, HALF_HOUR = 100.0, 30.0, 12, 60
SPEC = Spec(
    ["EEG"],
    [],
    SFREQ,
    [0.5, 30.0],
    [*STAGES],
    {},
    None,
    EPOCH,
    EPOCH,
    0.0,
    "uV",
    False,
    spare_channels=True,
    drops_noisy=True,
)


class Night(NamedTuple):
    name: str
    raw: mne.io.BaseRaw
    scored: pd.Series  # each epoch's stage; empty where there is none
    epochs: np.ndarray  # (usable epochs, channels, times)
    labels: torch.Tensor


def read_night(path: Path) -> Night:
    raw = read_recording(path)
    spans = read_hypnogram(path.with_suffix(".txt"), EPOCH, {}, None, raw.times[-1])
    spec = StarterDecoder(asdict(SPEC), False, 0).on_recording(raw).spec
    windows = Cutter(raw, path.name, spec, with_scalp=False).cut(spans)[0]
    labels = torch.tensor(pd.Index(STAGES).get_indexer(windows.table["label"]))
    return Night(path.stem, raw, spans["label"], torch.stack(windows.signals).numpy(), labels)


def as_from_an_ear(epochs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One channel with another gain, tilt and high-pass, and with noise, drift and dropouts."""
    spectra = np.fft.rfft(epochs - epochs.mean(1, keepdims=True))
    hertz = np.fft.rfftfreq(epochs.shape[1], 1 / SFREQ) + 0.1
    octaves, theta = np.log(hertz / 5), np.median(np.abs(spectra[:, (hertz > 4) & (hertz < 8)]))
    ripple = rng.normal(0, 0.12) * np.cos(1.5 * octaves + rng.uniform(0, 2 * np.pi))
    gain = np.exp(rng.normal(0, 0.15) * octaves + ripple) / np.hypot(1, rng.uniform(0, 0.6) / hertz)
    noise = rng.standard_normal((*spectra.shape, 2)) @ [1, 1j] * theta * rng.uniform(0, 0.6)
    x = np.fft.irfft(spectra * gain + noise * np.exp(-rng.uniform(0, 0.8) * octaves))
    for row in np.flatnonzero(rng.random(len(x)) < 0.02):
        start = rng.integers(x.shape[1])
        x[row, start : start + round(rng.uniform(0.5, 4) * SFREQ)] = x[row, start]
    drift = rng.normal(0, 0.005, (len(x), 1)).cumsum(0)
    return x * np.exp(rng.normal(-1.5, 1) + drift)


def train(nights: list[Night], seed: int = 0) -> StarterDecoder:
    decoder, rng = StarterDecoder(asdict(SPEC), False, seed), np.random.default_rng(seed)
    versions = []
    for night in nights:
        channels = list(night.epochs.swapaxes(0, 1))
        clean = [channels[n % len(channels)] for n in range(4)]
        altered = [as_from_an_ear(channels[-(n % 4 == 0)], rng) for n in range(COPIES)]
        features = [decoder(torch.tensor(x)[:, None].float())[:, 0] for x in clean + altered]
        versions += [(x, night.labels) for x in features]
        decoder.settings["nights"] += map(fingerprint, features[: len(channels)])
    for stager in (decoder.offline, decoder.live):
        stager.fit(versions, colouring=1.0, seed=seed)
    return decoder


def kappas(stage: Any, night: Night) -> dict[str, float]:
    """On the first channel: of the whole night, and of its half hours, each staged alone."""
    raw, known = night.raw.copy().pick([0]), (night.scored != "").to_numpy()

    def parts(size: int) -> Iterator[str]:
        for start in range(0, len(known), size):
            end = min(raw.times[-1], EPOCH * (start + size) - 1 / raw.info["sfreq"])
            yield from stage(raw.copy().crop(EPOCH * start, end))

    sizes = {"whole night": len(known), "half hours": HALF_HOUR}
    found = {name: np.array([*parts(size)])[known] for name, size in sizes.items()}
    return {name: cohen_kappa_score(night.scored[known], own) for name, own in found.items()}


def check(nights: list[Night]) -> pd.DataFrame:
    rows = {}
    for night in nights:
        decoder = train([other for other in nights if other is not night])
        for name, own in (("starter's recipe", decoder), ("its causal form", decoder.causal())):
            rows[name, night.name] = kappas(lambda raw, own=own: own.predict(raw)["label"], night)
        if importlib.util.find_spec("yasa"):
            rows["YASA", night.name] = kappas(lambda raw: yasa_stages(raw, raw.ch_names[0]), night)
    return pd.DataFrame(rows).T.sort_index()


def main(folder: Path, writes: bool) -> None:
    nights = [read_night(path) for path in sorted(folder.glob("*.edf"))]
    if len(nights) < 2:
        sys.exit(f"Error: {folder} holds fewer than two nights. See --help.")
    table = check(nights)
    print("Kappa on a night that training did not see", table.round(3), sep="\n")
    print(table.groupby(level=0).mean().round(3))
    if writes:
        decoder = train(nights)
        for name, own in zip(shipped.NAMES, (decoder, decoder.causal()), strict=True):
            own.save(Path(shipped.__file__).with_name(f"{name}.ckpt"))


if __name__ == "__main__":
    if sys.argv[2:] not in ([], ["--check"]) or len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), writes=not sys.argv[2:])
