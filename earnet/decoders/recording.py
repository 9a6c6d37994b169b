"""Decide on a whole recording."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.console import progress
from earnet.data.cutter import Cutter
from earnet.data.spec import Spec
from earnet.decoders.contract import Contract
from earnet.decoders.stopping import Stopper
from earnet.errors import EarnetError, positive, warn
from earnet.io.channels import Renaming, renamed
from earnet.io.labels.breaks import breaks, sample_at_time
from earnet.io.labels.events import add_events
from earnet.io.reading import Reading, origin
from earnet.io.recording import Source, read
from earnet.io.units import VOLTS, unit_name, warn_if_implausible

WINDOWS_AT_ONCE = 64
Samples: TypeAlias = np.ndarray | Tensor


def from_samples(
    samples: Samples, spec: Spec, names: list[str], unit: str | None, sfreq: float | None
) -> mne.io.BaseRaw | mne.BaseEpochs:
    """An epoch starts where the windows of training did."""
    x = np.asarray(samples.detach().cpu() if isinstance(samples, Tensor) else samples)
    if x.dtype.kind not in "fiu" or x.ndim not in (2, 3) or x.shape[-2] != len(names) or not x.size:
        raise EarnetError(
            f"Give numbers as ({len(names)}, times) or (epochs, {len(names)}, times), for the "
            f"channels {', '.join(names)}; not {x.dtype} as {x.shape}."
        )
    info = mne.create_info(names, spec.sfreq if sfreq is None else positive("sfreq", sfreq), "eeg")
    volts = x.astype(float) * VOLTS[unit_name(unit or "uV")]
    if x.ndim == 2:
        return mne.io.RawArray(volts, info, verbose="error")
    start = spec.window[0] if spec.window else 0.0
    return mne.EpochsArray(volts, info, tmin=start, event_id={"epoch": 1}, verbose="error")


def read_for(
    spec: Spec,
    recording: Source | Samples,
    unit: str | None,
    sfreq: float | None,
    events: str | os.PathLike[str] | None,
    channels: Renaming | None,
) -> tuple[mne.io.BaseRaw, str]:
    if isinstance(recording, Samples):  # `channels` then names its rows
        names = [*channels] if channels else spec.montage.electrodes
        recording, unit, sfreq = from_samples(recording, spec, names, unit, sfreq), None, None
        channels = channels if isinstance(channels, Mapping) else None
    if isinstance(recording, mne.io.BaseRaw) and not (unit or sfreq or events or channels):
        warn_if_implausible(recording, "the recording")
        return recording, "the recording"
    electrodes = spec.montage.electrodes
    reading = Reading(
        unit, sfreq, spec.variables or {}, spec.stream, spec.unit, () if channels else electrodes
    )
    raw, is_path = read(recording, reading), isinstance(recording, str | os.PathLike)
    raw = add_events(raw, Path(events).expanduser()) if events else raw
    name = str(recording) if is_path else "the recording"
    if channels:
        new = dict(
            zip(raw.ch_names, renamed(raw.ch_names, channels, electrodes, name), strict=True)
        )
        slow = {new[old]: share for old, share in origin(raw).slow.items() if old in new}
        raw.rename_channels(new).info["temp"] = origin(raw)._replace(slow=slow)
    return raw, name


def decide_on(
    decoder: Contract, raw: mne.io.BaseRaw, name: str, spans: pd.DataFrame
) -> pd.DataFrame:
    if decoder.stops:
        stopper = Stopper(decoder, Cutter(raw, name, decoder.spec, with_scalp=False))
        wholes = progress(spans[["onset_s", "duration_s"]].to_numpy(), "Stopping", "window")
        spans = spans.assign(duration_s=[stopper.length(*whole) for whole in wholes])
    outputs, reasons = encode(decoder, raw, name, spans)
    sizes = stretch_sizes(raw, spans["onset_s"][reasons == ""])
    scores = decoder.scores_of([outputs], [decoder], sizes)[0] if len(outputs) else None
    return decoder.as_table(spans, scores, reasons)


def stretch_sizes(raw: mne.io.BaseRaw, onsets: pd.Series) -> list[int]:
    """How many of these windows, in order of time, lie between each two breaks."""
    samples = [sample_at_time(onset, raw.info["sfreq"]) for onset in onsets]
    return np.bincount(np.searchsorted(breaks(raw), samples, side="right"), minlength=1).tolist()


def encode(
    decoder: Contract, raw: mne.io.BaseRaw, name: str, spans: pd.DataFrame
) -> tuple[Tensor, pd.Series]:
    cutter, reasons = Cutter(raw, name, decoder.spec, with_scalp=False), pd.Series("", spans.index)
    outputs: list[Tensor] = []
    for start in progress(range(0, len(spans), WINDOWS_AT_ONCE), "Decoding", "batch"):
        usable, unusable = cutter.cut(spans[start : start + WINDOWS_AT_ONCE])
        reasons[unusable.index] = unusable
        outputs += decoder.in_order(usable.signals)
    for note in cutter.channel_notes():
        warn(f"{name}: {note}")
    return torch.stack(outputs) if outputs else torch.empty(0, device=decoder.device), reasons
