"""Refuse a setting that a run would ignore. A card may hold more, since studies share it."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

from earnet.data.source import StudySource
from earnet.data.splits import Split
from earnet.io.cards.dataset import Dataset
from earnet.io.formats.known import suffixes_for
from earnet.support.errors import EarnetError, warn

# They say how files are found and read, and so nothing of simulated or given recordings.
OF_FILES = ["files", "events", "hypnograms", "scalp_files", "bad_during", "bad_after"]
OF_FILES += [
    "lost_during",
    "variables",
    "stream",
    "layout",
    "task",
    "acquisition",
    "sfreq",
    "exclude",
]


def refuse_unused(given: Mapping[str, Any], data: StudySource) -> None:
    """`given` holds the keys under `data`, which are null unless the user set them."""
    for key, reason in _unused(given, data):
        if given.get(key) not in (None, [], {}):
            raise EarnetError(f"data.{key} would have no effect: {reason}. Leave it out.")
    simulation = {k: v for k, v in (given.get("simulation") or {}).items() if v is not None}
    if given.get("path") is not None and simulation not in ({}, {"effect": 1}):
        raise EarnetError("data.simulation would have no effect on recordings. Leave it out.")


def warn_of_split(keys: Iterable[str], split: Split) -> None:
    """`keys` are those that the user gave. It only warns, since a sweep may vary the split."""
    unused = {
        "split.folds": not split.for_people(1).is_kfold,
        "split.test_share": split.name != "holdout",
    }
    for key in (key for key in keys if unused.get(key.lstrip("+"))):
        warn(f"{key} has no effect under split={split.name}. Leave it out.")


def _unused(given: Mapping[str, Any], data: StudySource) -> Iterator[tuple[str, str]]:
    if not isinstance(given.get("path"), Dataset):  # epochs in memory set such keys themselves
        yield from ((key, "this study does not use it") for key in data.unused_keys)
    if not isinstance(given.get("path"), str | PurePath | list):
        yield from ((key, "no file is read") for key in OF_FILES)
        return
    if data.card.files:
        yield from ((key, "the card names its files") for key in ("task", "acquisition"))
    suffixes = {PurePath(recording.name).suffix.lower() for recording in data.dataset.recordings}
    suffixes.add(PurePath(data.card.scalp_files or "").suffix.lower())
    for key in ("variables", "stream"):
        if suffixes.isdisjoint(needed := suffixes_for(key)):
            yield key, f"no recording ends in {' or '.join(needed)}"
