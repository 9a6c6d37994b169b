"""Score each front, body and readout, EEGNet, and pretraining, on the pauses data by session.

usage: python scripts/pipelines.py DATA [RUNS]

It prints two tables of accuracy: by pretraining, and by front, body and readout. docs/pipelines.md
quotes six rows of the second, and sums up the first in a sentence. Runs go to RUNS (default
outputs/pipelines); one that has finished there is not run again. A backbone learns from subjects
1-3, and is tested on subjects 4-6.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd

import earnet

HALVES = {"1-3": [1, 2, 3], "4-6": [4, 5, 6]}
PARTS = [
    ("learned_bands", "reservoir", "kernel"),
    ("bands", "reservoir", "kernel"),
    ("none", "reservoir", "kernel"),
    ("scalp_estimate", "reservoir", "kernel"),
    ("learned_bands", "none", "kernel"),
    ("learned_bands", "fbnet", "kernel"),
    ("learned_bands", "reservoir", "ridge"),
    ("learned_bands", "reservoir", "linear"),
    ("bands", "none", "ridge"),
    *(("bands", body, "ridge") for body in ("reservoir", "deep_reservoir", "nvar")),
    ("none", "fbnet", "linear"),
    ("none", "braindecode.models.EEGNet", "linear"),
]
PRETRAINED = {"model/front": "learned_bands", "model/body": "fbnet"}


def scored(card: Path, folder: Path, settings: dict[str, Any]) -> dict[str, float]:
    """Accuracy in each half of the subjects that were tested, and the seconds that the run took."""
    if not (took := folder / "seconds.json").exists():
        began, shared = time.perf_counter(), {"model": "pipeline", "split": "leave_session_out"}
        earnet.run("state_auto", card, shared | settings, folder)
        took.write_text(json.dumps(time.perf_counter() - began))
    rows = pd.read_csv(folder / "predictions.csv").query("method == 'pipeline'")
    halves = {
        name: rows["correct"][rows["subject"].isin(subjects)] for name, subjects in HALVES.items()
    }
    accuracies = {name: 100 * correct.mean() for name, correct in halves.items() if len(correct)}
    return accuracies | {"all": 100 * rows["correct"].mean(), "s": json.loads(took.read_text())}


def by_parts(card: Path, runs: Path) -> pd.DataFrame:
    rows = {}
    for front, body, readout in PARTS:
        settings = {"model/front": front, "model/readout": readout}
        settings["model.body._target_" if "." in body else "model/body"] = body
        rows[front, body, readout] = scored(card, runs / f"{front} {body} {readout}", settings)
    return pd.DataFrame(rows).T


def by_pretraining(card: Path, runs: Path) -> pd.DataFrame:
    starts: dict[str, dict[str, Any]] = {"none": dict(PRETRAINED)}
    for target in ("scalp", "masked"):
        path = runs / target / "checkpoints/backbone.ckpt"
        if not path.exists():
            settings: dict[str, Any] = PRETRAINED | {
                "study.target": target,
                "data.subjects": HALVES["1-3"],
            }
            earnet.run("pretrain", card, settings, runs / target)
        starts[target] = {"model.start": path}
        starts[f"{target}, frozen"] = {"model.start": path, "model.freeze": True}
    rows: dict[str, dict[float, float]] = {name: {} for name in starts}
    for name, start in starts.items():
        for share in (0.1, 1.0):
            settings = start | {"model.label_share": share, "data.subjects": HALVES["4-6"]}
            settings["model/readout"] = "ridge"
            rows[name][share] = scored(card, runs / f"from {name} {share}", settings)["all"]
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    card = Path(sys.argv[1]) / "mamem-ssvep/pauses.yaml"
    runs = Path(sys.argv[2] if len(sys.argv) > 2 else "outputs/pipelines").resolve()
    print(by_pretraining(card, runs).round(1), by_parts(card, runs).round(1), sep="\n\n")
