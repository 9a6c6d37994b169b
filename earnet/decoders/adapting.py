"""Adapt any decoder to a person, with labels or without."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.cutter import Cutter, usable_of
from earnet.data.quality.alignment import Alignment
from earnet.data.quality.noise import WHITE
from earnet.data.quality.profile import Profile, median_levels
from earnet.data.quality.watch import LEVEL, NOISE
from earnet.data.spec import Spec
from earnet.decoders.contract import CannotLearnError, Contract
from earnet.decoders.personal_data import Marked
from earnet.decoders.scoring import each_window, scores_on_samples
from earnet.support.errors import EarnetError, call_offering, warn

Decoder = TypeVar("Decoder", bound=Contract)
ONE_CLASS = 0.9  # the share of the windows from which the other classes hardly count
SURE, SURE_OF_OTHERS = 0.7, 0.85  # a run's score, on people that it knew and on new ones
MOSTLY, MOST_CHANGED = 0.8, 0.15  # shares of the decisions
NEAR = 0.15  # in log amplitude
FEWEST_WINDOWS = 4  # to adapt to


class UsableWindows(NamedTuple):
    """The usable windows of one recording."""

    table: pd.DataFrame  # with each window's `stretch` between breaks
    signals: list[Tensor]  # each (channels, lead + times)
    watched: np.ndarray  # what `Watch` gave, (windows, electrodes, columns)
    profile: Profile

    def take(self, mask: np.ndarray) -> "UsableWindows":
        """Keep the windows of a mask `(windows,)`. The profile stays that of them all."""
        signals = [*compress(self.signals, mask)]
        return UsableWindows(self.table[mask], signals, self.watched[mask], self.profile)


def class_indices(recordings: Sequence[UsableWindows], classes: Sequence[str]) -> np.ndarray:
    """Give each window's place among the classes, `(windows,)`; -1 if it has none."""
    labels = (part.table.get("label", [""] * len(part.table)) for part in recordings)
    return np.concatenate([*map(pd.Index(classes).get_indexer, labels)])


def adapted(decoder: Decoder, recordings: Sequence[UsableWindows], running: bool) -> Decoder:
    """Give a copy that is aligned: by its own `absorb` if it has one, or else by its levels."""
    if 0 < sum(len(part.signals) for part in recordings) < FEWEST_WINDOWS:
        raise EarnetError(
            f"Adapting needs {FEWEST_WINDOWS} usable windows of {decoder.spec.duration:g} s. Give "
            "a longer recording, with every class in it."
        )
    personal = aligned(decoder, recordings, running)
    if recordings and is_biased(decoder, personal, recordings):
        warn(
            "The signal seems to hold one class, and adapting to it would bias the decoder, so it "
            f"was not adapted. Give recordings with each of {', '.join(decoder.classes)}, and mark "
            "their trials."
        )
        return aligned(decoder, [], running)
    warn_of_one_class([part.table for part in recordings], decoder.spec, "Adapting")
    return personal


def is_biased(decoder: Contract, personal: Contract, recordings: Sequence[UsableWindows]) -> bool:
    """Say whether adapting has taken one class for the person's normal signal.

    Without markers, only a decoder that is known to be good can tell that it is one class.
    """
    if len(decoder.classes) < 2 or decoder.spec.talkers:
        return False
    labels = pd.concat([part.table for part in recordings]).get("label", pd.Series()).dropna()
    verdict = decoder.spec.verdict or {}
    if len(labels):
        if labels.value_counts(normalize=True).max() < ONE_CLASS:
            return False
    elif (verdict.get("score") or 0) < (
        SURE_OF_OTHERS if "subject" in verdict.get("split", "") else SURE
    ):
        return False
    windows = [x for part in recordings for x in part.signals]
    before = answers_of(decoder, windows)
    gains = _gains(personal) / _gains(decoder)  # the windows were cut for the decoder
    factors = torch.ones(len(windows[0]), 1)
    factors[: len(decoder.channels), 0] = torch.as_tensor(gains)
    after = answers_of(personal, [factors * x for x in windows])
    is_one_class = labels.nunique() == 1 or np.bincount(before).max() >= MOSTLY * len(before)
    is_familiar = len(labels) > 0 or all(_is_familiar(decoder, part) for part in recordings)
    return is_one_class and is_familiar and (before != after).mean() >= MOST_CHANGED


def _gains(decoder: Contract) -> Any:
    return alignment_of(decoder).gains(decoder.spec) if decoder.spec.alignment else 1.0


def _is_familiar(decoder: Contract, recording: UsableWindows) -> bool:
    """Say whether every electrode's level is one that the decoder was trained on."""
    if not decoder.profile:
        return False
    low, high = decoder.profile.ranges_of(recording.profile.electrodes)
    levels = np.array(median_levels(recording.watched))
    return not ((levels < low[:, LEVEL] - NEAR) | (levels > high[:, LEVEL] + NEAR)).any()


def answers_of(decoder: Contract, windows: list[Tensor]) -> np.ndarray:
    """Give the class of each window `(channels, lead + times)` in microvolts, `(windows,)`."""
    return scores_on_samples(decoder, windows)[:, : len(decoder.classes)].argmax(1).cpu().numpy()


