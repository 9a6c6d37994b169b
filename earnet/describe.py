"""Show what is in a recording or a folder of them, and draft a dataset card.

If the folder has a card, it shows the trials that the card gives, by class and over time.

usage: earnet describe input=PATH [output=PATH] [view=page.html] [key=value ...]

  input   a file or a folder; or a checkpoint, for what it takes and what it costs on a device
  output  where the draft goes; by default dataset.yaml in a folder, and nowhere for a file.
          An existing card is never overwritten
  view    a page to write, with traces, markers, what is left out, spectra and a spectrogram
  unit    V, mV, uV or nV, if the files state none or the wrong one
  sfreq   the sampling rate in Hz, likewise
  layout  a text table's columns, as in {skip: 3, header: false, channels: {L: 2, R: 3}, time: 1}
  network, plugin   for a checkpoint, as for earnet predict
"""

import json
import os
import pkgutil
import re
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from earnet.data.overview import over_time, trials_of
from earnet.io.cards.bids import find_bids, is_bids
from earnet.io.cards.card import CARD_NAME, Card
from earnet.io.cards.dataset import Dataset, Recording
from earnet.io.cards.draft import NO_MARKERS, draft_card, left_aside
from earnet.io.cards.finding import candidates, event_tables, has_card, is_hypnogram, unused_folders
from earnet.io.cards.montage import Montage
from earnet.io.cards.naming import guess_pattern, pattern_beside
from earnet.io.cards.pattern import find_files
from earnet.io.cards.unmatched import unmatched_markers
from earnet.io.channels import find_channel, flat_and_railed
from earnet.io.labels.breaks import breaks
from earnet.io.labels.events import add_events
from earnet.io.labels.hypnogram import MARKUP
from earnet.io.labels.markers import markers, near_misses
from earnet.io.reading import Reading, origin, true_rate
from earnet.io.recording import SUFFIXES, read
from earnet.io.tables.layout import checked_layout
from earnet.io.units import typical_microvolts
from earnet.support.console import (
    grouped,
    number_argument,
    parse_arguments,
    plain_messages,
    require_files,
)
from earnet.support.errors import EarnetError, EarnetWarning, warn
from earnet.support.files import write_text
from earnet.support.outputs import Outputs
from earnet.support.stagers import located
from earnet.support.startup import heavy_imports

OF_CHECKPOINTS = "earnet.commands.exporting:describe_checkpoint"  # by name, since it needs torch
MOST_PROBES = 200  # seconds of a channel that are checked for faults


@dataclass
class Seen:
    names: list[str] = field(default_factory=list)
    channels: list[list[str]] = field(default_factory=list)
    markers: list[pd.DataFrame] = field(default_factory=list)
    others: dict[str, None] = field(default_factory=dict)  # every channel, EEG or not
    events: dict[str, str] = field(default_factory=dict)  # by recording
    hypnograms: list[str] = field(default_factory=list)
    problems: list[tuple[str, str]] = field(default_factory=list)
    texts: set[str] = field(default_factory=set)  # of all markers
    classes: Counter[str] = field(default_factory=Counter)


