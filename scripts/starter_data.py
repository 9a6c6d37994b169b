"""The epochs that the sleep starter learns from."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from earnet import read_recording
from earnet.data.cutter import Cutter, usable_of
from earnet.data.quality.losses import longest_bridge
from earnet.data.quality.profile import ANY, Profile
from earnet.data.quality.watch import LEVEL, LOW_EDGE
from earnet.data.spans import tile, whole_recording
from earnet.data.spec import Spec
from earnet.io.eeg_channels import eeg_channels
from earnet.io.labels.hypnogram import read_hypnogram
from earnet.io.labels.stages import STAGES

SFREQ, EPOCH, BAND = 100.0, 30.0, [0.5, 30.0]
SPEC = Spec(
    ear=["EEG"],
    scalp=[],
    sfreq=SFREQ,
    band=BAND,
    classes=[*STAGES],
    labels={},
    window=None,
    duration=EPOCH,
    step=EPOCH,
    lead=0.0,
    unit="uV",
    simulated=False,
    spare_channels=True,
    drops_noisy=True,
    bridge=longest_bridge(BAND),
)
WAKING = ("arithmetic/*.edf", "mamem-ssvep/*/*.edf", "muse-p300/*/*.edf")


class Night(NamedTuple):
    name: str
    epochs: np.ndarray  # (usable epochs, channels, times)
    labels: torch.Tensor  # places in `STAGES`; -1 where unscored
    watched: np.ndarray  # what `Watch` gave for the epochs

    @property
    def person(self) -> str:
        return self.name[:-1]  # Sleep-EDF's last digit numbers a person's nights


def read_night(path: Path, is_scored: bool = True) -> Night:
    """A recording without a hypnogram is of wake."""
    raw = read_recording(path)
    if is_scored:
        spans = read_hypnogram(path.with_suffix(".txt"), EPOCH, {}, None, raw.times[-1])
    else:
        spans = tile(whole_recording(raw), EPOCH, EPOCH).assign(label="W")
    spec = replace(SPEC, ear=eeg_channels(raw.ch_names))
    cuts = Cutter(raw, path.name, spec, with_scalp=False, watches=True).each(spans)
    windows = usable_of(spans, cuts)[0]
    labels = torch.tensor(pd.Index(STAGES).get_indexer(windows.table["label"]))
    watched = np.array([cut.watched for cut in cuts if not cut.fault])
    return Night(path.stem, np.array([x.numpy() for x in windows.signals]), labels, watched)


def waking(folder: Path) -> Iterator[Night]:
    for pattern in WAKING:
        recordings = (read_night(path, is_scored=False) for path in sorted(folder.glob(pattern)))
        yield from (recording for recording in recordings if len(recording.labels))


def profile_of(nights: list[Night]) -> Profile:
    """One for any electrode. A level counts from its own recording's median."""
    channels = [
        (measures.copy(), night.labels)
        for night in nights
        for measures in night.watched.swapaxes(0, 1)
    ]
    for measures, _ in channels:
        measures[:, LEVEL] -= np.nanmedian(measures[:, LEVEL])
    watched, labels = (np.concatenate(parts) for parts in zip(*channels, strict=True))
    sources = np.repeat(range(len(channels)), [len(measures) for measures, _ in channels])
    profile = Profile.of([ANY], watched[:, None], labels, sources).at_any_level()
    # A device's filters set the spectrum's edges, and these stagers take any device.
    low, high = ([ends[0][:LOW_EDGE]] for ends in (profile.low, profile.high))
    return replace(profile, low=low, high=high)


def altered(epochs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One channel as from an ear: another gain, tilt and high-pass; noise, drift and dropouts."""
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
