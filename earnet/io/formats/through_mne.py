"""The formats that MNE reads."""

import html
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from earnet.io.channels import find_channel
from earnet.io.formats import edf
from earnet.io.formats.brainvision import usable_header
from earnet.io.formats.epochs import join_epochs, read_eeglab_epochs
from earnet.io.formats.sidecars import add_listed_events, apply_channels, listed_channels
from earnet.io.labels.breaks import mark_breaks
from earnet.io.labels.edf_annotations import read_header
from earnet.io.labels.triggers import holds_codes
from earnet.io.pieces import LARGE_VALUES, PIECE_VALUES, Relabelled, rescale
from earnet.io.reading import Reading, origin, refuse_if_wide
from earnet.io.units import VOLTS
from earnet.support.errors import EarnetError, EarnetWarning, warn

HARMLESS = (
    "naming conventions",
    "preloaded",
    "'boundary' events",
)


def read_with_mne(path: Path, reading: Reading) -> mne.io.BaseRaw:
    listed = listed_channels(path) if reading.is_bids else {}
    triggers = [name for name, (kind, _) in listed.items() if kind == "stim"]

    def read(file: Path) -> mne.io.BaseRaw:
        is_edf = file.suffix.lower() in (".edf", ".bdf")
        raw = _open(file, edf.options(file, triggers) if is_edf else {})
        if is_edf:
            edf.mend_channels(raw, file)
        apply_channels(raw, listed, path)
        refuse_if_wide(path, len(raw.ch_names))
        if not raw.ch_names:
            raise EarnetError(f"{path} holds annotations and no signal. Give it under hypnograms.")
        picks = {find_channel(name, raw.ch_names) for name in reading.wanted}
        if picks and None not in picks:  # otherwise a message will list all that are present
            raw.pick(np.union1d(mne.pick_types(raw.info, stim=True, exclude=[]), [*picks]))
        if not (reading.in_pieces and _may_stay_on_disk(raw, path)):
            raw.load_data(verbose="warning")
        _set_aside_volts(raw, path)
        if ".fif" in file.name.lower():  # MNE writes letters beyond Latin-1 as &#50812;
            texts = {text for text in raw.annotations.description if re.search(r"&#\d+;", text)}
            raw.annotations.rename({text: html.unescape(text) for text in texts})
        if reading.unit:
            _restate_unit(raw, file, reading.unit)
        return edf.mend(raw, path, reading) if is_edf else raw

    with edf.named_by_content(path) as file:
        raw = _explained(path, partial(read, file))
    raw = mark_breaks(raw)
    raw = mark_breaks(add_listed_events(raw, path, reading)) if reading.is_bids else raw
    return restate_rate(raw, reading.sfreq)


def _set_aside_volts(raw: mne.io.BaseRaw, path: Path) -> None:
    """A photodiode or a microphone may be typed as a trigger, but its level is no code."""
    for pick in mne.pick_types(raw.info, stim=True):
        if not holds_codes(raw.get_data([pick], 0, min(raw.n_times, PIECE_VALUES))[0]):
            name = raw.ch_names[pick]
            raw.set_channel_types({name: "misc"}, on_unit_change="ignore")
            warn(f"{path}: its trigger line {name} holds volts and not codes, and gives no marker.")


def _may_stay_on_disk(raw: mne.io.BaseRaw, path: Path) -> bool:
    """Not if it is read through a temporary link, or if pieces would differ from the whole."""
    if raw.n_times * len(raw.ch_names) < LARGE_VALUES:
        return False
    if any(not file or not Path(file).parent.samefile(path.parent) for file in raw.filenames):
        return False
    if path.suffix.lower() in (".edf", ".bdf"):
        return edf.is_regular(raw, path)
    return path.suffix.lower() in (".fif", ".vhdr", ".set")


def restate_rate(raw: mne.io.BaseRaw, sfreq: float | None) -> mne.io.BaseRaw:
    """The same samples at another rate, with each marker on the sample it was on."""
    if not sfreq or sfreq == raw.info["sfreq"]:
        return raw
    info = mne.create_info(raw.ch_names, sfreq, raw.get_channel_types())
    info["bads"] = raw.info["bads"]
    info["temp"] = origin(raw)._replace(clock=None, stamps=None)
    info.set_meas_date(raw.info["meas_date"])
    restated = (
        mne.io.RawArray(raw.get_data(), info, verbose="error")
        if raw.preload
        else Relabelled(raw, info)
    )
    stretch = raw.info["sfreq"] / sfreq
    notes = raw.annotations
    restated.annotations.append(
        (notes.onset - raw.first_time) * stretch, notes.duration * stretch, notes.description
    )
    return restated


def _open(path: Path, options: dict[str, Any]) -> mne.io.BaseRaw:
    if options and read_header(path).has_gaps:
        warnings.filterwarnings("ignore", "(Omitted|Limited) .* annotation")  # they are read again
    if path.suffix.lower() == ".vhdr":
        with usable_header(path) as header:
            return mne.io.read_raw_brainvision(header, verbose="warning")
    try:
        return mne.io.read_raw(path, verbose="warning", **options)
    except (TypeError, ValueError) as error:
        if path.suffix.lower() == ".set" and "number of trials" in str(error):
            return read_eeglab_epochs(path)
        if ".fif" in path.name.lower() and "No raw data" in str(error):
            return join_epochs(mne.read_epochs(path, verbose="error"))
        raise


def _explained(path: Path, read: Callable[[], mne.io.BaseRaw]) -> mne.io.BaseRaw:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            warnings.simplefilter("always", EarnetWarning)
            raw = read()
    except EarnetError:
        raise
    except Exception as error:  # MNE's parsers fail with every type of exception
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise EarnetError(
            f"{path} cannot be read: {cause.rstrip('.')}. Give a whole EDF, BDF, FIF, BrainVision "
            "(.vhdr), EEGLAB (.set), XDF, MATLAB, NumPy or text file."
        ) from error
    for warning in caught:
        if warning.category is EarnetWarning:
            warn(str(warning.message))
        if warning.category is RuntimeWarning and not any(
            h in str(warning.message) for h in HARMLESS
        ):
            warn(f"{path}: {warning.message}")
    return raw


def _restate_unit(raw: mne.io.BaseRaw, path: Path, unit: str) -> None:
    """Undo the scale that MNE took from the header, which only private attributes record."""
    applied = np.full(len(raw.ch_names), 1e-6 if path.suffix.lower() == ".set" else 1.0)
    if path.suffix.lower() in (".edf", ".bdf", ".gdf"):
        applied = edf.applied_scales(raw)
    elif path.suffix.lower() == ".vhdr":
        applied = np.array([channel["range"] for channel in raw.info["chs"]])
    for index in mne.pick_types(raw.info, eeg=True, exclude=[]):
        rescale(raw, index, VOLTS[unit] / applied[index])
