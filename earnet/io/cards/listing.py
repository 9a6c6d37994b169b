"""The recordings that a folder, a pattern or a dataset card names."""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from earnet.io.cards.card import CARD_NAME, Card
from earnet.io.cards.dataset import Dataset, Recording
from earnet.io.cards.finding import candidates, has_card, is_hypnogram
from earnet.io.cards.pattern import natural_order
from earnet.io.labels.hypnogram import MARKUP
from earnet.support.outputs import without_outputs


class Listing(NamedTuple):
    root: Path  # the folder that the names start from
    names: list[str]
    card: Card | None = None
    recordings: Mapping[str, Recording] = {}  # by name, as the card describes them


def listing_of(path: Path, overrides: Mapping[str, Any]) -> Listing:
    """`overrides` lie over the keys of a card. Without one, some files may be no recordings."""
    if path.exists() and has_card(path):
        dataset = Dataset.from_disk(path, overrides)
        recordings = {recording.name: recording for recording in dataset.recordings}
        return Listing(
            path if path.is_dir() else path.parent, [*recordings], dataset.card, recordings
        )
    if path.is_dir():
        return Listing(path, candidates(path))
    matches = sorted(glob.glob(str(path), recursive=True), key=natural_order)  # noqa: PTH207
    files = [file for file in map(Path, matches) if file.is_file() and file.name != CARD_NAME]
    root = Path(os.path.commonpath([file.parent for file in files] or [Path()]))
    names = without_outputs(root, (file.relative_to(root).as_posix() for file in files))
    return Listing(root, names)


def is_no_recording(path: Path) -> bool:
    return path.suffix.lower() in MARKUP or is_hypnogram(path)
