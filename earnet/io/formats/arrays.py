"""Arrays in MATLAB and NumPy files, continuous or by trial. `variables` says which holds what."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from earnet.io import content
from earnet.io.labels.breaks import mark_breaks
from earnet.io.labels.clocks import warn_of_missed
from earnet.io.labels.triggers import trigger_markers
from earnet.io.reading import MAX_BYTES, NOT_EEG, Reading, new_raw, origin, refuse_if_wide
from earnet.io.text.decoding import decode_field
from earnet.io.units import VOLTS
from earnet.support.errors import EarnetError, one_of, positive, suggest, warn

ROLES = ("data", "sfreq", "channels", "markers", "marker_samples")
USUAL_NAMES = {
    "sfreq": ("fs", "srate", "sfreq", "sampling_rate", "samplingrate", "fsample"),
    "channels": ("channels", "ch_names", "channel_names", "clab", "labels", "label"),
}
OF_TRIALS = ("y", "label", "labels", "classes", "targets", "markers", "events", "trialinfo")


def read_matlab(path: Path, reading: Reading) -> mne.io.BaseRaw:
    import pymatreader  # HDF5 is slow to import

    def flattened(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in values.items():
            if isinstance(value, dict):
                yield from flattened(value, f"{prefix}{name}.")
            elif not name.startswith("__"):
                yield prefix + name, value

    try:
        with warnings.catch_warnings(action="ignore"):
            variables = dict(flattened(pymatreader.read_mat(path), ""))
    except Exception as error:  # both parsers fail with every type of exception
        raise EarnetError(f"{path} cannot be read: {error}. Give a whole MATLAB file.") from error
    return _recording(path, variables, reading, first_sample=1)


def read_numpy(path: Path, reading: Reading) -> mne.io.BaseRaw:
    """Python objects are never loaded, since that would run the file's code."""
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(stored, np.ndarray):
            variables = {"data": np.array(stored)}
            reading = replace(reading, variables={"data": "data"})
        else:
            with stored:
                if sum(entry.file_size for entry in stored.zip.infolist()) > MAX_BYTES:
                    raise ValueError(f"it unpacks to over {MAX_BYTES / 1e9:g} GB")
                variables = dict(stored)
    except Exception as error:  # the zip and header parsers fail with every type of exception
        cause = str(error).partition(". ")[0].rstrip(".")
        raise EarnetError(
            f"{path} cannot be read: {cause}. Save whole arrays of numbers or text, not objects."
        ) from error
    return _recording(path, variables, reading, first_sample=0)


