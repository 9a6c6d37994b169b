"""Run the experiments on the real data sets, and rewrite the tables in docs/results.md.

usage: python scripts/results.py DATA [RUNS]

DATA holds the data sets that the page credits, each with its cards. Runs go to RUNS (default
outputs/results); one that has finished there is not run again.
"""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

PAGE = Path(__file__).resolve().parents[1] / "docs/results.md"
PAUSES, MAMEM = "mamem-ssvep/pauses.yaml", "mamem-ssvep"
NAMES = {PAUSES: "pauses", MAMEM: "MAMEM", "muse-ssvep": "Muse"}
Row = dict[str, str]


@dataclass
class Run:
    """One experiment on one data set. It is run when its scores are first asked for."""

    source: Path
    runs: Path
    data: str
    held_out: str  # the unit that is left out; empty for the experiment's own split
    experiment: str  # with any further settings

    @cached_property
    def folder(self) -> Path:
        folder = self.runs / re.sub(r"\W+", "_", f"{self.data} {self.held_out} {self.experiment}")
        if not (folder / "report.html").exists():
            words = [*f"+experiment={self.experiment}".split(), f"hydra.run.dir={folder}"]
            words += [f"data.path={self.source / self.data}", "logger.mode=disabled"]
            words += [f"split=leave_{self.held_out}_out"] if self.held_out else []
            subprocess.run([sys.executable, "-m", "earnet.train", *words], check=True)
        return folder

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "metrics.json").read_text()))

    @property
    def place(self) -> Row:
        return {"Data": NAMES.get(self.data, self.data), "Held out": self.held_out}

    def shown(self, key: str = "score", method: str = "", sign: str = "") -> str:
        """Give an accuracy in percent, or else a fraction, of the headline method by default."""
        value = self.metrics["methods"][method or self.metrics["method"]][key]
        if value is None:
            return ""
        is_accuracy = "accuracy" in self.metrics["metric"] or "accuracy" in key
        return f"{100 * value:{sign}z.1f}" if is_accuracy else f"{value:{sign}z.2f}"

    def span(self, key: str = "score", method: str = "") -> str:
        low, high = (self.shown(f"{key}_{end}", method) for end in ("low", "high"))
        return f"{low} to {high}" if low else ""

    def with_span(self, key: str = "score", method: str = "") -> str:
        value = self.shown(key, method, "+" if "gain" in key else "")
        return f"{value} ({span})" if (span := self.span(key, method)) else value

    def beside_baseline(self, method: str = "") -> Row:
        return {
            "Score": self.with_span(method=method),
            "Baseline": self.shown(method=self.metrics["baseline"]),
            "Gain": self.with_span("score_gain", method),
        }

    def halves(self) -> list[str]:
        """Give the mean accuracy of the first half of the subjects, and of the second."""
        table = pd.read_csv(self.folder / "subjects.csv")
        table = table[table["method"] == self.metrics["method"]].sort_values("subject")
        return [f"{100 * half.mean():.1f}" for half in np.array_split(table["score"].to_numpy(), 2)]


def rows_of_tables(source: Path, runs: Path) -> Iterator[tuple[str, Row]]:
    """Give each row, after the name of its table on the page."""
    run = partial(Run, source, runs)
    places = [(PAUSES, "session"), (PAUSES, "subject"), ("stress", "run"), ("stress", "subject")]
    states = [run(*place, "state_auto") for place in [*places, ("arithmetic", "subject")]]
    for study in states:
        cautions = ", ".join(f"`{caution['kind']}`" for caution in study.metrics["cautions"])
        yield "states", study.place | study.beside_baseline() | {"Cautions": cautions}
        if study.held_out == "subject":
            methods = ("auto", "auto_adapted", "lda_adapted")
            scores = {f"`{method}`": study.shown(method=method) for method in methods}
            yield "adapting", {"Data": study.place["Data"]} | scores

    for name in ("attention_esn", "attention_fbcsp", "attention_fbnet", "workload_tracking"):
        study = run("arithmetic", "subject", name)
        yield "published", {"Experiment": f"`{name}`"} | study.beside_baseline()

    places = [("muse-ssvep", "run"), (MAMEM, "session"), (MAMEM, "subject")]
    flickers = [run(*place, "ssvep_calibrated") for place in places]
    for study in flickers:
        yield "flicker", study.place | study.beside_baseline()
    for place in places:
        study = run(*place, "ssvep_ecr")
        scores = {f"`{method}`": study.shown(method=method) for method in ("auto", "ecr", "ear")}
        yield "regression", study.place | scores | {"Gain of `auto`": study.with_span("score_gain")}

    for study in (states[0], *states[3:], *flickers[:2]):
        scalp = "auto_scalp" if study.experiment == "state_auto" else "scalp"
        ear = "auto" if study.experiment == "state_auto" else "ear"
        scores = {"Near-ear": study.shown(method=ear), "Scalp": study.shown(method=scalp)}
        yield "scalp", study.place | {"Method": f"`{ear}`"} | scores
    for study in (states[0], *states[3:], flickers[1]):
        halves = dict(zip(("First half", "Second half"), study.halves(), strict=True))
        yield "people", study.place | halves | {"Other people": study.span("score_subjects")}

    evoked = {
        "muse-p300, subject 1": run("muse-p300", "run", "erp_auto data.subjects=[1]"),
        "muse-p300, subject 3": run("muse-p300", "run", "erp_auto data.subjects=[3]"),
        "muse-oddball": run("muse-oddball", "run", "erp_auto"),
    }
    for name, study in evoked.items():
        methods = ("auto", "lda", "auto_scalp")
        yield "evoked", {"Data": name} | {f"`{m}`": study.shown(method=m) for m in methods}
    for name, held_out in (("A part of the story", ""), ("A person, and a part", "subject")):
        study = run("speech", held_out, "speech_tracking")
        methods = ("auto", "backward", "auto_scalp")
        yield "speech", {"Held out": name} | {f"`{m}`": study.shown("accuracy", m) for m in methods}

    channels = pd.DataFrame(run("muse-assr", "", "signal_check").metrics["channels"])
    for name, snr in channels.set_index("channel").filter(like="snr_db").iterrows():
        yield "sensor", {"Channel": str(name), "SNR (dB)": f"{snr.min():.1f} to {snr.max():.1f}"}


def main(source: Path, runs: Path = Path("outputs/results")) -> None:
    tables: dict[str, list[Row]] = {}
    for name, row in rows_of_tables(source.resolve(), runs.resolve()):
        tables.setdefault(name, []).append(row)
    page = PAGE.read_text("utf-8")
    for name, rows in tables.items():
        lines = [[*rows[0]], ["---"] * len(rows[0]), *([*row.values()] for row in rows)]
        before, start, rest = page.partition(f"<!-- table: {name} -->\n")
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        page = f"{before}{start}\n{table}\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
