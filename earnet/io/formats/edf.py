"""What MNE misreads in EDF and BDF: channel kinds, units, rates, code pages, gaps and pauses."""

import re
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from earnet.io.labels.breaks import after_gaps, mark_breaks
from earnet.io.labels.edf_annotations import Header, read_annotations, read_header
from earnet.io.labels.triggers import TRIGGER
from earnet.io.pieces import code_pieces, rescale
from earnet.io.reading import NOT_EEG, Origin, Reading, on_grid
from earnet.io.text.decoding import decode_field
from earnet.io.units import VOLTS, stated_unit
from earnet.support.errors import EarnetError, warn

NEW_EPOCH = 1 << 16  # BioSemi's Status bit that rises when saving starts or resumes
MOST_VOLTS = 0.002  # numbers that vary by less than this are not microvolts of EEG
NOT_VOLTS = re.compile(r"[km]?(ohms?|[\u03a9\u2126])|%|bpm|.?C|deg.*|m?g|m/s.*|cmH2O|mmHg|dB", re.I)
QUALITY = re.compile(r"imp[e\u00e9]d|qualit|^[CE]Q[_.]", re.IGNORECASE)
OF_EMOTIV = re.compile(r"INTERPOLATED|RAW_CQ|SYNC|TIME_?STAMP.*|OR_TIME.*|MARKER.+|FW.*", re.I)


@contextmanager
def named_by_content(path: Path) -> Iterator[Path]:
    """The file, or a link to it with its true suffix. MNE goes by that for a sample's width."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf", ".rec") and path.is_file():
        with path.open("rb") as file:
            start = file.read(8)
        is_edf = start.strip(b" \0") == b"0" or suffix == ".rec"
        suffix = ".bdf" if start[:1] == b"\xff" else ".edf" if is_edf else suffix
    if suffix == path.suffix.lower():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / f"recording{suffix}"
        try:
            link.symlink_to(path.resolve())
        except OSError:  # Windows lets few users make links
            shutil.copyfile(path, link)
        yield link


def options(path: Path, triggers: Collection[str] = ()) -> dict[str, Any]:
    """For MNE's reader, which scales a signal of codes like EEG unless it is told."""
    lines = [
        label for label in read_header(path).labels if TRIGGER.fullmatch(label) or label in triggers
    ]
    is_usual = all(label.lower() in ("status", "trigger") for label in lines)
    return {"encoding": "latin1"} | ({} if is_usual else {"stim_channel": lines})


def mend_channels(raw: mne.io.BaseRaw, path: Path) -> None:
    """MNE reads names as Latin-1, and takes every signal for EEG."""
    header = read_header(path)
    signals = raw._raw_extras[0]["sel"]
    is_emotiv = {"COUNTER", "INTERPOLATED"} & {label.upper() for label in header.labels}
    others = [
        name
        for name, signal, kind in zip(raw.ch_names, signals, raw.get_channel_types(), strict=True)
        if kind == "eeg"
        and (
            NOT_VOLTS.fullmatch(header.units[signal])
            or QUALITY.search(header.labels[signal])
            or NOT_EEG.fullmatch(name)
            or (is_emotiv and OF_EMOTIV.fullmatch(name))
        )
    ]
    raw.set_channel_types(dict.fromkeys(others, "misc"), on_unit_change="ignore")
    names = {old: decode_field(old.encode("latin-1", "replace")) for old in raw.ch_names}
    if len(set(names.values())) == len(names):
        raw.rename_channels({old: new for old, new in names.items() if old != new})


def mend(raw: mne.io.BaseRaw, path: Path, reading: Reading) -> mne.io.BaseRaw:
    """`raw` has its annotations read as Latin-1. It is loaded, unless it `is_regular`."""
    header = read_header(path)
    signals = np.asarray(raw._raw_extras[0]["sel"])[raw._read_picks[0]]
    if not reading.unit:
        _mend_units(raw, [header.units[signal] for signal in signals], reading.default_unit)
    texts = {t: decode_field(t.encode("latin-1")) for t in set(raw.annotations.description)}
    raw.annotations.rename({old: new for old, new in texts.items() if old != new})
    per_record = round(header.record_seconds * raw.info["sfreq"])
    if header.has_gaps:
        raw = _with_gaps(raw, path, header, per_record)
    if header.sample_bytes == 3 and "Status" in raw.ch_names:
        pieces = code_pieces(raw, raw.ch_names.index("Status"))
        is_high = np.concatenate([(codes & NEW_EPOCH) > 0 for codes in pieces])
        mark_breaks(raw, np.flatnonzero(is_high[1:] & ~is_high[:-1]) + 1)
    shares = dict(zip(raw.ch_names, header.counts[signals] / max(1, per_record), strict=True))
    raw.info["temp"] = Origin(slow={name: share for name, share in shares.items() if share < 1})
    return raw


def is_regular(raw: mne.io.BaseRaw, path: Path) -> bool:
    """Whether it has no gaps to fill, and no channel that MNE would resample piece by piece."""
    header = read_header(path)
    signals = np.asarray(raw._raw_extras[0]["sel"])[raw._read_picks[0]]
    per_record = round(header.record_seconds * raw.info["sfreq"])
    return not header.has_gaps and bool((header.counts[signals] == per_record).all())


def applied_scales(raw: mne.io.BaseRaw) -> np.ndarray:
    """Give the volts that MNE took each channel's unit to be, `(channels,)`.

    Only private attributes record them.
    """
    return np.asarray(raw._raw_extras[0]["units"])[raw._read_picks[0]]


def _mend_units(raw: mne.io.BaseRaw, units: list[str], default: str) -> None:
    """MNE takes a blank unit, or one that it cannot spell, for volts."""
    applied = applied_scales(raw)
    eeg = mne.pick_types(raw.info, eeg=True, exclude=[])
    blank = [index for index in eeg if not units[index]]
    if (
        blank
        and 0 < np.median(raw.get_data(blank, 0, min(raw.n_times, 20_000)).std(axis=1)) < MOST_VOLTS
    ):
        default = "V" if default == "uV" else default
    for index in eeg:
        unit = stated_unit(units[index]) if units[index] else default
        if unit and VOLTS[unit] != applied[index]:
            rescale(raw, index, VOLTS[unit] / applied[index])


def _with_gaps(raw: mne.io.BaseRaw, path: Path, header: Header, per_record: int) -> mne.io.BaseRaw:
    """MNE joins the records of an EDF+D file, but leaves its annotations at their true times."""
    starts, notes = read_annotations(path, header)
    sfreq = raw.info["sfreq"]
    steps = np.diff(starts[: raw.n_times // per_record]) * sfreq - per_record
    if not np.isfinite(steps).all() or (steps < -0.5 - 0.001 * sfreq).any():
        raise EarnetError(f"{path}: its records overlap or lack their times. Export it again.")
    missing = np.where(steps > max(0.5, 0.001 * sfreq), steps.round(), 0).astype(int)
    if not missing.any():
        return raw
    positions = np.arange(raw.n_times) + np.repeat(np.r_[0, np.cumsum(missing)], per_record)
    volts = on_grid(list(raw.get_data()), positions, [1.0] * len(raw.ch_names))
    filled = mne.io.RawArray(volts, raw.info, verbose="error")
    filled.annotations.append(notes.onset, notes.duration, notes.description)
    count = np.count_nonzero(missing)
    seconds = missing.sum() / sfreq
    warn(f"{path}: {count} gap(s) in time, {seconds:.3g} s in all, were filled with NaN.")
    return mark_breaks(filled, after_gaps(positions))
