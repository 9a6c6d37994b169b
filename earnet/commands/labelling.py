"""One recording's table, with its true labels, its statistics and what was noted on the way."""

import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from earnet.data.spec import IDLE
from earnet.decoders import Decoder
from earnet.io.labels.lights import in_bed, time_in_bed
from earnet.io.text.writing import as_csv
from earnet.support.console import LIGHTS, channels_argument, layout_argument, number_argument
from earnet.support.errors import caught_warnings
from earnet.support.files import write_text
from earnet.tasks.classes import Classes


@dataclass
class Labelled:
    decoder: Decoder  # for this recording's channels
    table: pd.DataFrame
    statistics: dict[str, float]
    notes: list[str]
    raw: Any = None  # kept for a night's page

    @property
    def is_night(self) -> bool:
        return "sleep_time_min" in self.statistics

    @property
    def bridged(self) -> int:
        return int(self.table["bridged"].sum()) if "bridged" in self.table else 0

    def add_cues(self, cues: str | list[str]) -> None:
        """The true class of each window, or of all, if the decoder knows any of them."""
        table = self.table.assign(cue=cues)
        if "label" in table and table["cue"].isin(self.decoder.classes).any():
            self.table = table

    def counts(self) -> dict[str, float]:
        """As in a stream, a cue whose window got no decision counts as wrong."""
        unusable = int((self.table["reason"] != "").sum())
        totals = {"decisions": len(self.table) - unusable, "unusable": unusable}
        cued = self.table[~self.table.get("cue", pd.Series("", self.table.index)).isin(["", IDLE])]
        if cued.empty:
            return {**totals, "bridged": self.bridged}
        scores = Classes([]).describe(
            pd.DataFrame({"label": cued["cue"], "predicted": cued["label"]})
        )
        return {**totals, "bridged": self.bridged, "cues": len(cued), **scores}

    def in_words(self) -> str:
        counts = self.counts()
        text = f"{counts['decisions']} decisions, {counts['unusable']} unusable."
        text += f" {self.bridged} short loss(es) of samples were bridged." if self.bridged else ""
        return text + (
            f" {cues_in_words(counts['accuracy'], counts['cues'])}" if "cues" in counts else ""
        )


def cues_in_words(accuracy: float, cues: float) -> str:
    return f"{accuracy * cues:.0f} of {cues:.0f} cues were decoded correctly ({accuracy:.1%})."


def label_file(
    decoder: Decoder, source: Path | Callable[[], mne.io.BaseRaw], arguments: Mapping[str, str]
) -> Labelled:
    """`source` is a file, or reads one as its card says. `arguments` are those of the command."""
    options: dict[str, Any] = {key: number_argument(arguments, key) for key in ("step", "duration")}
    reading: dict[str, Any] = {"channels": channels_argument(arguments)}
    if isinstance(source, Path):
        reading |= {key: arguments.get(key) for key in ("unit", "events")}
        reading |= {"sfreq": number_argument(arguments, "sfreq"), **layout_argument(arguments)}
    with caught_warnings() as caught:
        try:
            recording = source if isinstance(source, Path) else source()
            windows = arguments.get("windows", "auto")
            table = decoder.predict(recording, windows=windows, **options, **reading)
        except Exception:
            # The warnings may say why it failed.
            sys.stderr.writelines(f"Warning: {warning.message}\n" for warning in caught)
            raise
    name = str(source) if isinstance(source, Path) else "the recording"
    notes = [*dict.fromkeys(str(warning.message).removeprefix(f"{name}: ") for warning in caught)]
    labelled = Labelled(decoder, table, decoder.summary(table), notes)
    labelled.add_cues(table.attrs.get("cue", ""))
    if labelled.is_night:
        with warnings.catch_warnings(action="ignore"):  # predict has given them
            labelled.raw, _ = decoder.read(recording, **reading)
        labelled.decoder = decoder.on_recording(labelled.raw)
        lights = [*map(arguments.get, LIGHTS)]
        if any(lights):
            with caught_warnings() as caught:
                times = time_in_bed(labelled.raw, name, *lights)
            labelled.notes += [str(warning.message) for warning in caught]
            labelled.statistics = decoder.summary(in_bed(table, *times))
            labelled.statistics |= {f"{key}_s": t for key, t in zip(LIGHTS, times, strict=True)}
    return labelled


def night_files(table: Path) -> list[Path]:
    """Give the paths of a night's page, annotations and losses, which lie beside its table."""
    ends = ("_sleep.html", "_annotations.txt", "_left_out.csv")
    return [table.with_name(table.stem + end) for end in ends]


def write_night(labelled: Labelled, name: str, beside: Path) -> None:
    """Write the `night_files` of the table `beside`."""
    from earnet.report import night  # late, since Matplotlib is slow to import

    page, stages, losses = night_files(beside)
    decoder = labelled.decoder
    table = labelled.table
    spectra, left_out = night.survey(decoder, labelled.raw, table)
    night.write_night_page(
        page, name, decoder, table, spectra, left_out, labelled.notes, labelled.statistics
    )
    write_text(stages, night.as_annotations(table, decoder.cautions()))
    write_text(losses, as_csv(left_out))
