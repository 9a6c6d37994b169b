"""Recognise a recording by its samples, whatever its name, and if only a part of it is given."""

from collections.abc import Sequence

import mne
import numpy as np

from earnet.io.channels import find_channel

STEP = 1e-8  # volts
RUN = 8  # samples in a hash
SPARSENESS = 256  # samples to a hash that is kept
FEWEST_SHARED = 3
MIXER = np.uint64(0x9E3779B97F4A7C15)


def fingerprints(raw: mne.io.BaseRaw, electrodes: Sequence[str]) -> np.ndarray:
    """Give the hashes of some short runs of samples, `(hashes,)`.

    The runs are chosen by content, and not by place. A copy that was filtered, resampled or rounded
    again has other hashes.
    """
    picks = [find_channel(name, raw.ch_names) for name in electrodes]
    total = np.nan_to_num(raw.get_data([pick for pick in picks if pick is not None])).sum(0)
    steps = np.diff(np.round(total / STEP)).astype(np.int64).view(np.uint64)
    hashes = np.zeros(max(0, len(steps) - RUN), np.uint64)
    for lag in range(RUN):
        hashes = (hashes + steps[lag : lag + len(hashes)]) * MIXER
        hashes ^= hashes >> np.uint64(29)
    return np.unique(hashes[(hashes % np.uint64(SPARSENESS) == 0) & (hashes != 0)]).view(np.int64)


def overlap(hashes: np.ndarray, known: np.ndarray) -> bool:
    """Say whether a recording's fingerprints are among known ones. Each array is `(hashes,)`."""
    return int(np.isin(hashes, known).sum()) >= min(FEWEST_SHARED, max(1, len(hashes)))
