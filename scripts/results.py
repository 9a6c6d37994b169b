"""Run every experiment on the real data sets, and rewrite the table in docs/results.md.

usage: python scripts/results.py DATA [RUNS]

DATA holds muse-ssvep, mamem-ssvep, stress, arithmetic and muse-assr, each with its cards. Runs go
to RUNS (default outputs/results); one that has finished there is not run again.
"""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

PAGE = Path(__file__).resolve().parents[1] / "docs/results.md"
START, END = "<!-- table -->\n", "<!-- end of table -->\n"
COLUMNS = (
    "Data",
    "Left out",
    "Experiment",
    "Accuracy",
    "Ear (95% interval)",
    "Over subjects",
    "Halves",
    "Baseline",
    "Gain (95% interval)",
    "Scalp",
    "Chance",
    "Cautions",
)


class Run(NamedTuple):
    data: str
    left_out: str
    experiment: str  # with any further settings
    also: str = ""  # a second method to list


RUNS = [
    Run("mamem-ssvep/pauses.yaml", "session", "state_auto", "auto_adapted"),
    Run("stress", "subject", "state_auto", "auto_adapted"),
    Run("arithmetic", "subject", "state_auto", "auto_adapted"),
    Run("arithmetic", "subject", "attention_esn"),
    Run("arithmetic", "subject", "attention_fbcsp"),
    Run("arithmetic", "subject", "attention_fbnet"),
    Run("arithmetic", "subject", "workload_tracking"),
    Run("muse-ssvep", "run", "ssvep_calibrated"),
    Run("muse-ssvep", "run", "ssvep_ecr", "ecr"),
    Run("mamem-ssvep", "session", "ssvep_calibrated"),
    Run("mamem-ssvep", "subject", "ssvep_calibrated"),
    Run("mamem-ssvep/idle.yaml", "session", "ssvep_calibrated"),
    Run("mamem-ssvep", "session", "ssvep_ecr", "ecr"),
    Run("muse-assr", "", "signal_check"),
]


def finish(run: Run, data: Path, runs: Path) -> Path:
    folder = runs / re.sub(r"\W+", "_", " ".join(run[:3]))
    if not (folder / "report.html").exists():
        words = [*f"+experiment={run.experiment}".split(), f"data.path={data / run.data}"]
        words += [f"split=leave_{run.left_out}_out"] if run.left_out else []
        words += [f"hydra.run.dir={folder}", "logger.mode=disabled"]
        subprocess.run([sys.executable, "-m", "earnet.train", *words], check=True)
    return folder


def cells(folder: Path, method: str = "") -> list[str]:
    metrics = json.loads((folder / "metrics.json").read_text())
    if not metrics["methods"]:
        snr = pd.DataFrame(metrics["channels"]).set_index("channel").filter(like="snr_db")
        ranges = ", ".join(f"{c} {r.min():.1f} to {r.max():.1f} dB" for c, r in snr.iterrows())
        return ["", ranges, *[""] * 7]
    methods, method = metrics["methods"], method or metrics["method"]
    scores, baseline = methods[method], metrics["baseline"] + "_adapted" * ("_adapted" in method)
    scalp = next((name for name in ("scalp", f"{method}_scalp") if name in methods), "")

    is_balanced = metrics["metric"] == "balanced_accuracy"

    def named(name: str) -> str:
        return f"`{name}` {100 * methods[name]['score']:.1f}" if name else ""

    def between(key: str, form: str) -> str:
        if scores[f"{key}_low"] is None:
            return ""
        return " to ".join(format(100 * scores[f"{key}_{end}"], form) for end in ("low", "high"))

    gain = "" if scores["score_gain"] is None else f"{100 * scores['score_gain']:+.1f}"
    gain += f" ({between('score_gain', '+.0f')})" if between("score_gain", "") else ""
    return [
        "balanced" if is_balanced else "plain",
        f"{named(method)} ({between('score', '.0f')})",
        between("score_subjects", ".0f"),
        halves(folder, method),
        named(baseline),
        gain,
        named(scalp),
        f"{100 * scores['score_chance']:.1f}",
        ", ".join(f"`{caution['kind']}`" for caution in metrics["cautions"]),
    ]


def halves(folder: Path, method: str) -> str:
    """The mean score of the first half of the subjects, and of the second."""
    table = pd.read_csv(folder / "subjects.csv").query("method == @method")
    hits = table.sort_values("subject")["score"].to_numpy()
    parts = np.array_split(hits, 2) if len(hits) > 1 else []
    return ", ".join(f"{100 * part.mean():.1f}" for part in parts)


def main(data: Path, runs: Path = Path("outputs/results")) -> None:
    rows = [list(COLUMNS), ["---"] * len(COLUMNS)]
    for run in RUNS:
        folder = finish(run, data.resolve(), runs.resolve())
        for method in dict.fromkeys(["", run.also]):
            rows.append([run.data, run.left_out, f"`{run.experiment}`", *cells(folder, method)])
    page = PAGE.read_text("utf-8")
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    PAGE.write_text(page[: page.index(START)] + START + table + page[page.index(END) :], "utf-8")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
