"""Read any supported file as an `mne.io.Raw` in volts."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import mne

from earnet.io.formats.epochs import join_epochs
from earnet.io.formats.known import SUFFIXES, TABLE, format_of
from earnet.io.formats.through_mne import restate_rate
from earnet.io.labels.events import add_events
from earnet.io.reading import Reading
from earnet.io.tables.layout import checked_layout
from earnet.io.units import VOLTS, unit_name, warn_if_implausible
from earnet.support.errors import EarnetError, positive

Source: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | str | os.PathLike[str]

TEXT_SUFFIXES = TABLE.suffixes

__all__ = ["SUFFIXES", "TEXT_SUFFIXES", "Source", "read", "read_recording"]


def read_recording(
    path: Source,
    *,
    unit: str | None = None,
    sfreq: float | None = None,
    events: str | os.PathLike[str] | None = None,
    variables: Mapping[str, str] | None = None,
    stream: str | None = None,
    layout: Mapping[str, Any] | str | None = None,
) -> mne.io.BaseRaw:
    """Read a file of any supported format as an MNE `Raw`, in volts.

    Args:
        path: the file; or an MNE `Raw` or `Epochs`, which is copied.
        unit: `V`, `mV`, `uV` or `nV`, where the file states none or the wrong one. Files that state
            none are read as microvolts.
        sfreq: the sampling rate in Hz, where the file states none or the wrong one.
        events: a table of further markers, with the columns of a BIDS events file.
        variables: for MATLAB and NumPy, the variable that holds each of `data`, `sfreq`,
            `channels`, `markers` and `marker_samples`.
        stream: for XDF, the name of the stream whose samples are kept as they are.
        layout: for a text table, which columns hold what, as in a card.

    Examples:
        >>> earnet.read_recording("new.edf").info["sfreq"]
        125.0
    """
    raw = read(path, Reading(unit, sfreq, variables or {}, stream, layout=layout))
    return add_events(raw, Path(events).expanduser()) if events else raw


def read(source: Source, reading: Reading) -> mne.io.BaseRaw:
    reading = replace(
        reading,
        unit=None if reading.unit is None else unit_name(reading.unit),
        sfreq=None if reading.sfreq is None else positive("sfreq", reading.sfreq),
        layout=None if reading.layout is None else checked_layout(reading.layout),
    )
    if reading.layout and not isinstance(source, str | os.PathLike):
        raise EarnetError("layout describes a text file, and none was given. Leave it out.")
    if isinstance(source, mne.BaseEpochs):
        source = join_epochs(source)
    if isinstance(source, mne.io.BaseRaw):
        raw = source.copy().load_data(verbose="error")
        name = "the recording"
        if reading.unit:
            raw.apply_function(lambda x: x * VOLTS[str(reading.unit)], verbose="error")
        raw = restate_rate(raw, reading.sfreq)
    elif not isinstance(source, str | os.PathLike):
        raise EarnetError(f"Give a path, an MNE Raw or Epochs; not a {type(source).__name__}.")
    else:
        name = str(Path(source).expanduser())
        if not Path(name).exists():
            raise EarnetError(f"There is no recording at {name}. Check the path.")
        raw = format_of(Path(name), reading).read(Path(name), reading)
    warn_if_implausible(raw, name)
    return raw