def _recording(
    path: Path, variables: dict[str, Any], reading: Reading, first_sample: int
) -> mne.io.BaseRaw:
    named = {one_of("A key of variables", k, ROLES): v for k, v in reading.variables.items()}
    for role, name in named.items():
        if name not in variables:
            raise EarnetError(
                f"{path} has no '{name}' for {role}. {suggest(name, list(variables)[:40])}"
            )
    names_of = _guesses(path, variables, named) | named
    values = {role: variables[name] for role, name in names_of.items()}
    names = [_text(name) for name in np.ravel(values.get("channels", []))]
    is_by_trial = _is_by_trial(values["data"])
    if isinstance(values["data"], list) and not _is_cell(values["data"]):
        raise EarnetError(
            f"{path}: the variable '{names_of['data']}' is neither a matrix nor a cell array of "
            "matrices. Save the samples as one matrix, or as a cell array with a matrix for each "
            "trial."
        )
    if _is_cell(values["data"]):
        trials = _from_cell(path, values["data"], len(names), values.get("markers"))
    else:
        trials = [*_as_trials(path, np.asarray(values["data"]), len(names), values.get("markers"))]
    n_channels, n_times = trials[0].shape
    refuse_if_wide(path, n_channels)
    if not reading.sfreq and np.size(values.get("sfreq", [])) != 1:
        raise EarnetError(f"{path} states no sampling rate. Set sfreq, or name it in variables.")
    sfreq = reading.sfreq or positive("The rate", np.asarray(values["sfreq"]).item())
    if len(set(names)) != n_channels or len(names) != n_channels:
        if "channels" in named:
            raise EarnetError(f"{path} has {n_channels} channels. Give that many distinct names.")
        names = [str(number) for number in range(1, n_channels + 1)]

    data = np.hstack(trials).astype(float)
    rows = {name: row for name, row in zip(names, data, strict=True) if not NOT_EEG.fullmatch(name)}
    others = content.not_eeg(path, rows)
    eeg = [name for name in rows if name not in others]
    raw = new_raw(data * VOLTS[reading.unit or reading.default_unit], names, sfreq, eeg=eeg)
    for name in (name for name, kind in others.items() if kind == content.TRIGGER):
        _annotate(raw, *trigger_markers(np.nan_to_num(rows[name]), sfreq))
    if is_by_trial:
        lengths = np.array([trial.shape[1] for trial in trials])
        starts = lengths.cumsum() - lengths
        texts = [*map(_text, np.ravel(values.get("markers", ["trial"] * len(trials))))]
        before = _before_events(variables, names_of["data"], len(trials))
        _annotate(raw, starts + before * sfreq, texts, lengths / sfreq - before)
        raw.info["temp"] = origin(raw)._replace(tmin=-float(before.min()))
        return mark_breaks(raw, starts)
    if "markers" in values:
        _annotate(raw, *_markers(path, values, n_times, sfreq, first_sample))
    return raw


def _guesses(path: Path, variables: dict[str, Any], named: dict[str, str]) -> dict[str, str]:
    guesses = {}
    if "data" not in named:
        arrays = {k: v for k, v in variables.items() if isinstance(v, np.ndarray) and v.size > 1}
        numeric = {k: v for k, v in arrays.items() if v.dtype.kind in "fiu"}
        cells = [name for name, value in variables.items() if _is_cell(value)]
        matrices = cells or [k for k, v in numeric.items() if v.ndim > 1] or [*numeric]
        if len(matrices) != 1:
            raise EarnetError(
                f"{path} holds {', '.join(list(variables)[:12]) or 'nothing'}. Name the samples in "
                "the card, as in variables: {data: x, sfreq: fs}."
            )
        guesses["data"] = matrices[0]
        warn(
            f"{path}: the samples were taken from '{matrices[0]}'. To confirm or change that, "
            f"name their variable in the card, as in variables: {{data: NAME}}."
        )
    is_by_trial = _is_by_trial(variables[(guesses | named)["data"]])
    # Beside a cell of trials, `label` names the channels, as in FieldTrip.
    roles = {"markers": OF_TRIALS} if is_by_trial else {}
    is_cell = _is_cell(variables[(guesses | named)["data"]])
    for role, usual in (USUAL_NAMES | roles if is_cell else roles | USUAL_NAMES).items():
        taken = (guesses | named).values()
        names = [n for n in variables if n.rpartition(".")[2].lower() in usual and n not in taken]
        if len(names := [n for n in names if role != "channels" or _is_text(variables[n])]) == 1:
            guesses[role] = names[0]
    return guesses


def _is_cell(value: Any) -> bool:
    """Say whether it is a MATLAB cell with a matrix for each trial, as in CND and FieldTrip."""
    are_listed = isinstance(value, list) and len(value) > 0
    return are_listed and all(isinstance(part, np.ndarray) and part.ndim == 2 for part in value)


def _is_by_trial(data: Any) -> bool:
    return _is_cell(data) or (isinstance(data, np.ndarray) and data.ndim == 3)


