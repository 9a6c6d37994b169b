"""Run every experiment on the real data sets, and rewrite the table in docs/results.md.

usage: python scripts/results.py DATA [RUNS]

DATA holds muse-ssvep, mamem-ssvep, arithmetic and muse-assr, each with its card. Runs go to RUNS
(default outputs/results); one that has finished there is not run again.
"""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).resolve().parents[1] / "docs/results.md"
START, END = "<!-- table -->\n", "<!-- end of table -->\n"
SPLITS = {
    "muse-ssvep": "leave_run_out",
    "mamem-ssvep": "leave_session_out",
    "arithmetic": "leave_subject_out",
}
RUNS = [  # the data, the experiment and its further settings
    ("muse-ssvep", "ssvep_calibrated", ""),
    ("muse-ssvep", "ssvep_ecr", ""),
    ("muse-ssvep", "ssvep_ecr", "data.band=[15,45] model.harmonics=1"),
    ("mamem-ssvep", "ssvep_calibrated", ""),
    ("mamem-ssvep", "ssvep_ecr", ""),
    ("arithmetic", "attention_esn", ""),
    ("arithmetic", "attention_fbcsp", ""),
    ("arithmetic", "attention_fbnet", ""),
    ("arithmetic", "workload_tracking", ""),
    ("arithmetic", "workload_tracking", "data.band=[1,50]"),
    ("muse-assr", "signal_check", ""),
]


def run(data: Path, runs: Path, dataset: str, experiment: str, settings: str) -> Path:
    folder = runs / "_".join([dataset, experiment, *(["other"] if settings else [])])
    if not (folder / "report.html").exists():
        words = [f"+experiment={experiment}", f"data.path='{data / dataset}'", *settings.split()]
        words += [f"split={SPLITS[dataset]}"] if dataset in SPLITS else []
        words += [f"hydra.run.dir='{folder}'", "logger.mode=disabled"]
        subprocess.run([sys.executable, "-m", "earnet.train", *words], check=True)
    return folder


def cells(folder: Path) -> list[str]:
    metrics = json.loads((folder / "metrics.json").read_text())
    if not metrics["methods"]:
        snr = pd.DataFrame(metrics["channels"]).set_index("channel").filter(like="snr_db")
        found = ", ".join(f"{c} {r.min():.1f} to {r.max():.1f} dB" for c, r in snr.iterrows())
        return ["", found, "", "", ""]
    method, methods = metrics["method"], metrics["methods"]
    ours, scalp = (
        methods[method],
        next((n for n in ("scalp", f"{method}_scalp") if n in methods), ""),
    )
    headline, baseline, on_scalp = (
        f"`{name}` {methods[name]['accuracy']:.1%}" if name else ""
        for name in (method, metrics["baseline"], scalp)
    )
    interval = f"{100 * ours['accuracy_low']:.0f}-{ours['accuracy_high']:.0%}"
    return [
        f"{ours['n']:,}",
        f"{headline} ({interval})",
        baseline,
        on_scalp,
        f"{ours['chance']:.1%}",
    ]


def main(data: Path, runs: Path = Path("outputs/results")) -> None:
    rows = [
        ["Data", "Experiment", "Decisions", "Ear (95% interval)", "Baseline", "Scalp", "Chance"]
    ]
    rows.append(["---"] * len(rows[0]))
    for dataset, experiment, settings in RUNS:
        folder = run(data.resolve(), runs.resolve(), dataset, experiment, settings)
        rows.append([dataset, f"`{f'{experiment} {settings}'.strip()}`", *cells(folder)])
    page = PAGE.read_text("utf-8")
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    PAGE.write_text(page[: page.index(START)] + START + table + page[page.index(END) :], "utf-8")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
