"""A dataset is a card and its recordings, which are read or simulated one at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, cast

import mne

from earnet.console import progress
from earnet.errors import EarnetError
from earnet.io.card import CARD_NAME, Card, load_card
from earnet.io.output import write_text
from earnet.io.pattern import find_files, match_files
from earnet.io.recording import read_recording

SIMULATED_FILES = "s{subject}/ses{session}_run{run}_eeg.fif"


@dataclass(frozen=True)
class Recording:
    name: str  # the path relative to the card
    load: Callable[[], mne.io.BaseRaw]
    subject: str = "1"
    session: str = "1"
    run: str = "1"
    label: str | None = None
    hypnograms: Mapping[str, Path | list[str]] = field(default_factory=dict)  # by scorer

    @classmethod
    def simulated(cls, simulate: Callable[..., mne.io.BaseRaw], **place: int) -> "Recording":
        """`place` is the subject, session and run, which `simulate` takes by name."""
        fields: dict[str, Any] = {key: str(number) for key, number in place.items()}
        return cls(SIMULATED_FILES.format(**fields), partial(simulate, **place), **fields)


@dataclass(frozen=True)
class Dataset:
    card: Card
    recordings: list[Recording]

    @classmethod
    def from_disk(cls, path: Path, overrides: Mapping[str, Any]) -> "Dataset":
        card, root = load_card(path.expanduser(), overrides)
        read = partial(read_recording, unit=card.unit, sfreq=card.sfreq)
        found = find_files(root, card.files)
        scored = {
            scorer: match_files(root, pattern, found) for scorer, pattern in card.hypnograms.items()
        }
        recordings = []
        for name, fields in found.items():
            own = {scorer: root / files[name] for scorer, files in scored.items() if name in files}
            recordings.append(Recording(name, partial(read, root / name), **fields, hypnograms=own))
        return cls(card, recordings)

    def save(self, folder: Path) -> None:
        """Write a simulated dataset as FIF files with a card."""
        if folder.exists() and (folder.is_file() or any(folder.iterdir())):
            raise EarnetError(f"{folder} is not an empty folder. Choose another output.")
        for recording in progress(self.recordings, "Writing", "file"):
            (folder / recording.name).parent.mkdir(parents=True, exist_ok=True)
            recording.load().save(folder / recording.name, verbose="error")
            for scorer, stages in recording.hypnograms.items():
                name = self.card.hypnograms[scorer].format(**vars(recording))
                write_text(folder / name, "".join(f"{stage}\n" for stage in cast(list, stages)))
        write_text(folder / CARD_NAME, self.card.as_yaml())