def _from_cell(path: Path, cell: list[np.ndarray], n_names: int, labels: Any) -> list[np.ndarray]:
    """Give each trial of a cell as `(channels, times)`. They may differ in length."""
    trials = [_as_trials(path, part, n_names, None)[0] for part in cell]
    if len({len(trial) for trial in trials}) > 1:
        raise EarnetError(
            f"{path}: its trials differ in their number of channels. Save every trial with the "
            "same channels."
        )
    if labels is not None and np.size(labels) != len(trials):
        raise EarnetError(
            f"{path} has {np.size(labels)} markers for {len(trials)} trials. Give one marker for "
            "each trial."
        )
    return trials


def _before_events(variables: dict[str, Any], data: str, count: int) -> np.ndarray:
    """Give the seconds from each trial's start to its event, `(trials,)`, by FieldTrip's `time`."""
    times = variables.get(data.removesuffix("trial") + "time") if data.endswith("trial") else None
    if not isinstance(times, list) or len(times) != count:
        return np.zeros(count)
    return np.array([max(0.0, -float(np.ravel(axis)[0])) for axis in times])


def _as_trials(path: Path, data: np.ndarray, n_names: int, labels: Any) -> np.ndarray:
    """Give `(trials, channels, times)`. In `data`, trials come first, or last as in MATLAB."""
    if data.dtype.kind not in "fiu" or data.ndim not in (1, 2, 3) or data.size < 2:
        raise EarnetError(
            f"{path}: the data must be numbers as (channels, times) or (trials, channels, times), "
            f"not {data.dtype} of shape {data.shape}. Save them so."
        )
    if data.ndim < 3:
        data = np.atleast_2d(data)[None]
    elif labels is not None:
        if (count := np.size(labels)) not in (len(data), data.shape[2]):
            raise EarnetError(
                f"{path} has {count} markers for data of shape {data.shape}. Give one marker for "
                "each trial, with the trials on the first or last axis."
            )
        data = data if len(data) == count else data.transpose(2, 0, 1)
    elif path.suffix.lower() == ".mat":
        raise EarnetError(
            f"{path} holds trials. Name their labels, as in variables: {{markers: y}}."
        )
    # Time is the longer axis, unless the names say otherwise.
    is_turned = data.shape[1] != n_names and (
        data.shape[1] > data.shape[2] or data.shape[2] == n_names
    )
    return data.transpose(0, 2, 1) if is_turned else data


def _markers(
    path: Path, values: dict[str, Any], n_times: int, sfreq: float, first_sample: int
) -> tuple[np.ndarray, list[str]]:
    """Give the markers' sample numbers from 0, `(markers,)`, and their texts.

    The file holds a code for every sample, or for each of `marker_samples`.
    """
    codes = np.ravel(values["markers"])
    if "marker_samples" in values:
        samples = np.ravel(values["marker_samples"])
        fits = len(samples) == len(codes) and samples.dtype.kind in "fiu"
        fits = fits and bool((samples % 1 == 0).all() and (samples >= first_sample).all())
        samples = samples.astype(float) - first_sample if fits else samples
    elif fits := len(codes) == n_times and codes.dtype.kind in "fiub":
        return trigger_markers(codes.astype(float), sfreq)
    if not fits:
        raise EarnetError(
            f"{path}: markers must have a code for each of the {n_times} samples, or one for each "
            f"of marker_samples, whole numbers from {first_sample}. Check variables."
        )
    warn_of_missed(samples / sfreq, n_times / sfreq, path, "Check marker_samples.")
    return samples, [*map(_text, codes)]


def _annotate(raw: mne.io.BaseRaw, samples: np.ndarray, texts: list[str], lasts: Any = 0.0) -> None:
    """Add a marker of `lasts` seconds at each of the sample numbers `(markers,)`."""
    raw.annotations.append(samples / raw.info["sfreq"], np.zeros(len(texts)) + lasts, texts)


def _is_text(value: Any) -> bool:
    return isinstance(value, list | str) or np.asarray(value).dtype.kind in "US"


def _text(value: Any) -> str:
    if isinstance(value, np.integer | np.floating | float):
        return f"{value:.15g}"
    return (decode_field(bytes(value)) if isinstance(value, bytes) else str(value)).strip()
