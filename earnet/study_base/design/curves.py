"""`study.curves`: the held-out score by the window's length and by the amount of calibration."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator

from earnet.data.spec import TARGET
from earnet.data.splits import validation_groups
from earnet.data.windows import FeatureWindows, Windows
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Extra, Section
from earnet.report.charts import panels
from earnet.study_base.added import learnable
from earnet.study_base.design.refit import decisions_of, draw_curve, figures_of, shown_scores
from earnet.support.console import progress
from earnet.support.errors import EarnetError

LENGTHS = (0.125, 0.25, 0.5, 1, 2, 4)  # times the study's own
SHARES = (0.0625, 0.125, 0.25, 0.5, 1)  # of the training windows
FEWEST_WINDOWS = 3  # of each class and subject
MOSTLY = 0.5  # of the labelled signal, which longer windows must still cover
TITLES = {"window": "Window length (s)", "calibration": "Labelled signal of each person (s)"}
METHOD = (
    "The decoder was fitted again on windows of other lengths, and on the earliest share of each "
    "subject's training windows of each class."
)


def check_curves(study: Any) -> None:
    if isinstance(study.data.windows, FeatureWindows):
        raise EarnetError("study.curves needs the signal, to cut other windows. Give data.path.")


def learning_curves(results: Results) -> Extra:
    notes: list[str] = []
    table = pd.DataFrame([*_by_length(results, notes), *_by_calibration(results, notes)])
    table = table.dropna(subset="score").drop_duplicates(["curve", "seconds"], keep="last")
    lines = []
    for curve, words in (("window", "windows of {}"), ("calibration", "{} of calibration")):
        if len(points := table[table["curve"] == curve]) > 1:
            first, last = (
                f"{results.metric.show(row['score'])} with {words.format(_time(row['seconds']))}"
                for _, row in points.iloc[[0, -1]].iterrows()
            )
            lines.append(f"It scores {first}, and {last}.")
    return Extra("curves", table, " ".join(lines), METHOD, _sections(results, table, notes))


def _by_length(results: Results, notes: list[str]) -> Iterator[dict[str, Any]]:
    study = results.experiment
    whole = _labelled_seconds(results.experiment.data.windows.table)
    for factor in progress(LENGTHS, "Window lengths", "length"):
        place = {"curve": "window", "seconds": (seconds := factor * study.data.spec.duration)}
        if factor == 1:
            yield place | _main_figures(results)
            continue
        if factor > 1 and not study.data.tiling:
            break
        try:
            variant = study.on_data(study.data.with_length(seconds))
            if factor > 1 and _labelled_seconds(variant.data.windows.table) < MOSTLY * whole:
                break
            folds = variant.folds("strict")
            decisions = decisions_of(variant, folds, variant.listed[study.leader])
        except EarnetError as error:
            if factor > 1:  # the trials are not that long
                break
            notes.append(f"Windows of {seconds:g} s were refused: {error}")
            continue
        yield place | figures_of(variant, folds, decisions, results.metric)


def _by_calibration(results: Results, notes: list[str]) -> Iterator[dict[str, Any]]:
    study = results.experiment
    folds = results.folds
    leader = study.listed[study.leader]
    table = study.data.windows.table
    if leader.trains_on is None:
        notes.append(f"{leader.name} needs no calibration.")
        return
    for share in progress(SHARES, "Calibrations", "share"):
        kept = [rows[_earliest(rows, share)] for rows in (table.loc[f.train] for f in folds)]
        seconds = np.mean([_labelled_seconds(rows) / rows["subject"].nunique() for rows in kept])
        place = {"curve": "calibration", "seconds": round(float(seconds), 1)}
        place["training_windows"] = float(np.mean([*map(len, kept)]))
        if share == 1:
            yield place | _main_figures(results)
            continue
        fewer = replace(leader, trains_on=partial(_with_fewer_labels, leader, share))
        try:
            decisions = decisions_of(study, folds, fewer)
        except EarnetError as error:
            notes.append(f"{share:.0%} of the training data was refused: {error}")
            continue
        if all(map(len, decisions)):  # a score of some folds alone would be of other people
            yield place | figures_of(study, folds, decisions, results.metric)


def _earliest(rows: pd.DataFrame, share: float) -> pd.Series:
    classes = rows.groupby(["subject", "class_index"])["class_index"]
    count = np.maximum(np.ceil(share * classes.transform("size")), FEWEST_WINDOWS)
    return (classes.cumcount() < count) & (rows["class_index"] >= 0)


def _with_fewer_labels(method: Method, share: float, training: Windows) -> Windows | None:
    """The later windows stay, without labels, as the past of a decoder with memory."""
    table = training.table
    kept = _earliest(training.table, share)
    groups = pd.Series(validation_groups(table[kept]), table.index[kept])
    columns = {"class_index": table["class_index"].where(kept, -1)}
    columns["group"] = groups.reindex(table.index, fill_value=-1)
    columns |= {TARGET: table[TARGET].where(kept)} if TARGET in table else {}
    fewer = learnable(training.assign(**columns))
    return method.trains_on(fewer) if fewer and method.trains_on else None


def _main_figures(results: Results) -> dict[str, Any]:
    figures = results.methods[results.method]
    keys = [key for key in figures if "score" in key and "gain" not in key]
    return {key: figures[key] for key in keys} | {"decisions": figures["n"]}


def _labelled_seconds(rows: pd.DataFrame) -> float:
    return float(rows["duration_s"][rows["class_index"] >= 0].sum())


def _time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 600 else f"{seconds / 60:.0f} min"


def _sections(results: Results, table: pd.DataFrame, notes: list[str]) -> Iterator[Section]:
    curves = dict([*table.groupby("curve", sort=False)])
    figure, all_axes = panels(1, len(curves), sharey=True)
    for axes, (curve, rows) in zip(all_axes, curves.items(), strict=True):
        draw_curve(axes, rows["seconds"], rows, results.metric)
        axes.set(xlabel=TITLES[curve], xscale="log")
        axes.set_xticks(rows["seconds"], [f"{seconds:.4g}" for seconds in rows["seconds"]])
        axes.xaxis.set_minor_locator(NullLocator())
    shown = pd.DataFrame({"Varied": table["curve"], "Time": table["seconds"].map(_time)})
    text = (
        f"{results.method}, fitted again for each point, with its 95% interval. A shorter "
        "calibration keeps each person's earliest windows of each class."
    )
    yield Section(
        "Window length and calibration",
        " ".join([text, *notes]),
        figure,
        shown.assign(**shown_scores(table, results.metric)),
        data=table,
    )