def describe(path: Path, output: Path | None, reading: Reading, view: Path | None = None) -> None:
    if not path.exists():
        raise EarnetError(f"There is nothing at {path}. Check the path.")
    root = path if path.is_dir() else path.parent
    card = None
    seen = Seen()
    if has_card(path):
        dataset = Dataset.from_disk(path, _as_card_keys(reading))
        card = dataset.card
        recordings = dataset.recordings
        seen.problems = [*dataset.orphans]
    else:
        bids = path.is_dir() and is_bids(path)
        names = list(find_bids(path, None, None)) if bids else candidates(path)
        seen.events = {} if bids else event_tables(root, names)
        recordings = [
            Recording(
                name,
                partial(_read, root, name, replace(reading, is_bids=bids), seen.events.get(name)),
            )
            for name in names
            if name not in seen.events.values()
        ]
    if view:
        outputs = Outputs(view.parent, "describe")
        outputs.require_free([view.name])
        from earnet.report.viewer.page import (
            Viewer,
        )  # late, since SciPy's filters are slow to import

        viewer = Viewer(path.resolve().name, len(recordings), card)
    for recording in recordings:
        raw = _show(root, recording, card, seen, alone=len(recordings) == 1)
        if view and raw is not None:
            viewer.add(
                recording.name,
                raw,
                [problem for name, problem in seen.problems if name == recording.name],
            )
    seen.problems += unmatched_markers(card, seen.texts) if card and seen.names else []
    for line in grouped(seen.problems):
        print(f"problem: {line}")
    if not seen.names:
        raise EarnetError(
            f"No recording in {path} could be read. Give {', '.join(SUFFIXES)} files."
        )
    if view:
        with outputs.staged() as staging:
            viewer.write(staging / view.name)
        print(f"Wrote {view}.")
    if card:
        print(f"\nTrials by class: {_counted(seen.classes)}\nThe card was left as it is.")
        return

    draft = _draft(path, seen, reading)
    output = output or (path / CARD_NAME if path.is_dir() else None)
    print(f"\n{draft}")
    if output:
        if os.path.lexists(output):
            print(f"{output} exists, and was left as it is.")
            return
        write_text(output, draft)
        print(f"Wrote this draft to {output}.")


def _as_card_keys(reading: Reading) -> dict[str, Any]:
    layout = reading.layout and checked_layout(reading.layout)
    return {"unit": reading.unit, "sfreq": reading.sfreq, "layout": layout}


def _read(root: Path, name: str, reading: Reading, events: str | None) -> mne.io.BaseRaw:
    raw = read(root / name, reading)
    try:
        return add_events(raw, root / events) if events else raw
    except EarnetError as error:
        warn(str(error))
        return raw


def _show(
    root: Path, recording: Recording, card: Card | None, seen: Seen, alone: bool
) -> mne.io.BaseRaw | None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EarnetWarning)
        try:
            raw = recording.load()
        except EarnetError as error:
            if alone:
                raise
            if not card and is_hypnogram(root / recording.name):
                print(f"{recording.name}: a hypnogram")
                seen.hypnograms.append(recording.name)
                return None
            if Path(recording.name).suffix.lower() not in MARKUP:  # such as a BIDS sidecar
                print(f"{recording.name}\n  problem: {error}")
            return None
    sfreq = raw.info["sfreq"]
    marks = markers(raw)
    typical = typical_microvolts(raw)
    channels = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True, exclude=[])]
    size = "flat" if typical is None else f"typically {typical:.3g} uV"
    print(f"{recording.name}: {raw.n_times / sfreq:.1f} s at {sfreq:g} Hz, {size}")
    if not seen.channels or channels != seen.channels[-1]:
        print(f"  channels: {', '.join(channels)}")
    print(f"  markers: {_counted(Counter(marks['text']))}")
    if count := len(breaks(raw)):
        print(f"  breaks in time: {count}")
    if slow := [f"{c} at {true_rate(raw, c):g} Hz" for c in channels if c in origin(raw).slow]:
        print(f"  slower channels: {', '.join(slow)}")
    problems = [str(w.message) for w in caught if w.category is EarnetWarning] + _faults(
        raw, channels
    )
    if card:
        needed = Montage.of(card.ear, card.reference, card.bipolar).electrodes + card.scalp
        problems += [f"{n} is missing." for n in needed if find_channel(n, raw.ch_names) is None]
        problems += near_misses(marks["text"], card.labels)
        trials, notes = trials_of(card, recording, raw)
        problems += notes
        seen.classes.update(trials["label"])
        for line in over_time(trials, raw.n_times / sfreq):
            print(f"  {line}")
    seen.problems += [(recording.name, p.split(f"{recording.name}: ", 1)[-1]) for p in problems]
    seen.names.append(recording.name)
    seen.channels.append(channels)
    seen.others |= dict.fromkeys(raw.ch_names)
    onsets = np.append(marks["onset_s"].unique(), np.nan)
    gaps = onsets[onsets[:-1].searchsorted(marks["onset_s"]) + 1] - marks["onset_s"]
    seen.markers.append(marks.assign(gap_s=gaps, is_second=marks["onset_s"].duplicated()))
    seen.texts.update([recording.label] if recording.label else marks["text"])
    return raw


