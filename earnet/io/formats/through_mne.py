"""The formats that MNE reads, BIDS recordings with their sidecars, and MNE's own objects."""

import warnings
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np

from earnet.errors import EarnetError, warn
from earnet.io.channels import find_channel
from earnet.io.reading import Reading, refuse_if_wide
from earnet.io.units import VOLTS

HARMLESS = (
    "naming conventions",
    "participants",
    "Did not find any",
    "Unable to map",
    "The unit for channel",
    "preloaded",
)


def read_with_mne(path: Path, reading: Reading, bids: bool = False) -> mne.io.BaseRaw:
    def read() -> mne.io.BaseRaw:
        raw = _open_bids(path) if bids else mne.io.read_raw(path, verbose="warning")
        refuse_if_wide(path, len(raw.ch_names))
        if not raw.ch_names:
            raise EarnetError(f"{path} holds annotations and no signal. Give it under hypnograms.")
        found = {find_channel(name, raw.ch_names) for name in reading.wanted}
        if found and None not in found:  # otherwise a message will list all that are present
            raw.pick(np.union1d(mne.pick_types(raw.info, stim=True, exclude=[]), [*found]))
        return raw.load_data(verbose="warning")

    raw = _explained(path, read)
    if reading.unit:
        _restate_unit(raw, path, reading.unit)
    return restate_rate(raw, reading.sfreq)


def from_epochs(data: np.ndarray, info: mne.Info, texts: list[str], gap: int = 1) -> mne.io.BaseRaw:
    """Epochs one after another, each annotated, with `gap` NaN samples between them."""
    (count, _, n_times), sfreq = data.shape, info["sfreq"]
    padded = np.pad(data.astype(float), [(0, 0), (0, 0), (0, gap)], constant_values=np.nan)
    raw = mne.io.RawArray(np.hstack(list(padded)), info, verbose="error")
    raw.annotations.append(
        (n_times + gap) * np.arange(count) / sfreq, [n_times / sfreq] * count, texts
    )
    return raw


def event_names(epochs: mne.BaseEpochs) -> list[str]:
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def restate_rate(raw: mne.io.BaseRaw, sfreq: float | None) -> mne.io.BaseRaw:
    """The same samples at another rate, with each marker on the sample it was on."""
    if not sfreq or sfreq == raw.info["sfreq"]:
        return raw
    info = mne.create_info(raw.ch_names, sfreq, raw.get_channel_types())
    info["bads"] = raw.info["bads"]
    restated = mne.io.RawArray(raw.get_data(), info, verbose="error")
    stretch, notes = raw.info["sfreq"] / sfreq, raw.annotations
    restated.annotations.append(
        (notes.onset - raw.first_time) * stretch, notes.duration * stretch, notes.description
    )
    return restated


def _open_bids(path: Path) -> mne.io.BaseRaw:
    import mne_bids  # slow to import

    return mne_bids.read_raw_bids(
        mne_bids.get_bids_path_from_fname(path, check=False), verbose="warning"
    )


def _explained(path: Path, read: Callable[[], mne.io.BaseRaw]) -> mne.io.BaseRaw:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            raw = read()
    except EarnetError:
        raise
    except Exception as error:  # MNE's parsers fail with every type of exception
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise EarnetError(
            f"{path} cannot be read: {cause.rstrip('.')}. Give a whole EDF, BDF, FIF, BrainVision "
            "(.vhdr), EEGLAB (.set), XDF, MATLAB or CSV file."
        ) from error
    for warning in caught:
        if warning.category is RuntimeWarning and not any(
            h in str(warning.message) for h in HARMLESS
        ):
            warn(f"{path}: {warning.message}")
    return raw


def _restate_unit(raw: mne.io.BaseRaw, path: Path, unit: str) -> None:
    """Undo the scale that MNE took from the header, which only private attributes record."""
    applied = np.full(len(raw.ch_names), 1e-6 if path.suffix.lower() == ".set" else 1.0)
    if path.suffix.lower() in (".edf", ".bdf", ".gdf"):
        applied = np.asarray(raw._raw_extras[0]["units"])[raw._read_picks[0]]
    elif path.suffix.lower() == ".vhdr":
        applied = np.array([channel["range"] for channel in raw.info["chs"]])
    for index in mne.pick_types(raw.info, eeg=True, exclude=[]):
        raw._data[index] *= VOLTS[unit] / applied[index]
