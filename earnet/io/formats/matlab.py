"""Arrays in MATLAB files of version 5 or 7.3. `variables` says which holds what."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pymatreader

from earnet.errors import EarnetError, one_of, positive, suggest, warn
from earnet.io.labels.triggers import trigger_markers
from earnet.io.reading import Reading, new_raw, refuse_if_wide
from earnet.io.units import VOLTS

ROLES = ("data", "sfreq", "channels", "markers", "marker_samples")
USUAL_NAMES = {
    "sfreq": ("fs", "srate", "sfreq", "sampling_rate", "samplingrate", "fsample"),
    "channels": ("channels", "ch_names", "channel_names", "clab", "labels"),
}


def read_matlab(path: Path, reading: Reading) -> mne.io.BaseRaw:
    found = _variables(path)
    named = {one_of("A key of variables", k, ROLES): v for k, v in reading.variables.items()}
    for role, name in named.items():
        if name not in found:
            raise EarnetError(
                f"{path} has no '{name}' for {role}. {suggest(name, list(found)[:40])}"
            )
    values = {role: found[name] for role, name in (_guesses(path, found, named) | named).items()}
    data = np.asarray(values["data"])
    if data.dtype.kind not in "fiu" or data.ndim not in (1, 2) or data.size < 2:
        raise EarnetError(
            f"{path}: the data must be a matrix of channels and times, not {data.dtype} of shape "
            f"{data.shape}. Join any trials in time, and mark their starts."
        )
    data = np.atleast_2d(data)
    data = data.T if len(data) > data.shape[1] else data  # time is the longer axis
    refuse_if_wide(path, len(data))
    if not reading.sfreq and np.size(values.get("sfreq", [])) != 1:
        raise EarnetError(f"{path} states no sampling rate. Set sfreq, or name it in variables.")
    sfreq = reading.sfreq or positive("The rate", np.asarray(values["sfreq"]).item())

    names = [str(name).strip() for name in np.ravel(values.get("channels", []))]
    if len(set(names)) != len(data) or len(names) != len(data):
        if "channels" in named:
            raise EarnetError(f"{path} has {len(data)} channels. Give that many distinct names.")
        names = [str(number) for number in range(1, len(data) + 1)]
    raw = new_raw(data * np.float64(VOLTS[reading.unit or reading.default_unit]), names, sfreq)
    if "markers" in values:
        samples, texts = _markers(path, values, data.shape[1], sfreq)
        raw.annotations.append(samples / sfreq, np.zeros(len(texts)), texts)
    return raw


def _variables(path: Path) -> dict[str, Any]:
    def flattened(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in values.items():
            if isinstance(value, dict):
                yield from flattened(value, f"{prefix}{name}.")
            elif not name.startswith("__"):
                yield prefix + name, value

    try:
        with warnings.catch_warnings(action="ignore"):
            return dict(flattened(pymatreader.read_mat(path), ""))
    except Exception as error:  # both parsers fail with every type of exception
        raise EarnetError(f"{path} cannot be read: {error}. Give a whole MATLAB file.") from error


def _guesses(path: Path, found: dict[str, Any], named: dict[str, str]) -> dict[str, str]:
    guesses = {}
    for role, usual in USUAL_NAMES.items():
        names = [name for name in found if name.rpartition(".")[2].lower() in usual]
        textual = [name for name in names if isinstance(found[name], list | str)]
        if len(matches := textual if role == "channels" else names) == 1:
            guesses[role] = matches[0]
    if "data" not in named:
        matrices = [k for k, v in found.items() if isinstance(v, np.ndarray) and v.ndim > 1]
        if len(matrices) != 1:
            raise EarnetError(
                f"{path} holds {', '.join(list(found)[:12]) or 'nothing'}. Name the samples in the "
                "card, as in variables: {data: x, sfreq: fs}."
            )
        guesses["data"] = matrices[0]
        warn(f"{path}: the samples were taken from '{matrices[0]}'. Name them in variables.")
    return guesses


def _markers(
    path: Path, values: dict[str, Any], n_times: int, sfreq: float
) -> tuple[np.ndarray, list[str]]:
    """A code for every sample, or for each of `marker_samples`, which count from 1."""
    codes = np.ravel(values["markers"])
    if "marker_samples" in values:
        samples = np.ravel(values["marker_samples"])
        fits = len(samples) == len(codes) and samples.dtype.kind in "fiu"
        fits = fits and bool((samples % 1 == 0).all() and (samples >= 1).all())
        samples = samples.astype(float) - 1 if fits else samples
    elif fits := len(codes) == n_times and codes.dtype.kind in "fiub":
        return trigger_markers(codes.astype(float), sfreq)
    if not fits:
        raise EarnetError(
            f"{path}: markers must have a code for each of the {n_times} samples, or one for each "
            "of marker_samples, whole numbers from 1. Check variables."
        )
    return samples, [f"{c:.15g}" if codes.dtype.kind in "fiu" else str(c) for c in codes]
