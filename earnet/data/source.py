"""A study's recordings, from disk or its simulator, and the record of what was left out."""

import difflib
import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd

from earnet.data.spans import delayed, whole_recording
from earnet.io.cards.card import Card, load_card, make_card
from earnet.io.cards.dataset import Dataset, Recording
from earnet.io.cards.joining import joined
from earnet.io.cards.unmatched import unmatched_markers
from earnet.io.cards.values import CONVERTERS
from earnet.io.labels.columns import SHORTEST_TRIAL
from earnet.io.labels.markers import apply_window, class_of, marked_trials, markers, near_misses
from earnet.io.labels.trial_checks import why_misread
from earnet.support.console import grouped, progress
from earnet.support.errors import (
    EarnetError,
    EarnetWarning,
    call,
    candidates,
    caught_warnings,
    positive,
    whole_number,
)
from earnet.support.sharing import relative_in

log = logging.getLogger(__name__)
OF_SLEEP = ("hypnograms", "epoch", "scoring_starts", "hypnogram_columns")
OF_THE_SCALP = ("scalp", "scalp_files")


class StudySource(ABC):
    """Reads one recording at a time, and finds its trials.

    Args:
        path: a card, its folder, a BIDS root or a dataset in memory; None for the simulator. A
            list of cards is joined.
        channels: for such a list, some cards' channel names and the common ones.
        subjects: those to keep; None for all.
        simulation: arguments of the study's `simulate`.
        card: overrides of the card's keys.
    """

    unused_keys: ClassVar[tuple[str, ...]] = ()  # of the card; they are refused as settings
    is_quiet = False  # a second reading of the same files warns of nothing
    misread = ""  # why the last recording whose markers seem misread was left out

    def __init__(
        self,
        *,
        size: str,
        seed: int,
        path: str | list[str] | Dataset | None = None,
        channels: Mapping[str, str] | None = None,
        subjects: Any = None,
        simulation: Mapping[str, Any] | None = None,
        **card: Any,
    ) -> None:
        self.size = size
        self.seed = seed
        self.left_out: list[tuple[str, str]] = []  # where, and what and why
        self._held: list[tuple[str, str]] | None = None  # warnings that wait for the last file
        self.checksums: dict[str, str] = {}  # of the files read so far
        path = path[0] if isinstance(path, list) and len(path) == 1 else path
        if channels and not isinstance(path, list):
            raise EarnetError("data.channels joins several cards in data.path. Leave it out.")
        if isinstance(path, list):
            self.dataset = joined([Path(str(part)) for part in path], card, channels)
        elif path is None:
            entries, recordings = call(self.simulate, **_checked(simulation or {}))
            self.dataset = Dataset(replace(make_card(entries, card), simulated=True), recordings)
        elif isinstance(path, Dataset):
            self.dataset = Dataset(make_card(asdict(path.card), card), path.recordings)
        else:
            self.dataset = Dataset.from_disk(Path(str(path)), card)
        self.dataset.check_delays()
        self._folders = self.dataset.folders
        self.dataset = self.dataset if subjects is None else self.dataset.of_subjects(subjects)
        self.card = self.dataset.card
        self.labels = self.class_names(self.card.labels)
        for where, what in self.dataset.orphans if subjects is None else []:
            self.leave_out(where, what)
        self.marker_texts: set[str] = set()  # of the recordings read so far

    @classmethod
    def for_settings(cls, settings: Mapping[str, Any]) -> type["StudySource"]:
        """The class that serves these arguments, where a study takes more than one kind of card."""
        return cls

    @abstractmethod
    def simulate(
        self, effect: float = 1.0, subjects: int | None = None
    ) -> tuple[dict[str, Any], list[Recording]]:
        """The card's entries and the recordings of the study's simulated protocol."""

    def class_names(self, labels: dict[str, str]) -> dict[str, str]:
        """The card's labels, checked and in the order that the classes are to have."""
        return labels

    def label_hint(self) -> str:
        """A sentence for each key of `labels` that matches no marker but is close to one."""
        spare = [text for text in self.marker_texts if class_of(text, self.labels) is None]
        unmatched = [
            k for k in self.labels if not any(class_of(t, {k: k}) for t in self.marker_texts)
        ]
        near = {key: difflib.get_close_matches(key, spare, n=1) for key in unmatched}
        return "".join(f"No marker is '{k}': did you mean '{v[0]}'? " for k, v in near.items() if v)

    def leave_out(self, where: str, what: str, quietly: bool = False) -> None:
        where, what = (relative_in(text, self._folders) for text in (where, what))  # it is shared
        if not self.is_quiet and (where, what) not in self.left_out:
            self.left_out.append((where, what))
            if self._held is not None and not quietly:
                self._held.append((where, what))
            else:
                log.log(logging.DEBUG if quietly else logging.WARNING, "%s: %s", where, what)

    def each_recording(self) -> Iterator[Recording]:
        """With progress. A warning that holds for many of them is given once, at the end."""
        self._held = held = list[tuple[str, str]]()
        try:
            yield from progress(self.dataset.recordings, "Reading", "file")
            cards = {r.dataset: r.card or self.card for r in self.dataset.recordings}
            for card in (card for card in cards.values() if not card.simulated):
                for key, note in unmatched_markers(card, self.marker_texts):
                    self.leave_out(key, note)
        finally:
            self._held = None
            for line in grouped(held):
                log.warning("%s", line)

    def load(self, recording: Recording) -> mne.io.BaseRaw:
        with self.noting(recording):
            raw = recording.load()
        self.marker_texts.update([recording.label] if recording.label else markers(raw)["text"])
        for name, file in recording.files.items():
            if name not in self.checksums:
                with file.open("rb") as stream:
                    self.checksums[name] = hashlib.file_digest(stream, "sha256").hexdigest()
        if not (recording.files or recording.name in self.checksums):
            samples = np.ascontiguousarray(raw.get_data())
            self.checksums[recording.name] = hashlib.sha256(samples.data).hexdigest()
        return raw

    def labels_of(self, recording: Recording) -> dict[str, str]:
        """Give the markers' classes in a recording. Joined data sets each have their own."""
        return self.class_names(recording.card.labels) if recording.card else self.labels

    @contextmanager
    def noting(self, recording: Recording) -> Iterator[None]:
        """Warnings about a recording go into the report."""
        with caught_warnings() as caught:
            yield
        for warning in caught:
            if warning.category is EarnetWarning:
                what = str(warning.message).split(f"{recording.name}: ", 1)[-1]
                self.leave_out(recording.name, what)

    def trials(self, recording: Recording, raw: mne.io.BaseRaw) -> pd.DataFrame:
        """`onset_s`, `duration_s` and `label` of each trial in a recording."""
        labels = self.labels_of(recording)
        if recording.label is not None:
            label = class_of(recording.label, labels)
            if label is None:
                self.leave_out(recording.name, f"'{recording.label}' is not in labels.")
            trials = apply_window(whole_recording(raw), self.card.window).assign(label=label)
            return trials.dropna()
        trials = marked_trials(raw, labels, self.card.window)
        for note in near_misses(markers(raw)["text"], labels):
            self.leave_out(recording.name, note)
        if trials.empty:
            texts = ", ".join(markers(raw)["text"].unique()[:12]) or "none"
            self.leave_out(recording.name, f"No marker is in labels (found: {texts}).")
        elif self.card.window is None and trials["duration_s"].max() < SHORTEST_TRIAL:
            raise EarnetError(
                f"The markers in {recording.name} have no duration. Set window: [start, stop] "
                "in the card, in seconds from each marker."
            )
        return self.checked_trials(trials, recording, raw)

    def checked_trials(
        self, trials: pd.DataFrame, recording: Recording, raw: mne.io.BaseRaw
    ) -> pd.DataFrame:
        """Apply the marker delay. If the trials show a misread, give none, and say so."""
        start = self.card.window[0] if self.card.window else None
        if reason := why_misread(trials, raw.n_times / raw.info["sfreq"], start):
            self.leave_out(recording.name, reason)
            self.misread = f"{recording.name}: {reason}"
            return trials[:0]
        return delayed(trials, self.card.delay_of(recording.subject, recording.session))


def card_for(settings: Mapping[str, Any]) -> Card | None:
    """That of a datamodule's arguments; None for the simulator."""
    if (path := settings.get("path")) is None or isinstance(path, Dataset):
        return None if path is None else path.card
    overrides = {
        key: setting for key, setting in settings.items() if key in (*CONVERTERS, "preset")
    }
    path = candidates("data.path", path)[0]  # joined cards must agree on what this decides
    return load_card(Path(str(path)).expanduser(), overrides)[0]


def _checked(simulation: Mapping[str, Any]) -> dict[str, Any]:
    """Besides the effect, a simulator takes counts, which `size` sets where they are None."""
    return {
        key: positive("data.simulation.effect", value, or_zero=True)
        if key == "effect"
        else whole_number(f"data.simulation.{key}", value, minimum=1)
        for key, value in simulation.items()
        if value is not None
    }
