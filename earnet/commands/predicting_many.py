"""What `earnet predict` does with a folder, a pattern or a dataset card."""

import sys
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import mne
import pandas as pd

from earnet.commands.labelling import Labelled, cues_in_words, label_file, night_files, write_night
from earnet.commands.predicting import NO_SCORER, load_for
from earnet.decoders import Decoder
from earnet.decoders.kinds.sleep import StagesSleep
from earnet.decoders.listening import Listener
from earnet.io.cards.card import Card
from earnet.io.cards.dataset import Recording
from earnet.io.cards.listing import is_no_recording, listing_of
from earnet.io.labels.markers import class_of
from earnet.io.tables.hint import without_rows
from earnet.io.text.writing import as_csv
from earnet.support.console import grouped, input_paths, layout_argument, number_argument, progress
from earnet.support.errors import EarnetError
from earnet.support.files import write_text
from earnet.support.outputs import Outputs

SUMMARY = "summary.csv"
COUNTS = ("decisions", "unusable", "bridged", "cues")


class Job(NamedTuple):
    name: str  # relative to the folder
    source: Path | Callable[[], mne.io.BaseRaw]
    label: str = ""  # the class of the whole file, where its name gives one
    sounds: tuple[Path, ...] = ()


def run(arguments: Mapping[str, str]) -> None:
    path, output = (Path(arguments[key]).expanduser() for key in ("input", "output"))
    if "events" in arguments:
        raise EarnetError("events is one recording's table. For many, name them in a card.")
    root, jobs, card, recordings = _jobs(path, arguments)
    if output.resolve() == root.resolve():
        raise EarnetError(f"output={output} holds the recordings. Choose another folder.")
    if root.resolve() in output.resolve().parents:  # an earlier run's tables are no recordings
        jobs = [job for job in jobs if output.resolve() not in (root / job.name).resolve().parents]
    if not jobs:
        raise EarnetError(f"input={path} names no recording. Check the path.")
    decoder = load_for(arguments)
    decoder = decoder.for_card(card) if card and "channels" not in arguments else decoder
    validation = None
    if card and card.hypnograms and isinstance(decoder, StagesSleep):
        from earnet.commands.validating import Validation  # late, since Matplotlib is slow

        validation = Validation(card, arguments)
    elif "scorer" in arguments:
        raise EarnetError(NO_SCORER)
    overall = [SUMMARY, *(validation.files if validation else [])]
    tables = dict(zip(jobs, _table_paths([job.name for job in jobs], overall), strict=True))
    sides = night_files if isinstance(decoder, StagesSleep) else lambda _: []
    names = {job: [p.as_posix() for p in (table, *sides(table))] for job, table in tables.items()}
    inputs = [*input_paths(arguments), *(root / job.name for job in jobs)]
    outputs = Outputs(output, "predict", inputs)
    outputs.require_free([*chain(*names.values()), *overall])
    outputs.delete(overall[1:])  # an earlier run's would pass for this one's
    rows = []
    notes = []
    causes = []
    for job in progress(jobs, "Files", "file"):
        try:
            with outputs.staged() as staging:
                labelled = _label(decoder, job, staging / tables[job], arguments, card)
            compared = validation.add(recordings[job.name], labelled) if validation else {}
            causes += [compared["error"]] if "error" in compared else []
            of_job = [note.split(f"{job.name}: ", 1)[-1] for note in labelled.notes]
            row = {"file": job.name, "error": ""} | labelled.counts() | labelled.statistics
            more = {"warnings": " ".join(of_job), "caution": " ".join(decoder.cautions())}
            rows.append(row | compared | more)
            notes += [(job.name, note) for note in of_job]
        except (EarnetError, OSError, MemoryError) as error:
            is_aside = not card and is_no_recording(root / job.name)
            notes += [(job.name, "It is no recording, and was left aside.")] * is_aside
            if not is_aside:
                causes.append(str(error) or "Too little memory.")
                rows.append({"file": job.name, "error": without_rows(causes[-1])})
                outputs.delete(names[job])  # an earlier run's would pass for this one's
        if rows:  # after each file, so that a run that is killed leaves its summary
            summary = pd.DataFrame(rows)
            summary = summary.astype({key: "Int64" for key in COUNTS if key in summary})
            with outputs.staged() as staging:
                write_text(staging / SUMMARY, as_csv(summary))
    sys.stderr.writelines(f"Warning: {line}\n" for line in grouped(notes))
    if not rows:
        raise EarnetError(f"input={path} names no recording. Check the path.")
    if validation and validation.nights:
        with outputs.staged() as staging:
            print(validation.write(staging, decoder), file=sys.stderr)
        print(f"See {output / validation.files[-1]}.", file=sys.stderr)
    _conclude(summary, output, decoder, causes)


def _jobs(
    path: Path, arguments: Mapping[str, str]
) -> tuple[Path, list[Job], Card | None, Mapping[str, Recording]]:
    """Give the folder that the names start from, the jobs, and any card with its recordings."""
    overrides = {"unit": arguments.get("unit"), "sfreq": number_argument(arguments, "sfreq")}
    root, names, card, recordings = listing_of(path, overrides | layout_argument(arguments))
    if not card:
        return root, [Job(name, root / name) for name in names], None, {}
    jobs = [
        Job(r.name, r.load, class_of(r.label or "", card.labels) or "", tuple(r.sounds))
        for r in recordings.values()
    ]
    return root, jobs, card, recordings


def _table_paths(names: list[str], taken: list[str]) -> list[Path]:
    """Each lies in the output as its file does in the input. Names that clash keep their end."""
    places = [
        Path(*(part for part in Path(name).parts if part not in ("..", "/"))) for name in names
    ]
    counts = Counter([*taken, *(str(place.with_suffix(".csv")).casefold() for place in places)])
    return [
        Path(f"{place}.csv" if counts[str(plain).casefold()] > 1 else plain)
        for place in places
        for plain in [place.with_suffix(".csv")]
    ]


def _label(
    decoder: Decoder, job: Job, table: Path, arguments: Mapping[str, str], card: Card | None
) -> Labelled:
    """Label one file, and write its outputs."""
    if isinstance(decoder, Listener) and card and job.sounds and "stimulus" not in arguments:
        decoder = decoder.listening_to(job.sounds[0], [*job.sounds[1:]], card.stimulus_starts)
    labelled = label_file(decoder, job.source, arguments)
    labelled.add_cues(job.label)
    write_text(table, as_csv(labelled.table))
    if labelled.is_night:
        write_night(labelled, job.name, table)
    return labelled


def _conclude(summary: pd.DataFrame, output: Path, decoder: Decoder, causes: list[str]) -> None:
    failed = summary[summary["error"] != ""]
    words = list[str]()
    if "cues" in summary:
        cues = summary["cues"].sum()
        words.append(cues_in_words((summary["accuracy"] * summary["cues"]).sum() / cues, cues))
    done = f"{len(summary) - len(failed)} file(s) were labelled. See {output / SUMMARY}."
    print(done, *words, *decoder.cautions(), file=sys.stderr)
    if len(failed):
        name = failed["file"].iloc[0]
        error = causes[0]
        raise EarnetError(
            f"{len(failed)} of {len(summary)} file(s) failed, such as {name}: {error}"
        )
