"""Read a person's recordings, and find the windows and labels that a decoder can learn from."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from earnet.data.hypnograms import scored_epochs
from earnet.data.spans import decision_spans, delayed
from earnet.data.spec import IDLE, Spec
from earnet.io.cards.card import Card
from earnet.io.cards.dataset import Dataset, Recording
from earnet.io.cards.listing import is_no_recording, listing_of
from earnet.io.labels.markers import class_of, marked_trials
from earnet.support.console import progress
from earnet.support.errors import EarnetError, one_of, warn
from earnet.support.files import names_many

Labels = str | Sequence[str] | None
OF_THE_CARD = ("unit", "sfreq", "layout")  # options that override a card's keys


class Marked(NamedTuple):
    """One recording, and the windows to use."""

    raw: mne.io.BaseRaw
    name: str  # for messages
    spans: pd.DataFrame  # `onset_s`, `duration_s` and, where the classes are known, `label`

    def delayed(self, seconds: float) -> "Marked":
        return self._replace(spans=delayed(self.spans, seconds))


def marked_recordings(
    decoder: Any, given: Any, label: Labels, subject: str | None, reading: Mapping[str, Any]
) -> list[Marked]:
    """Read a recording, a folder, a pattern or a card, or a list of those.

    Args:
        label: the class of all the files, or of each; by default their markers give the classes.
        subject: whose recordings to take from a card.
        reading: the options of `Decoder.read`.
    """
    sources = given if isinstance(given, list | tuple) else [given]
    sources = [each for source in sources for each in _expanded(source, subject, reading)]
    if subject is not None and not any(card for card, _ in sources):
        raise EarnetError("subject picks a person from a dataset card. Give one, or leave it out.")
    if reading.get("events") and (len(sources) > 1 or any(card for card, _ in sources)):
        raise EarnetError("events is one recording's table. For many, name them in a card.")
    paths = [Path(source).resolve() for _, source in sources if isinstance(source, str | Path)]
    for path in (path for path in paths if paths.count(path) > 1):
        raise EarnetError(f"{path.name} is given twice. Give each recording once.")
    labels: Any = [label] * len(sources) if np.asarray(label).ndim == 0 else label
    if len(labels) != len(sources):
        raise EarnetError(
            f"label has {len(labels)} class(es) for {len(sources)} recording(s). Give one for each."
        )
    marked = []
    for (card, source), its_label in zip(progress(sources, "Reading", "file"), labels, strict=True):
        if card:
            marked += _of_card(decoder, card, source, its_label, reading.get("channels"))
        else:
            raw, name = decoder.read(source, **reading)
            spans = _spans(raw, name, decoder.on_recording(raw).spec, its_label)
            marked.append(Marked(raw, name, spans))
    return marked


def _expanded(
    source: Any, subject: str | None, reading: Mapping[str, Any]
) -> Iterator[tuple[Card | None, Any]]:
    """Yield each recording with its card, if it has one."""
    if not (isinstance(source, str | os.PathLike) and names_many(Path(source).expanduser())):
        yield None, source
        return
    overrides = {key: reading.get(key) for key in OF_THE_CARD}
    root, names, card, recordings = listing_of(Path(source).expanduser(), overrides)
    if card:
        dataset = Dataset(card, [*recordings.values()])
        dataset = dataset if subject is None else dataset.of_subjects(subject, "subject")
        if len(dataset.subjects) > 1:
            raise EarnetError(
                f"{source} holds {len(dataset.subjects)} people. Choose one, as in "
                f"subject={dataset.subjects[0]}."
            )
        yield from ((card, recording) for recording in dataset.recordings)
    elif files := [root / name for name in names if not is_no_recording(root / name)]:
        yield from ((None, file) for file in files)
    else:
        raise EarnetError(f"{source} names no recording. Check the path.")


def _of_card(
    decoder: Any, card: Card, recording: Recording, label: str | None, channels: Any
) -> list[Marked]:
    """Give the recording, or nothing if its file is of a class that the card leaves out."""
    if recording.sounds and decoder.spec.talkers:
        heard, *competing = recording.sounds
        decoder = decoder.listening_to(heard, competing, card.stimulus_starts)
    whole = recording.load()
    chosen = card.ear if getattr(decoder, "takes_any", False) else None
    raw, _ = decoder.read(whole, channels=channels or chosen)
    spec = decoder.on_recording(raw).spec
    if spec.has_stages and label is None:
        epochs = scored_epochs(card, recording, whole, next(iter(card.hypnograms), ""))
        if len(epochs := epochs[epochs["label"].isin(spec.classes)]):
            return [Marked(raw, recording.name, epochs)]
    elif card.labels and spec.classes and not spec.talkers:
        labels = {k: _class_named(spec, "The card's class", v) for k, v in card.labels.items()}
        spec = replace(spec, labels=labels)
        if label is None and recording.label is not None:
            label = class_of(recording.label, labels)
            if label is None:
                return []
    return [Marked(raw, recording.name, _spans(raw, recording.name, spec, label))]


def _spans(raw: mne.io.BaseRaw, name: str, spec: Spec, label: str | None) -> pd.DataFrame:
    """Give the marked trials, or else sliding windows. With `label`, those are all of one class."""
    # A marker may be named after its class. A number is more likely some other code.
    by_name = {each: each for each in spec.classes if not each[:1].isdigit() and spec.labels}
    spec = replace(spec, labels=by_name | spec.labels)
    if label is None:
        return decision_spans(raw, name, spec, "auto", None)
    if not spec.classes or spec.talkers:
        raise EarnetError("This decoder has no classes to teach. Leave label out.")
    label = _class_named(spec, "label", str(label))
    if others := sorted({*marked_trials(raw, spec.labels, None)["label"]} - {label}):
        warn(f"{name} has trials marked {others[0]}, which label={label} overrides. Leave it out.")
    return decision_spans(raw, name, spec, "sliding", None).assign(label=label)


def _class_named(spec: Spec, key: str, text: str) -> str:
    """Give the class that a name or a marker stands for. A frequency may be spelt 10 or 10.0."""
    known = dict.fromkeys([*spec.classes, *spec.labels.values()])
    numbers = pd.to_numeric(pd.Series([text, *known]), errors="coerce")
    is_frequency = numbers[1:].notna().any()
    if text in known or (is_frequency and text.lower() == IDLE):
        return text
    equal = [name for name, number in zip(known, numbers[1:], strict=True) if number == numbers[0]]
    return one_of(key, equal[0] if equal else spec.labels.get(text, text), known)
