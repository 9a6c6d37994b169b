"""Decide on a whole recording."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from torch import Tensor

from earnet.data.cutter import Cut, Cutter
from earnet.data.spec import Spec
from earnet.decoders.contract import Contract
from earnet.decoders.scoring import Scorer, decisions
from earnet.decoders.stopping import Stopper
from earnet.io.channels import Renaming
from earnet.io.labels.events import add_events
from earnet.io.reading import Reading, rename_channels
from earnet.io.recording import Source, read
from earnet.io.units import VOLTS, unit_name, warn_if_implausible
from earnet.support.console import progress
from earnet.support.errors import EarnetError, positive, warn

WINDOWS_AT_ONCE = 128
Samples: TypeAlias = np.ndarray | Tensor


def from_samples(
    samples: Samples, spec: Spec, names: list[str], unit: str | None, sfreq: float | None
) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Wrap `(channels, times)` as a `Raw`, or `(epochs, channels, times)` as `Epochs`.

    The samples are in `unit`, by default microvolts. An epoch starts where the windows of training
    did.
    """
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
    start = spec.marker_window[0] if spec.marker_window else 0.0
    return mne.EpochsArray(volts, info, tmin=start, event_id={"epoch": 1}, verbose="error")


def read_for(
    spec: Spec,
    recording: Source | Samples,
    unit: str | None,
    sfreq: float | None,
    events: str | os.PathLike[str] | None,
    channels: Renaming | None,
    layout: Mapping[str, Any] | str | None = None,
) -> tuple[mne.io.BaseRaw, str]:
    """Read a recording for a decoder, and give it with its name for messages.

    An array is `(channels, times)` or `(epochs, channels, times)`, by default in microvolts.
    """
    if isinstance(recording, Samples):  # `channels` then names its rows
        names = [*channels] if channels else spec.montage.electrodes
        recording = from_samples(recording, spec, names, unit, sfreq)
        unit = None
        sfreq = None
        channels = channels if isinstance(channels, Mapping) else None
    if isinstance(recording, mne.io.BaseRaw) and not (
        unit or sfreq or events or channels or layout
    ):
        warn_if_implausible(recording, "the recording")
        return recording, "the recording"
    electrodes = spec.montage.electrodes
    wanted = () if channels or spec.talkers else electrodes
    reading = Reading(unit, sfreq, spec.variables or {}, spec.stream, spec.unit, wanted)
    reading = replace(reading, layout=layout, usual_layout=spec.layout, in_pieces=not spec.talkers)
    raw = read(recording, reading)
    is_path = isinstance(recording, str | os.PathLike)
    raw = add_events(raw, Path(events).expanduser()) if events else raw
    name = str(recording) if is_path else "the recording"
    return rename_channels(raw, channels, electrodes, name) if channels else raw, name


def decide_on(
    decoder: Contract, raw: mne.io.BaseRaw, name: str, spans: pd.DataFrame
) -> pd.DataFrame:
    """Go through the spans a few at a time, so that a long recording needs little memory."""
    cutter = Cutter(raw, name, decoder.spec, with_scalp=False)
    if decoder.stops:
        stopper = Stopper(decoder, cutter)
        wholes = progress(spans[["onset_s", "duration_s"]].to_numpy(), "Stopping", "window")
        spans = spans.assign(duration_s=[stopper.length(*whole) for whole in wholes])
    scorer = Scorer.offline(decoder)
    scores: list[list[float]] = []
    cuts: list[Cut] = []
    for start in progress(range(0, len(spans), WINDOWS_AT_ONCE), "Decoding", "batch"):
        batch = cutter.each(spans[start : start + WINDOWS_AT_ONCE])
        scores += scorer.push(batch)
        cuts += [Cut(cut.fault, bridged=cut.bridged, trust=cut.trust) for cut in batch]
    for note in cutter.notes.all().values():
        warn(f"{name}: {note}")
    table = decisions(decoder, spans, scores + scorer.finish(), cuts)
    if "label" in spans:
        table.attrs["cue"] = spans["label"].tolist()
    return table
