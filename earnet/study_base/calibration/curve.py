"""`calibration.csv`, and the report's curve of the score by the seconds of calibration."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from earnet.data.splits import Fold
from earnet.evaluation.loop import described
from earnet.evaluation.results import Results
from earnet.evaluation.section import Extra, Section
from earnet.report.charts import MUTED, axis_label, chance_line, colour_of, in_legend, panels
from earnet.study_base.calibration.plan import plans_of
from earnet.study_base.design.refit import decisions_of, shown_scores
from earnet.support.console import progress
from earnet.support.errors import EarnetError
from earnet.tasks.evidence import against_baseline, against_chance

NAME = "calibration"  # of the file, and among the folds' details
ALONE = "_alone"
UNTESTED = "Calibration could not be scored, since too few later windows got a decision."
KEYS = ["method", "seconds", "labelled"]
COLUMNS = [*KEYS, "score", "score_low", "score_high", "score_chance"]
COLUMNS += ["score_gain", "score_gain_low", "score_gain_high", "people_low", "people_high"]
COLUMNS += ["used_s", "people", "refused", "decisions"]
IN_CHECKPOINT = ["seconds", "labelled", "used_s", "score", "people_low", "people_high"]
METHOD = (
    "Each held-out person was also given the first seconds of their own data to calibrate the "
    "decoder, with labels and without, and was tested on the same later windows for every length."
)


def calibration_curve(results: Results, budgets: Sequence[float], with_alone: bool) -> Extra:
    """Score the folds' calibrated decisions.

    Args:
        with_alone: also train the leading method on nothing but each person's calibration.
    """
    decided = results.details.get(NAME, pd.DataFrame())
    if decided.empty:
        return Extra(NAME, pd.DataFrame(columns=COLUMNS), UNTESTED, "", [])
    cases = {key: _rows(results, rows) for key, rows in decided.groupby(KEYS, sort=False)}
    if with_alone:
        cases |= dict(_alone(results, budgets, decided))
    points = []
    for (method, seconds, labelled), rows in cases.items():
        general = cases.get((method, 0, False), cases[results.method, 0, False])
        place = {"method": method, "seconds": seconds}
        figures = _figures(results, rows, general)
        points += [
            place | {"labelled": k} | figures for k in ([labelled] if seconds else [False, True])
        ]
    table = pd.DataFrame(points, columns=COLUMNS).dropna(subset="score")
    if table.empty:
        return Extra(NAME, table, UNTESTED, "", [])
    return Extra(NAME, table, _answer(results, table), METHOD, map(_section, [results], [table]))


def for_checkpoint(table: pd.DataFrame, method: str) -> list[dict[str, Any]]:
    """Give a method's curve as the plain values from which `calibrate` says what to expect."""
    return table.loc[table["method"] == method, IN_CHECKPOINT].to_dict("records")


def _rows(results: Results, decided: pd.DataFrame) -> pd.DataFrame:
    """Give one case's decisions, which name their `fold_number`, with their units of evidence."""
    numbers, parts = zip(*decided.set_index("window").groupby("fold_number"), strict=True)
    rows = described(results.experiment, [results.folds[n] for n in numbers], parts)
    return results.with_units(rows)


def _alone(
    results: Results, budgets: Sequence[float], decided: pd.DataFrame
) -> Iterator[tuple[tuple[str, float, bool], pd.DataFrame]]:
    """Yield the budgets at which every person's own windows can train the leading method."""
    study = results.experiment
    table = study.data.windows.table
    leader = study.listed[study.leader]
    plans = [
        (number, plan, plan.tested.intersection(decided["window"]).to_numpy())
        for number, fold in enumerate(results.folds)
        for plan in plans_of(table, fold, budgets)
    ]
    plans = [(number, plan, tested) for number, plan, tested in plans if len(tested)]
    for budget in progress(budgets[1:] if leader.trains_on else [], "Calibration alone", "length"):
        folds = [Fold("alone", plan.given[budget].to_numpy(), tested) for _, plan, tested in plans]
        if not all(study.can_train(table.loc[fold.train]) for fold in folds):
            continue
        try:
            parts = decisions_of(study, folds, leader)
        except EarnetError:  # so few windows are often too few
            continue
        if parts := [
            p.assign(fold_number=n) for (n, *_), p in zip(plans, parts, strict=True) if len(p)
        ]:
            used = decided.loc[decided["seconds"] == budget].groupby("window")["used_s"].first()
            rows = pd.concat(parts).assign(used_s=used, refused=False).reset_index(names="window")
            yield (leader.name + ALONE, budget, True), _rows(results, rows)


