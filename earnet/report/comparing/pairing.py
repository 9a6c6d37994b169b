"""Each run's gain over the first, paired by subject, and where there can be no such pairs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from earnet.evaluation.statistics import holm, mean_interval, paired_t_test
from earnet.report.comparing.stored import StoredRun
from earnet.support.errors import EarnetError, one_of

COLUMNS = ["run", "method", "metric", "score", "score_low", "score_high", "score_chance", "against"]
COLUMNS += ["pairs", "gain", "gain_low", "gain_high", "p_gain", "p_gain_uncorrected", "note"]
ACCURACIES = {"accuracy", "balanced_accuracy"}  # the same where classes are equally common


def compared(runs: Sequence[StoredRun], methods: Sequence[str] = ()) -> pd.DataFrame:
    """The rows of compare.csv. `p_gain` is corrected by Holm's method for all of them.

    Args:
        methods: each is compared with itself in the first run. By default, each run's leading
            method is compared with the first run's.
    """
    first = runs[0]
    if empty := [run for run in runs if not (run.is_signal_check or run.methods)]:
        raise EarnetError(f"{empty[0].name} scored no method. Leave it out.")
    if odd := [run for run in runs if run.is_signal_check != first.is_signal_check]:
        raise EarnetError(
            f"Of {first.name} and {odd[0].name}, one is a signal check and one a decoder's run. "
            "Compare each kind by itself."
        )
    known = dict.fromkeys(name for run in runs for name in _names(run))
    wanted = [*known] if [*methods] == ["all"] else [one_of("methods", m, known) for m in methods]
    rows = []
    for run in runs:
        if wanted or first.is_signal_check:
            pairs = [(name, name) for name in wanted or known if name in _names(run)]
        else:
            pairs = [(run.metrics["method"], first.metrics["method"])]
        for method, against in pairs:
            metric = _metric(run, runs)
            row: dict[str, Any] = {
                "run": run.name,
                "method": method,
                "metric": metric,
                "against": against,
            }
            row |= _score(run, method, metric) | {"simulated": run.metrics["simulated"]}
            is_first = run is first
            row |= {"gain": 0.0} if is_first else _gain(run, method, first, against, metric, runs)
            rows.append(row)
    table = pd.DataFrame(rows).reindex(columns=[*COLUMNS, "simulated"])
    table["p_gain"] = holm(table["p_gain_uncorrected"].astype(float))
    return table.assign(note=table["note"].astype(object).fillna(""))


def column_of(metric: str) -> str:
    """In `StoredRun.subjects`."""
    return metric or "score"


def differences(runs: Sequence[StoredRun]) -> Iterator[str]:
    """What else differs between the runs, and so may be what a gain shows."""
    if len({run.metrics.get("split") for run in runs}) > 1:
        yield "The runs have different splits, which ask different questions."
    if len({run.metrics["dataset"] for run in runs}) > 1:
        yield "The runs are of different data sets. Subjects of one name are taken as one person."
    for run in runs:
        if run.metrics.get("protocol") == "paper" and run.methods is run.metrics["methods"]:
            yield f"{run.name} is shown under its paper's protocol, which may flatter it."


def _names(run: StoredRun) -> list[str]:
    if run.is_signal_check:
        return [*run.subjects.dropna(subset="score")["method"].unique()]
    return [*run.methods]


def _metric(run: StoredRun, runs: Sequence[StoredRun]) -> str:
    """Empty for a signal check, whose measures each have their own unit."""
    metric = run.metrics["metric"]
    others = {other.metrics["metric"] for other in runs}
    if run.is_signal_check:
        return ""
    return "balanced_accuracy" if metric in ACCURACIES and "balanced_accuracy" in others else metric


def _score(run: StoredRun, method: str, metric: str) -> dict[str, Any]:
    keys = ("score", "score_low", "score_high")
    if run.is_signal_check:
        return dict(zip(keys, mean_interval(run.scores(method, "score")), strict=True))
    scores = run.methods[method]
    columns = {key: scores.get(key) for key in (*keys, "score_chance")}
    # The interval of plain accuracy stands in for that of the balanced, which is next to it.
    return columns if metric == run.metrics["metric"] else columns | {"score": scores.get(metric)}


def _gain(
    run: StoredRun,
    method: str,
    first: StoredRun,
    against: str,
    metric: str,
    runs: Sequence[StoredRun],
) -> dict[str, Any]:
    if reason := _why_unpaired(run, first, against, metric, _metric(first, runs)):
        return {"pairs": 0, "note": f"It cannot be paired with {first.name}: {reason}."}
    scores = run.scores(method, column_of(metric))
    first_scores = first.scores(against, column_of(metric))
    gains = (scores - first_scores).dropna()
    if gains.empty:
        note = f"It cannot be paired with {first.name}: they have no subject in common."
        return {"pairs": 0, "note": note}
    notes = []
    if alone := [*scores.index.symmetric_difference(first_scores.index)]:
        names = ", ".join(alone[:8]) + ("..." if len(alone) > 8 else "")
        notes.append(f"Subject(s) {names} are in only one of the two runs, and cannot be paired.")
    p = paired_t_test(scores, first_scores)
    if len(gains) == 1:
        notes.append("One pair of subjects gives no interval and no test.")
    elif np.isnan(p):
        notes.append("Every subject has the same gain, which leaves nothing to test it against.")
    columns = dict(zip(("gain", "gain_low", "gain_high"), mean_interval(gains), strict=True))
    return columns | {"pairs": len(gains), "p_gain_uncorrected": p, "note": " ".join(notes)}


def _why_unpaired(
    run: StoredRun, first: StoredRun, against: str, metric: str, first_metric: str
) -> str:
    if metric != first_metric:
        return f"it is judged by {metric}, and that by {first_metric}"
    if run.metrics["simulated"] != first.metrics["simulated"]:
        return "one is of simulated people, and one of real ones"
    if against not in _names(first):
        return f"that run has no {against}"
    if run.classes and first.classes and len(run.classes) != len(first.classes):
        return f"it has {len(run.classes)} classes, and that has {len(first.classes)}"
    return ""
