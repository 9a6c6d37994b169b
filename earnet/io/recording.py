"""Read any supported file as an `mne.io.Raw` in volts."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import mne

from earnet.errors import EarnetError, positive
from earnet.io.formats import openbci
from earnet.io.formats.epochs import join_epochs
from earnet.io.formats.through_mne import read_with_mne, restate_rate
from earnet.io.formats.timestamped_csv import read_csv
from earnet.io.labels.events import add_events
from earnet.io.reading import Reading, refuse_if_huge
from earnet.io.text.decoding import read_start
from earnet.io.units import VOLTS, unit_name, warn_if_implausible

Source: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | str | os.PathLike[str]

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SUFFIXES = (".edf", ".bdf", ".gdf", ".fif", ".vhdr", ".set", ".xdf", ".mat", *TEXT_SUFFIXES)


def read_recording(
    path: Source,
    *,
    unit: str | None = None,
    sfreq: float | None = None,
    events: str | os.PathLike[str] | None = None,
    variables: Mapping[str, str] | None = None,
    stream: str | None = None,
) -> mne.io.BaseRaw:
    """Read a file of any supported format, or copy an MNE `Raw` or `Epochs` object.

    Args:
        unit: `V`, `mV`, `uV` or `nV`, where the file states none or the wrong one. Files that
            state none are read as microvolts.
        sfreq: the sampling rate in Hz, where the file states none or the wrong one.
        events: a table of further markers, with the columns of a BIDS events file.
        variables: for MATLAB, the variable that holds each of `data`, `sfreq`, `channels`,
            `markers` and `marker_samples`.
        stream: for XDF, the name of the stream whose samples are kept as they are.
    """
    raw = read(path, Reading(unit, sfreq, variables or {}, stream))
    return add_events(raw, Path(events).expanduser()) if events else raw


def read(source: Source, reading: Reading, bids: bool = False) -> mne.io.BaseRaw:
    reading = replace(
        reading,
        unit=None if reading.unit is None else unit_name(reading.unit),
        sfreq=None if reading.sfreq is None else positive("sfreq", reading.sfreq),
    )
    if isinstance(source, mne.BaseEpochs):
        source = join_epochs(source)
    if isinstance(source, mne.io.BaseRaw):
        raw, name = source.copy().load_data(verbose="error"), "the recording"
        if reading.unit:
            raw.apply_function(lambda x: x * VOLTS[str(reading.unit)], verbose="error")
        raw = restate_rate(raw, reading.sfreq)
    elif not isinstance(source, str | os.PathLike):
        raise EarnetError(f"Give a path, an MNE Raw or Epochs; not a {type(source).__name__}.")
    else:
        name = str(Path(source).expanduser())
        raw = _read_file(Path(name), reading, bids)
    warn_if_implausible(raw, name)
    return raw


def _read_file(path: Path, reading: Reading, bids: bool) -> mne.io.BaseRaw:
    suffix = path.suffix.lower()
    if not path.exists():
        raise EarnetError(f"There is no recording at {path}. Check the path.")
    if suffix not in (".xdf", ".xdfz", ".mat", *TEXT_SUFFIXES):
        return read_with_mne(path, reading, bids)
    refuse_if_huge(path)
    if suffix == ".mat":
        from earnet.io.formats.matlab import read_matlab  # HDF5 is slow to import

        return read_matlab(path, reading)
    if suffix not in TEXT_SUFFIXES:
        from earnet.io.formats.xdf import read_xdf

        return read_xdf(path, reading)
    text = read_start(path)
    if openbci.is_openbci(text):
        return openbci.read_openbci(path, text, reading)
    return (openbci.read_brainflow if openbci.is_brainflow(text) else read_csv)(path, text, reading)