def _faults(raw: mne.io.BaseRaw, channels: list[str]) -> list[str]:
    second = max(2, min(round(raw.info["sfreq"]), raw.n_times))
    problems = []
    for name in channels if raw.n_times > 1 else []:
        x = raw.get_data([raw.ch_names.index(name)])[0, : raw.n_times // second * second]
        x = x.reshape(-1, second)
        x = x[:: 1 + len(x) // MOST_PROBES]
        shares = {
            "flat or railed": np.logical_or(*flat_and_railed(x)),
            "missing": np.isnan(x).any(1),
        }
        problems += [
            f"{name} is {k} {v.mean():.0%} of the time."
            for k, v in shares.items()
            if v.mean() > 0.02
        ]
    return problems


def _draft(path: Path, seen: Seen, reading: Reading) -> str:
    root = path if path.is_dir() else path.parent
    suffix = Counter(Path(name).suffix for name in seen.names).most_common(1)[0][0]
    indices = [index for index, name in enumerate(seen.names) if Path(name).suffix == suffix]
    marks = pd.concat([seen.markers[index] for index in indices])
    pattern = guess_pattern(
        [seen.names[index] for index in indices], marks.empty and not seen.hypnograms
    )
    labels = sorted({f["label"] for f in find_files(root, pattern).values() if "label" in f})
    if labels and marks["text"].nunique() > 1:  # the markers give the classes
        pattern = pattern.replace("{label}", "*" if "{run}" in pattern else "{run}")
        labels = []
    common = [
        c for c in seen.channels[indices[0]] if all(c in seen.channels[index] for index in indices)
    ]
    common = common or seen.channels[indices[0]]
    others = [name for name in seen.others if name not in common]
    draft = draft_card(pattern, common, marks, labels, others)
    files = find_files(root, pattern)
    if is_bids(root):  # without files, the sidecars are read too
        draft = re.sub(r"files: .*\n", "", draft)
    if seen.hypnograms:
        draft = draft.replace(NO_MARKERS, "# If the stages are numbers, add labels.")
    beside = {"hypnograms": seen.hypnograms, "events": sorted(seen.events.values())}
    given = {key: pattern_beside(names, files.values()) for key, names in beside.items() if names}
    given |= {key: value for key, value in _as_card_keys(reading).items() if value}
    lines = [f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in given.items()]
    if path.is_dir() and not is_bids(root):
        used = {*files, *seen.hypnograms, *seen.events.values()}
        lines += left_aside("Files", unused_folders(root, used))
    return draft + "".join(f"{line}\n" for line in lines)


def _counted(counts: Counter[str]) -> str:
    shown = ", ".join(f"{text[:40]!r} x{count}" for text, count in counts.most_common(12))
    return (shown or "none") + (f", and {len(counts) - 12} more kinds" if len(counts) > 12 else "")


def main() -> None:
    for_data = ["output", "view", "unit", "sfreq", "layout"]
    for_checkpoints = ["network", "plugin"]
    arguments = parse_arguments(sys.argv[1:], ["input"], for_data + for_checkpoints, __doc__)
    path = Path(arguments["input"]).expanduser()  # a folder of nights may be called `sleep`
    is_checkpoint = not path.is_dir() and located(arguments["input"]).suffix.lower() == ".ckpt"
    if unused := [
        key for key in (for_data if is_checkpoint else for_checkpoints) if key in arguments
    ]:
        raise EarnetError(f"{unused[0]} says nothing of {arguments['input']}. Leave it out.")
    if is_checkpoint:
        require_files(
            given := {**arguments, "checkpoint": arguments["input"]}, checkpoint="checkpoint"
        )
        with heavy_imports():
            pkgutil.resolve_name(OF_CHECKPOINTS)(given)
        return
    output, view = (
        Path(arguments[k]).expanduser() if k in arguments else None for k in for_data[:2]
    )
    if view and (view.suffix.lower() not in (".html", ".htm") or view.is_dir()):
        raise EarnetError(f"view={view} must name a file that ends in .html.")
    reading = Reading(
        arguments.get("unit"), number_argument(arguments, "sfreq"), layout=arguments.get("layout")
    )
    describe(path, output, reading, view)


if __name__ == "__main__":
    with plain_messages():
        main()
