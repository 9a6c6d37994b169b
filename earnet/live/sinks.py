"""Where live decisions go, and the tally of a session."""

import contextlib
import os
from collections import Counter
from pathlib import Path

import pandas as pd

from earnet.data.spec import IDLE
from earnet.io.text.writing import as_csv
from earnet.support.files import cannot_write
from earnet.tasks.transfer_rate import itr

JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")


def answers(table: pd.DataFrame) -> list[str]:
    """Each decision as text: its label, or its estimate. An unusable window's is empty."""
    if "label" in table:
        return list(table["label"])
    return [f"{value:.6g}" if pd.notna(value) else "" for value in table["estimate"]]


class FileSink:
    """CSV or JSON lines. The file holds whole lines at all times, even if the disk fills."""

    def __init__(self, path: Path, columns: pd.DataFrame) -> None:
        self.path = path
        self.is_json = path.suffix.lower() in JSON_SUFFIXES
        self.size = 0
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
        self._append("" if self.is_json else as_csv(columns))

    def write(self, table: pd.DataFrame) -> None:
        if self.is_json:
            self._append(table.to_json(orient="records", lines=True))
        else:
            self._append(as_csv(table, header=False))

    def _append(self, text: str) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(text.encode())
        except OSError as error:
            with contextlib.suppress(OSError):
                os.truncate(self.path, self.size)
            raise cannot_write(self.path, error) from error
        self.size += len(text.encode())


class TerminalSink:
    def write(self, table: pd.DataFrame) -> None:
        for row, text in zip(table.to_dict("records"), answers(table), strict=True):
            answer = text or f"({row['reason']})"
            sure = f"  {row['confidence']:.0%}" if "confidence" in row and text else ""
            cue = f"  cue {row['cue']}" if row["cue"] else ""
            print(f"{row['onset_s']:10.2f} s  {answer}{sure}{cue}", flush=True)


class Tally:
    """With cues, the online evaluation of Kwak & Lee: a decision's time includes its computing."""

    def __init__(self, n_classes: int, wait: float) -> None:
        self.n_classes = n_classes
        self.wait = wait  # seconds from a cue to its window
        self.reasons = Counter[str]()
        self.sums = Counter[str]()

    def write(self, table: pd.DataFrame) -> None:
        self.reasons.update(table["reason"])
        self.sums["bridged"] += int(table["bridged"].sum()) if "bridged" in table else 0
        if "label" not in table:
            return
        cued = table[~table["cue"].isin(["", IDLE])]
        self.sums.update(
            cues=len(cued),
            right=(cued["label"] == cued["cue"]).sum(),
            seconds=cued["duration_s"].sum() + cued["compute_s"].sum(),
        )

    def __str__(self) -> str:
        lines = [f"{self.reasons['']} decisions."]
        lines += [
            f"{count} unusable: {reason}." for reason, count in self.reasons.items() if reason
        ]
        if bridged := self.sums["bridged"]:
            lines.append(f"{bridged} short loss(es) of samples were bridged.")
        if cues := self.sums["cues"]:
            accuracy = self.sums["right"] / cues
            seconds = self.wait + self.sums["seconds"] / cues
            rate = itr(accuracy, self.n_classes, seconds)
            lines.append(
                f"{self.sums['right']} of {cues} cues were decoded correctly ({accuracy:.1%}), in "
                f"{seconds:.4f} s each with computing: {rate:.2f} bit/min."
            )
        return "\n".join(lines)
