"""Read any supported file as an `mne.io.Raw` in volts."""

import os
import warnings
from pathlib import Path

import mne
import numpy as np

from earnet.errors import EarnetError, positive, warn
from earnet.io.timestamped_csv import read_csv
from earnet.io.units import VOLTS, unit_name, warn_if_implausible

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def read_recording(
    path: str | os.PathLike[str], *, unit: str | None = None, sfreq: float | None = None
) -> mne.io.BaseRaw:
    """Read a timestamped CSV file, or any format that MNE reads (EDF, BDF, FIF, BrainVision...).

    Args:
        unit: `V`, `mV`, `uV` or `nV`, where the file states none or the wrong one. Text files
            that state none are read as microvolts.
        sfreq: the sampling rate in Hz, where the file states none or the wrong one.
    """
    return read_with_default_unit(Path(path).expanduser(), unit, sfreq, "uV")


def read_with_default_unit(
    path: Path, unit: str | None, sfreq: float | None, default_unit: str
) -> mne.io.BaseRaw:
    unit = None if unit is None else unit_name(unit)
    sfreq = None if sfreq is None else positive("sfreq", sfreq)
    if not path.exists():
        raise EarnetError(f"There is no recording at {path}. Check the path.")
    if path.suffix.lower() in TEXT_SUFFIXES:
        raw = read_csv(path, unit, sfreq, default_unit)
    else:
        raw = _read_with_mne(path)
        if unit:
            _restate_unit(raw, path, unit)
        if sfreq and sfreq != raw.info["sfreq"]:
            raw = _restate_rate(raw, sfreq)
    warn_if_implausible(raw, str(path))
    return raw


def _read_with_mne(path: Path) -> mne.io.BaseRaw:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            raw = mne.io.read_raw(path, preload=True, verbose="warning")
    except Exception as error:  # MNE's parsers fail with every type of exception
        cause = " ".join(str(error).split()) or type(error).__name__
        raise EarnetError(
            f"{path} cannot be read: {cause.rstrip('.')}. Give a whole EDF, BDF, FIF, BrainVision "
            "(.vhdr), EEGLAB (.set) or CSV file."
        ) from error
    for warning in caught:
        if warning.category is RuntimeWarning and "naming conventions" not in str(warning.message):
            warn(f"{path}: {warning.message}")
    return raw


def _restate_unit(raw: mne.io.BaseRaw, path: Path, unit: str) -> None:
    """Undo the scale that MNE took from the header, which only private attributes record."""
    applied = np.full(len(raw.ch_names), 1e-6 if path.suffix.lower() == ".set" else 1.0)
    if path.suffix.lower() in (".edf", ".bdf", ".gdf"):
        applied = np.asarray(raw._raw_extras[0]["units"])
    elif path.suffix.lower() == ".vhdr":
        applied = np.array([channel["range"] for channel in raw.info["chs"]])
    for index in mne.pick_types(raw.info, eeg=True, exclude=[]):
        raw._data[index] *= VOLTS[unit] / applied[index]


def _restate_rate(raw: mne.io.BaseRaw, sfreq: float) -> mne.io.BaseRaw:
    """The same samples at another rate, with each marker on the sample it was on."""
    info = mne.create_info(raw.ch_names, sfreq, raw.get_channel_types())
    info["bads"] = raw.info["bads"]
    restated = mne.io.RawArray(raw.get_data(), info, verbose="error")
    stretch, notes = raw.info["sfreq"] / sfreq, raw.annotations
    restated.annotations.append(
        (notes.onset - raw.first_time) * stretch, notes.duration * stretch, notes.description
    )
    return restated