def aligned(decoder: Decoder, recordings: Sequence[UsableWindows], running: bool) -> Decoder:
    """Give a copy that is aligned, with no check of what the recordings hold."""
    personal: Any = copy.deepcopy(decoder)
    absorbs = bool(getattr(decoder, "absorb", None))
    follows = absorbs and "running" in decoder.settings
    if recordings:
        levels = median_levels(np.concatenate([part.watched for part in recordings]))
        if absorbs:
            personal.absorb(_inputs(decoder, [x for part in recordings for x in part.signals]))
        else:
            personal.change_spec(alignment=replace(alignment_of(decoder), person=levels).plain())
        # It now expects the level that it absorbed, so any later scaling must aim there.
        if absorbs and not follows and not (decoder.spec.alignment or {}).get("running"):
            personal.change_spec(alignment=Alignment(levels, levels).plain())
        personal.change_spec(calibration=None)  # it no longer describes the decoder
    if running and follows:
        personal.settings["running"] = True
    elif running:
        personal.change_spec(alignment=replace(alignment_of(personal), running=True).plain())
    if profile := decoder.profile:
        for number, part in enumerate(recordings):
            profile = (profile.widened if number else profile.moved)(part.profile)
        personal.remember(profile.at_any_level() if running else profile)
    return personal


def can_align(decoder: Contract) -> bool:
    has_levels = decoder.spec.alignment or (decoder.profile and not decoder.profile.any_level)
    return bool(getattr(decoder, "absorb", None) or has_levels)


def alignment_of(decoder: Contract) -> Alignment:
    if decoder.spec.alignment:
        return Alignment(**decoder.spec.alignment)
    if not decoder.profile:
        raise EarnetError(
            "This decoder cannot adapt, since it has no record of its training signal's level. "
            "Train it again on recordings, with data.guard=true."
        )
    if decoder.profile.any_level:
        raise EarnetError("This decoder takes any level as it is. Use it without adapting.")
    levels = decoder.profile.levels_of(decoder.spec.montage.electrodes)
    return Alignment(levels, levels)


def learn_from(decoder: Any, recordings: Sequence[UsableWindows], forget: float) -> None:
    """Teach windows to the decoder's `learn`. They join its profile."""
    require_learning(decoder)
    labels = class_indices(recordings, decoder.classes)
    places = [
        (n, stretch) for n, part in enumerate(recordings) for stretch in part.table["stretch"]
    ]
    stretches = pd.factorize(pd.Series(places))[0]
    numbers = torch.tensor(np.array([labels, stretches]), device=decoder.device)
    inputs = _inputs(decoder, [x for part in recordings for x in part.signals])
    call_offering(decoder.learn, {"stretches": numbers[1]}, inputs, numbers[0], forget)
    decoder.change_spec(calibration=None)
    for part in recordings if decoder.profile else []:
        decoder.remember(decoder.profile.widened(part.profile))


def require_learning(decoder: Contract) -> None:
    if not (getattr(decoder, "learn", None) and decoder.classes):
        raise CannotLearnError(
            "This decoder cannot be updated with labels. Use calibrate, which serves every decoder."
        )


def _inputs(decoder: Contract, windows: list[Tensor]) -> list[Tensor]:
    """Prepare windows in microvolts, each `(channels, lead + times)`, for adapting.

    A decoder that defines `encode` adapts on features, and any other on the samples.
    """
    is_encoded = decoder.defines("encode")
    return each_window(decoder.encode, windows, decoder.device) if is_encoded else windows


def usable_windows(decoder: Any, recording: Marked) -> UsableWindows:
    """Refuse a recording that is mostly unlike the training data, and warn of lesser faults."""
    raw, name, spans = recording
    spec = decoder.on_recording(raw).spec
    # Another gain or filter is what it is to adapt to, and so is neither undone nor refused.
    spec = replace(spec, profile=spec.profile and spec.profile | {"device": None})
    cutter = Cutter(raw, name, spec, with_scalp=False, watches=True)
    cuts = cutter.each(spans)
    windows, reasons = usable_of(spans, cuts)
    if len(windows) <= cutter.notes.unlike.total():
        raise EarnetError(
            f"{name} has {len(windows) or 'no'} usable window(s) of {len(spans)} "
            f"({reasons.mode()[0]}). Check the electrodes' contact, and give another recording."
        )
    for note in (cutter.notes.on_channels() | cutter.notes.on_refusals()).values():
        warn(f"{name}: {note}")
    watched = np.stack([cut.watched for cut in cuts if cut.watched is not None])
    if not spec.profile and (watched[..., NOISE] == WHITE).mean() > 0.5:
        warn(f"{name} is mostly white noise, and will make the decoder worse. Give another one.")
    table = windows.table.assign(stretch=windows.table["onset_s"].map(cutter.stretch))
    classes = pd.factorize(table.get("label", 0 * table["stretch"]))[0]
    profile = Profile.of(cutter.channels, watched, classes, 0 * classes)
    return UsableWindows(table, windows.signals, watched, profile)


def warn_of_one_class(tables: Sequence[pd.DataFrame], spec: Spec, doing: str) -> None:
    """Unmarked signal may hold any class, and so passes."""
    if not tables or any("label" not in table for table in tables) or len(spec.classes) < 2:
        return
    counts = pd.concat(tables)["label"].value_counts()
    if counts.iloc[0] >= ONE_CLASS * counts.sum():
        warn(
            f"{counts.iloc[0]} of {counts.sum()} windows are of class '{counts.index[0]}'. {doing} "
            f"on one class biases the decoder. Add recordings of each of {', '.join(spec.classes)}."
        )
