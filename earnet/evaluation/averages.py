"""The classes' average waveforms, and whether they differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any, NamedTuple, Self

import mne
import numpy as np
import pandas as pd
import scipy.sparse
import torch
from torch import Tensor

from earnet.data.spec import Spec
from earnet.signal.bank import FilterBank

LOUDEST = 3  # times the usual peak-to-peak size, beyond which a trial is an artefact
PERMUTATIONS = 500
NEIGHBOURS = 31  # trials whose mean is the drift
MOST_TIMES = 60
MOST_OBSERVATIONS, FEWEST_OBSERVATIONS = 300, 30  # in all; of the rarest class
FEWEST_TRIALS = 4  # of each class, for a test
# MNE 1.13 renamed this argument.
SEED = "rng" if "rng" in signature(mne.stats.permutation_cluster_test).parameters else "seed"


class Cluster(NamedTuple):
    p: float  # corrected for all times and electrodes
    channel: int
    start: float  # seconds from the marker
    stop: float


@dataclass
class Trials:
    """One person's trials in microvolts, filtered without delay, less their baseline."""

    waves: np.ndarray  # (trials, channels, times); NaN for a dead channel or an artefact
    table: pd.DataFrame
    times: np.ndarray

    @classmethod
    def of(cls, signals: Sequence[Tensor], table: pd.DataFrame, spec: Spec) -> Self:
        """Make trials of windows in microvolts, each `(channels, lead + times)`.

        The baseline is the mean before the marker, where the window has such a part.
        """
        n_times = min(signal.shape[1] for signal in signals)
        x = torch.stack([signal[:, :n_times] for signal in signals])
        # The mirror stands in for the samples after the window, so that the filter can settle.
        mirrored = torch.cat([x, x.flip(-1)], dim=-1)
        bank = FilterBank([spec.band], spec.sfreq, order=2, zero_phase=True)
        parts = [bank(block)[:, 0, :, spec.n_lead : n_times] for block in mirrored.split(256)]
        waves = torch.cat(parts).numpy()
        start = round((spec.window or [0])[0] * spec.sfreq)
        times = (start + np.arange(waves.shape[2])) / spec.sfreq
        if (times < 0).any():
            waves -= waves[..., times < 0].mean(2, keepdims=True)
        sizes = pd.DataFrame(np.ptp(waves, axis=2)).replace(0, np.nan)
        # One limit for all classes, which a large class such as a blink must not exceed.
        limits = LOUDEST * sizes.groupby(table["label"].to_numpy()).median().max()
        waves[~(sizes <= limits).to_numpy()] = np.nan
        return cls(waves, table, times)

    def of_class(self, name: str) -> np.ndarray:
        """Give one class's waves in microvolts, `(trials, channels, times)`."""
        return self.waves[(self.table["label"] == name).to_numpy()]

    def clusters(self, n_chans: int, seed: int) -> list[Cluster] | None:
        """MNE's cluster permutation test that the classes differ; None for too few trials.

        Many trials are first averaged in small random sets of one size, which keeps the test
        exact and makes it quick.
        """
        steady = self._without_drift()[:, :n_chans]
        classes = [
            steady[rows] for rows in self.table.groupby("label", sort=False).indices.values()
        ]
        classes = [waves for waves in classes if len(waves) >= FEWEST_TRIALS]
        if len(classes) < 2:
            return None
        counts = [*map(len, classes)]
        rng = np.random.default_rng(seed % 2**64)
        size = max(1, min(sum(counts) // MOST_OBSERVATIONS, min(counts) // FEWEST_OBSERVATIONS))
        # What is missing counts as the average of all classes, and so shows no difference.
        common = np.nan_to_num(mean_and_error(np.concatenate(classes))[0])
        sets = [
            rng.permutation(np.nan_to_num(waves - common))[len(waves) % size :] for waves in classes
        ]
        sets = [waves.reshape(-1, size, *waves.shape[1:]).mean(1) for waves in sets]
        return _clusters(mne.stats.permutation_cluster_test, sets, self.times, seed)

    def _without_drift(self) -> np.ndarray:
        """Give the waves less the mean of the trials around each, `(trials, channels, times)`.

        A class that grows commoner with time would otherwise differ by whatever else drifts.
        """
        waves = self.waves.copy()
        for rows in self.table.groupby("recording").indices.values():
            if self.table["label"].iloc[rows].nunique() > 1:
                near = pd.DataFrame(waves[rows].reshape(len(rows), -1))
                means = near.rolling(NEIGHBOURS, 1, center=True).mean().to_numpy()
                waves[rows] -= means.reshape(waves[rows].shape)
        return waves


def clusters_over_subjects(differences: np.ndarray, times: np.ndarray, seed: int) -> list[Cluster]:
    """Test that the mean of `(subjects, channels, times)` is not zero.

    `times` is `(times,)`, in seconds from the marker.
    """

    def test(sets: list[np.ndarray], **options: Any) -> Any:
        """Run the one-sample test on the only set, `(subjects, tested points)`."""
        return mne.stats.permutation_cluster_1samp_test(sets[0], **options)

    return _clusters(test, [np.nan_to_num(differences)], times, seed)


def mean_and_error(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and standard error of `(observations, ...)`, each `(...)`, ignoring NaNs."""
    counts = np.isfinite(waves).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(waves, 0, float) / counts
        return mean, np.sqrt(np.nansum((waves - mean) ** 2, 0) / (counts * (counts - 1)))


def _clusters(test: Any, sets: list[np.ndarray], times: np.ndarray, seed: int) -> list[Cluster]:
    """Test sets of `(observations, channels, times)`, and give the least likely cluster first.

    A cluster lies on one electrode, since their places are unknown.
    """
    step = -(-len(times) // MOST_TIMES)
    alive = np.concatenate(sets).std(0) > 0
    channels, places = np.nonzero(alive & (np.arange(len(times)) % step == 0))
    if len(places) < 2:
        return []
    follows = (np.diff(channels) == 0) & (np.diff(places) == step)
    adjacency = scipy.sparse.diags_array([1.0 * follows], offsets=[1]).tocoo()
    adjacency.eliminate_zeros()
    _, clusters, p_values, _ = test(
        [waves[:, channels, places].astype(float) for waves in sets],
        n_permutations=PERMUTATIONS,
        adjacency=adjacency,
        **{SEED: seed % 2**32},
        out_type="indices",
        verbose="error",
    )
    spans = (
        (int(channels[points[0]]), *times[places[[points.min(), points.max()]]])
        for (points,) in clusters
    )
    return sorted(Cluster(float(p), *span) for p, span in zip(p_values, spans, strict=True))
