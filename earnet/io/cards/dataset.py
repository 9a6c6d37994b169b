"""A dataset is a card and its recordings, which are read or simulated one at a time."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import mne
import numpy as np
import pandas as pd

from earnet.io.alignment import join
from earnet.io.cards.bids import find_bids
from earnet.io.cards.card import CARD_NAME, Card, delay_key, load_card
from earnet.io.cards.montage import Montage, ear_channels
from earnet.io.cards.pattern import find_files, match_files
from earnet.io.labels.events import add_events
from earnet.io.labels.markers import marked_trials
from earnet.io.labels.stages import EPOCH
from earnet.io.reading import Reading
from earnet.io.recording import read
from earnet.io.sound.soundtrack import talker_rows, talkers_among
from earnet.support.console import progress
from earnet.support.errors import EarnetError, candidates, one_of, suggest, warn
from earnet.support.files import write_text
from earnet.support.sharing import relative_in

Files = dict[str, dict[str, str]]  # each path, and its fields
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
    sounds: Sequence[Path] = ()  # the stimulus, and then any competing talkers
    files: Mapping[str, Path] = field(default_factory=dict)  # all that it is read from, by name
    dataset: str | None = None  # where a study joins several, its own set's name and card
    card: Card | None = None

    @classmethod
    def simulated(cls, simulate: Callable[..., mne.io.BaseRaw], **place: int) -> "Recording":
        """`place` is the subject, session and run, which `simulate` takes by name."""
        fields: dict[str, Any] = {key: str(number) for key, number in place.items()}
        return cls(SIMULATED_FILES.format(**fields), partial(simulate, **place), **fields)


@dataclass(frozen=True)
class Dataset:
    card: Card
    recordings: list[Recording]
    orphans: list[tuple[str, str]] = field(default_factory=list)  # subjects left out, and why
    folders: list[Path] = field(default_factory=list)  # the card's, and any other of its files

    @classmethod
    def from_disk(cls, path: Path, overrides: Mapping[str, Any]) -> "Dataset":
        card, root = load_card(path.expanduser(), overrides)
        fields_of = (
            find_files(root, card.files)
            if card.files
            else find_bids(root, card.task, card.acquisition)
        )
        fields_of, excluded = _without_excluded(card, fields_of)
        if card.ear == ["auto"]:
            card = replace(card, ear=_recognised(card, root / next(iter(fields_of))))
        patterns = {"events": card.events, "scalp_files": card.scalp_files}
        beside = {k: match_files(root, p, fields_of, k) if p else {} for k, p in patterns.items()}
        scored = {
            k: match_files(root, p, fields_of, "hypnograms") for k, p in card.hypnograms.items()
        }
        talkers = [
            ("stimulus", card.stimulus),
            *(("competing", pattern) for pattern in card.competing),
        ]
        heard = [match_files(root, p, fields_of, key, shared=True) for key, p in talkers if p]
        # A pattern may be a full path, but the names go into reports, which are shared.
        folders = [root, *_fixed_folder(card.files or "")]
        recordings = []
        fields: Any
        for name, fields in fields_of.items():
            load = partial(_load, card, root, name, *(files.get(name) for files in beside.values()))
            hypnograms = {
                scorer: root / files[name] for scorer, files in scored.items() if name in files
            }
            sounds = [root / files[name] for files in heard if name in files and name in heard[0]]
            shown = relative_in(name, folders) if Path(name).is_absolute() else name
            others = [
                files[name]
                for files in (*beside.values(), *scored.values(), *heard)
                if name in files
            ]
            parts = {relative_in(n, folders): root / n for n in (*_parts(root, name), *others)}
            recordings.append(
                Recording(shown, load, **fields, hypnograms=hypnograms, sounds=sounds, files=parts)
            )
        known = {*excluded, *(r.subject for r in recordings)}
        left_out = [(f"subject {subject}", why) for subject, why in excluded.items()]
        left_out += [
            ("exclude", f"No file is of the subject '{subject}'. {suggest(subject, sorted(known))}")
            for subject in card.exclude
            if delay_key(subject) not in map(delay_key, excluded)
        ]
        left_out += [
            (key, "It chooses among the files of a BIDS root, and has no effect beside files.")
            for key in ("task", "acquisition")
            if card.files and getattr(card, key)
        ]
        left_out += [
            (file, f"It matches {key}, but no recording.")
            for key, pattern, used in _tables(card, beside, scored)
            for file, fields in find_files(root, pattern, key).items()
            if file not in used and fields.get("subject") in known - {*excluded}
        ]
        return cls(card, recordings, left_out + _orphans(card, root, known), folders)

    def check_delays(self) -> None:
        delays = self.card.marker_delay
        places = [
            place for r in self.recordings for place in (r.session, f"{r.subject}/{r.session}")
        ]
        known = dict.fromkeys(map(delay_key, places))
        for place in delays if isinstance(delays, dict) else []:
            one_of("A session of marker_delay", delay_key(place), known)

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(recording.subject for recording in self.recordings))

    @property
    def set_of(self) -> dict[str, str]:
        """Give the name of each subject's data set; nothing unless several are joined."""
        return {r.subject: r.dataset for r in self.recordings if r.dataset}

    def of_subjects(self, subjects: Any, key: str = "data.subjects") -> "Dataset":
        """The command line reads 01 as a number, so a number matches whatever its leading zeros."""
        by_number = {str(int(name)): name for name in self.subjects if name.isdecimal()}
        spelt = by_number | {name: name for name in self.subjects}
        wanted = {spelt[one_of(key, str(s), spelt)] for s in candidates(key, subjects)}
        return Dataset(self.card, [r for r in self.recordings if r.subject in wanted])

    def save(self, folder: Path) -> None:
        """Write a simulated dataset as FIF files with a card."""
        if folder.exists() and (folder.is_file() or any(folder.iterdir())):
            raise EarnetError(f"{folder} is not an empty folder. Choose another output.")
        for recording in progress(self.recordings, "Writing", "file"):
            (folder / recording.name).parent.mkdir(parents=True, exist_ok=True)
            raw = recording.load()
            sounds = filter(None, [self.card.stimulus, *self.card.competing])
            for pattern, talker in zip(sounds, talkers_among(raw.ch_names), strict=False):
                table = pd.DataFrame({"time": raw.times, "envelope": talker_rows(raw, [talker])[0]})
                write_text(folder / pattern.format(**vars(recording)), table.to_csv(index=False))
                raw.drop_channels([talker])
            raw.save(folder / recording.name, verbose="error")
            for scorer, stages in recording.hypnograms.items():
                name = self.card.hypnograms[scorer].format(**vars(recording))
                write_text(folder / name, _as_hypnogram(cast(list, stages), self.card.epoch))
        write_text(folder / CARD_NAME, self.card.as_yaml())


