"""Choosing among 18 electrodes, on half an hour of one person."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import earnet
from earnet.study_base.design.search import AS_RECORDED

from .cohort import write_cohort
from .measure import require_equal, show, speed_up, timed

ELECTRODES = 18


def electrode_choice() -> None:
    """state_auto with study.electrodes, beside a run for each subset"""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        write_cohort(folder, 1, ELECTRODES, 30)

        def score(settings: dict[str, Any]) -> float:
            # With one fold, each size has one subset, which a run of its own can repeat.
            bare = {"publish": False, "cache": False, "split": "holdout"}
            run = earnet.run("state_auto", folder, bare | settings, folder / "run")
            return run.metrics["methods"]["auto"]["score"]

        def subset(row: pd.Series) -> tuple[float, float]:
            reference = {} if row.reference == AS_RECORDED else {"data.reference": row.reference}
            return timed(score, {"data.ear": row.channels.split(", ")} | reference, repeats=1)

        score({})  # compiles its loops
        seconds = timed(score, {"study.electrodes": True}, repeats=1)[0]
        curve = pd.read_csv(folder / "run/electrodes.csv")
        curve[["seconds", "alone"]] = curve.apply(subset, axis=1, result_type="expand")
    require_equal("greatest difference in score", abs(curve["score"] - curve["alone"]).max(), 0.01)
    show("earnet", f"{seconds:.1f} s")
    show("a run for each chosen subset", f"{curve['seconds'].sum():.0f} s")
    speed_up(curve["seconds"].sum(), seconds)
    # Forward selection tries each remaining electrode at every size.
    tried = ELECTRODES + 1 - curve["n"]
    show(f"scaled to the {tried.sum()} that it tries", f"{tried @ curve['seconds']:.0f} s")
    speed_up(tried @ curve["seconds"], seconds)