def _figures(results: Results, rows: pd.DataFrame, general: pd.DataFrame) -> dict[str, Any]:
    metric = results.metric
    people = rows.groupby("subject")
    scores = pd.Series([metric.terms(of_person).score for _, of_person in people]).dropna()
    figures = against_chance(metric, rows) | against_baseline(metric, rows, general)
    low, high = scores.quantile([0.1, 0.9]) if len(scores) else (figures["score"],) * 2
    return figures | {
        "people_low": low,
        "people_high": high,
        "used_s": round(float(people["used_s"].first().mean()), 1),
        "people": len(people),
        "refused": int(people["refused"].any().sum()),
        "decisions": len(rows),
    }


def _answer(results: Results, table: pd.DataFrame) -> str:
    """Speak of the shortest calibration that most people's decoders accepted."""
    points = table[table["method"] == results.method]
    accepted = points[(points["seconds"] > 0) & (2 * points["refused"] <= points["people"])]
    if accepted.empty:
        return "Most people's calibrations were refused. Give study.calibrate more seconds."
    seconds = accepted["seconds"].min()
    show = results.metric.show
    scores = [
        f"{show(row.score)} {'with' if row.labelled else 'without'} labels"
        for row in accepted[accepted["seconds"] == seconds].itertuples()
    ]
    return (
        f"Calibrated on a new person's first {seconds:g} s, {results.method} scores "
        f"{' and '.join(scores)}, against {show(points['score'].iloc[0])} on the same later "
        "windows with no calibration."
    )


def _section(results: Results, table: pd.DataFrame) -> Section:
    metric = results.metric
    figure, all_axes = panels(1, 2, sharey=True)
    for axes, (labelled, points) in zip(all_axes, table.groupby("labelled"), strict=False):
        for method, rows in points.groupby("method", sort=False):
            colour = colour_of(method, results.method, results.baseline)
            score, low, high = (metric.scale * rows[k].astype(float) for k in COLUMNS[3:6])
            style = "s--" if colour == MUTED else "o-"
            axes.plot(
                rows["seconds"], score, style, color=colour, markersize=4, label=in_legend(method)
            )
            axes.fill_between(rows["seconds"], low, high, color=colour, alpha=0.12, linewidth=0)
        chance_line(axes, points["score_chance"].astype(float).mean(), scale=metric.scale)
        axes.set(title="With labels" if labelled else "Without labels")
        axes.set(xlabel="Calibration (s)", xticks=table["seconds"].unique())
    all_axes[0].set(ylabel=axis_label(metric))
    figure.legend(*all_axes[1].get_legend_handles_labels(), loc="outside right center")
    rows = table[(table["seconds"] > 0) | ~table["labelled"]]
    shown = {
        "Method": rows["method"],
        "Seconds": rows["seconds"].map("{:g}".format),
        "Used": rows["used_s"].map("{:.0f}".format),
        "Labels": np.where(rows["labelled"], "yes", "no"),
        **shown_scores(rows, metric),
        "Gain": rows["score_gain"].map(metric.show_gain, na_action="ignore"),
        "Refused": rows["refused"].astype(str) + " of " + rows["people"].astype(str),
    }
    text = (
        "Each held-out person calibrated the decoder on the start of their own data, as earnet "
        "calibrate would. Every point is scored on the same later windows, so the score at 0 s "
        "differs from the headline. The bands are 95% intervals. Used is the mean number of "
        "seconds that people could give, and Gain is over no calibration. A person whose "
        "calibration was refused is scored with the general decoder."
    )
    if table["method"].str.endswith(ALONE).any():
        text += f" {results.method}{ALONE} was trained on nothing but the person's calibration."
    return Section("Calibrating to a new person", text, figure, pd.DataFrame(shown), data=table)