def _as_hypnogram(stages: list[str], epoch: float | None) -> str:
    """Simulated stages last 30 s each. A card with another epoch needs their times too."""
    if epoch in (None, EPOCH):
        return "".join(f"{stage}\n" for stage in stages)
    rows = (f"{EPOCH * number:g},{EPOCH:g},{stage}\n" for number, stage in enumerate(stages))
    return "".join(["onset,duration,stage\n", *rows])


def _parts(root: Path, name: str) -> list[str]:
    """Give a recording's name, and those of the files that its format keeps beside it."""
    stems = [name.rpartition(".")[0], name.rpartition("_eeg.")[0]]
    beside = [stems[0] + suffix for suffix in (".eeg", ".vmrk", ".fdt")]
    beside += [stems[1] + end for end in ("_events.tsv", "_channels.tsv") if stems[1]]
    return [name, *(other for other in beside if (root / other).is_file())]


def _fixed_folder(pattern: str) -> list[Path]:
    """Give the last folder with no field or wildcard in its path, if the pattern is a full path."""
    folders = Path(pattern).parents if Path(pattern).is_absolute() else []
    return [folder for folder in folders if not set("{*?") & set(str(folder))][:1]


def _without_excluded(card: Card, files: Files) -> tuple[Files, dict[str, str]]:
    """With the reason for each excluded subject who has a file. A download may lack some."""
    reasons = {delay_key(subject): why for subject, why in card.exclude.items()}
    subjects = {name: fields.get("subject", "1") for name, fields in files.items()}
    excluded = {
        subject: reasons[key] or "The card excludes it."
        for subject in subjects.values()
        if (key := delay_key(subject)) in reasons
    }
    if excluded.keys() == set(subjects.values()):
        reason = next(iter(excluded.values()))
        raise EarnetError(f"Every subject is excluded. {reason} To use them, set exclude: [].")
    kept = {name: fields for name, fields in files.items() if subjects[name] not in excluded}
    return kept, excluded


