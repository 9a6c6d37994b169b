"""Turn what scikit-learn hands to an estimator into one array of epochs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from earnet.io.channels import find_channel, require_channels
from earnet.io.formats.epochs import event_names
from earnet.io.units import VOLTS, unit_name
from earnet.support.errors import EarnetError


class EpochInput(NamedTuple):
    volts: np.ndarray  # (epochs, channels, times); NaN where an epoch's channel is marked bad
    info: mne.Info
    events: list[str] | None  # None for an array
    tmin: float | None  # seconds from the event to the first sample; None for an array

    @property
    def seconds(self) -> float:
        return float(self.volts.shape[2] / self.info["sfreq"])


def unpacked(
    given: Any, sfreq: float | None, unit: str, trained: EpochInput | None = None
) -> EpochInput:
    """Read MNE `Epochs`, a list of them, or an array `(epochs, channels, times)`.

    Args:
        sfreq, unit: those of an array.
        trained: the input of the fit. `Epochs` are cut to its times, and an array must have its
            channels.
    """
    parts = [given] if isinstance(given, mne.BaseEpochs) else given
    if isinstance(parts, list) and parts and isinstance(parts[0], mne.BaseEpochs):
        return _matched(parts, trained)
    if isinstance(given, mne.io.BaseRaw):
        raise EarnetError(
            "An estimator takes epochs. Cut the Raw with mne.Epochs, or use earnet.run."
        )
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 3 or not sfreq:
        raise EarnetError("Give MNE Epochs, or an array (epochs, channels, times) and sfreq.")
    names = trained.info.ch_names if trained else [str(k + 1) for k in range(array.shape[1])]
    if array.shape[1] != len(names):
        raise EarnetError(
            f"X has {array.shape[1]} channel(s), and the estimator was fitted on {len(names)}. "
            "Give the same channels, in the same order."
        )
    info = mne.create_info(names, sfreq, "eeg")
    return EpochInput(array * VOLTS[unit_name(unit)], info, None, None)


def _matched(parts: Sequence[mne.BaseEpochs], trained: EpochInput | None) -> EpochInput:
    """Match the parts' channels by name, and their samples by the time since the event."""
    info = parts[0].info.copy()
    sfreq = info["sfreq"]
    tmin, n_times = parts[0].tmin, len(parts[0].times)
    if trained and trained.tmin is not None:
        tmin, n_times = trained.tmin, round(trained.seconds * sfreq)
    info["bads"] = [name for name in info["bads"] if all(name in p.info["bads"] for p in parts)]
    volts = []
    for part in parts:
        if part.info["sfreq"] != sfreq:
            raise EarnetError("The Epochs have different rates. Resample them to one.")
        start = round((tmin - part.tmin) * sfreq)
        if start < 0 or start + n_times > len(part.times) + 1:  # a rate's rounding may cost one
            raise EarnetError(
                f"Epochs from {part.tmin:g} to {part.tmax:g} s lack some of the times from "
                f"{tmin:g} to {tmin + (n_times - 1) / sfreq:g} s. Cut them all as those of the fit."
            )
        require_channels(info.ch_names, part.ch_names, "one of the Epochs")
        rows = [find_channel(name, part.ch_names) or 0 for name in info.ch_names]
        samples = part.get_data(verbose="error")[:, rows, start : start + n_times].astype(float)
        samples[:, [part.ch_names[row] in part.info["bads"] for row in rows]] = np.nan
        volts.append(np.pad(samples, [(0, 0), (0, 0), (0, n_times - samples.shape[2])], "edge"))
    events = [name for part in parts for name in event_names(part)]
    return EpochInput(np.concatenate(volts), info, events, float(tmin))
