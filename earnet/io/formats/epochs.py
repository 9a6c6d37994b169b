"""Epochs, from MNE or EEGLAB, as one recording with a break between each two."""

from pathlib import Path

import mne
import numpy as np

from earnet.io.labels.breaks import mark_breaks
from earnet.io.reading import origin


def join_epochs(epochs: mne.BaseEpochs, texts: list[str] | None = None) -> mne.io.BaseRaw:
    """Each epoch's marker lies on its event's sample, and lasts until the epoch ends."""
    data = epochs.get_data(verbose="error")
    event = -epochs.tmin if epochs.tmin <= 0 <= epochs.tmax else 0.0
    raw = from_epochs(data, epochs.info, texts or event_names(epochs), gap=0, event=event)
    raw.info["temp"] = origin(raw)._replace(tmin=float(epochs.tmin))
    return mark_breaks(raw, data.shape[2] * np.arange(len(data)))


def read_eeglab_epochs(path: Path) -> mne.io.BaseRaw:
    """MNE names an epoch after all its events, as `left/press`. Its own is the one at time 0."""
    import pymatreader  # HDF5 is slow to import

    epochs = mne.read_epochs_eeglab(path, verbose="error")
    if not any("/" in name for name in epochs.event_id):
        return join_epochs(epochs)
    stored = pymatreader.read_mat(path, ["EEG", "epoch"])
    listed = stored.get("EEG", stored)["epoch"]
    texts = []
    for kinds, latencies in zip(listed["eventtype"], listed["eventlatency"], strict=True):
        kind = np.ravel(np.array(kinds, object))[np.abs(np.ravel(latencies).astype(float)).argmin()]
        texts.append(kind if isinstance(kind, str) else f"{float(kind):.15g}")
    return join_epochs(epochs, texts)


def from_epochs(
    data: np.ndarray, info: mne.Info, texts: list[str], gap: int = 1, event: float = 0.0
) -> mne.io.BaseRaw:
    """Join `(epochs, channels, times)` into a recording, with `gap` NaN samples after each epoch.

    Each epoch is annotated from `event` seconds on.
    """
    count, _, n_times = data.shape
    sfreq = info["sfreq"]
    padded = np.pad(data.astype(float), [(0, 0), (0, 0), (0, gap)], constant_values=np.nan)
    raw = mne.io.RawArray(np.hstack(list(padded)), info, verbose="error")
    raw.info["temp"] = origin(raw)._replace(is_in_order=False)
    onsets = (n_times + gap) * np.arange(count) / sfreq + event
    raw.annotations.append(onsets, [n_times / sfreq - event] * count, texts)
    return raw


def event_names(epochs: mne.BaseEpochs) -> list[str]:
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]