def _tables(
    card: Card, beside: dict[str, dict[str, str]], scored: dict[str, dict[str, str]]
) -> Iterator[tuple[str, str, set[str]]]:
    """Yield the key and pattern of each kind of label file, with the files that were matched."""
    if card.events:
        yield "events", card.events, {*beside["events"].values()}
    for scorer, pattern in card.hypnograms.items():
        yield "hypnograms", pattern, {*scored[scorer].values()}


def _orphans(card: Card, root: Path, subjects: set[str]) -> list[tuple[str, str]]:
    patterns = [*card.hypnograms.values(), *filter(None, [card.events])]
    labels = {name: fields for p in patterns for name, fields in find_files(root, p).items()}
    if not card.files:
        for path in sorted(root.glob("sub-*/**/eeg/*_events.tsv")):
            name = path.relative_to(root).as_posix()
            if all(
                f"{k}-{v}_" in name
                for k, v in (("task", card.task), ("acq", card.acquisition))
                if v
            ):
                labels[name] = {"subject": name.split("/")[0].removeprefix("sub-")}
    alone = {fields["subject"]: name for name, fields in labels.items() if "subject" in fields}
    return [
        (f"subject {subject}", f"It has labels in {name}, but no recording that can be read.")
        for subject, name in alone.items()
        if subject not in subjects
    ]


def _load(
    card: Card, root: Path, name: str, events: str | None, scalp: str | None
) -> mne.io.BaseRaw:
    electrodes = Montage.of(card.ear, card.reference, card.bipolar).electrodes
    wanted = electrodes + ([] if card.scalp_files else card.scalp)
    raw = read(root / name, card.reading(wanted))
    sidecar = root / f"{name.rpartition('_eeg.')[0]}_events.tsv"
    if events:
        add_events(raw, root / events, card.target, card.event_columns)
    elif card.events:
        warn(f"{name}: no events file matches it.")
    elif card.target and card.files and sidecar.is_file():
        add_events(raw, sidecar, card.target, card.event_columns)
    if scalp:  # the card's unit and rate are those of the ear device
        raw = join(raw, read(root / scalp, Reading(variables=card.variables)), name, scalp)
    faults = dict.fromkeys(card.bad_during, "during") | dict.fromkeys(card.bad_after, "after")
    for onset, duration, kind in marked_trials(raw, faults, None).to_numpy() if faults else []:
        lasting = duration if kind == "during" else max(0, raw.n_times / raw.info["sfreq"] - onset)
        raw.annotations.append(onset + raw.first_time, lasting, "BAD")
    lost = dict.fromkeys(card.lost_during, "lost")
    signals = [row for row, kind in enumerate(raw.get_channel_types()) if kind != "stim"]
    for onset, duration, _ in marked_trials(raw, lost, None).to_numpy() if lost else []:
        start, stop = (round(seconds * raw.info["sfreq"]) for seconds in (onset, onset + duration))
        if 0 <= (start := max(0, start)) < min(stop + 1, raw.n_times):
            raw[signals, start : max(stop, start + 1)] = np.nan
    return raw


def _recognised(card: Card, path: Path) -> list[str]:
    with warnings.catch_warnings(action="ignore"):  # they are given when it is read for its trials
        raw = read(path, card.reading())
    names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True, exclude=[])]
    if ear := [name for name in ear_channels(names) if name not in card.scalp]:
        return ear
    raise EarnetError(
        f"No channel of {path} is named like an ear's. Set ear from: {', '.join(names)}."
    )
