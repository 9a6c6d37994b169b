"""`study.curves`: the held-out score by the window's length, and by the training data's size."""

from collections.abc import Callable, Iterator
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
from earnet.support.errors import EarnetError, candidates, one_of, switch
from earnet.support.tensors import permutation

Picker = Callable[[pd.DataFrame], pd.Series]
LENGTHS = (0.125, 0.25, 0.5, 1, 2, 4)  # times the study's own
SHARES = (0.0625, 0.125, 0.25, 0.5, 1)  # of the training windows
FEWEST_WINDOWS = 3  # of each class and subject
MOSTLY = 0.5  # of the labelled signal, which longer windows must still cover
TITLES = {
    "window": "Window length (s)",
    "calibration": "Training signal of each person (s)",
    "people": "Training people",
}
WORDS = {
    "window": "windows of {}",
    "calibration": "{} of training signal from each person",
    "people": "{} to train on",
}
METHODS = {
    "window": "The decoder was fitted again on windows of other lengths.",
    "calibration": "The decoder was fitted again on the earliest share of each subject's training "
    "windows of each class.",
    "people": "The decoder was fitted again on fewer of the training subjects, drawn at random.",
}


def curves_named(setting: Any) -> tuple[str, ...]:
    """Read `study.curves`, which is a switch, a curve's name, or a list of names."""
    if not isinstance(setting, str | list | tuple):
        return tuple(TITLES) if switch("study.curves", setting) else ()
    names = [one_of("study.curves", name, TITLES) for name in candidates("study.curves", setting)]
    return tuple(name for name in TITLES if name in names)


def check_curves(study: Any) -> None:
    if isinstance(study.data.windows, FeatureWindows):
        raise EarnetError("study.curves needs the signal, to cut other windows. Give data.path.")


def learning_curves(results: Results) -> Extra:
    notes: list[str] = []
    curves = {"window": _by_length, "calibration": _by_training_signal, "people": _by_people}
    study: Any = results.experiment
    table = pd.DataFrame([point for name in study.curves for point in curves[name](results, notes)])
    if table.empty:
        answer = " ".join(["No curve of study.curves applies to this run.", *notes])
        return Extra("curves", pd.DataFrame(columns=["curve", "title", "score"]), answer, "", [])
    table = table.assign(title=table["curve"].map(TITLES))
    table = table.assign(seconds=table.get("seconds"), people=table.get("people"))
    table = table.dropna(subset="score").drop_duplicates(
        ["curve", "seconds", "people"], keep="last"
    )
    lines = []
    for curve, words in WORDS.items():
        if len(points := table[table["curve"] == curve]) > 1:
            first, last = (
                f"{results.metric.show(row['score'])} with {words.format(_amount(row))}"
                for _, row in points.iloc[[0, -1]].iterrows()
            )
            lines.append(f"It scores {first}, and {last}.")
    method = " ".join(METHODS[name] for name in table["curve"].unique())
    return Extra("curves", table, " ".join(lines), method, _sections(results, table, notes))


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


def _by_training_signal(results: Results, notes: list[str]) -> Iterator[dict[str, Any]]:
    study = results.experiment
    folds = results.folds
    leader = study.listed[study.leader]
    table = study.data.windows.table
    if leader.trains_on is None:
        notes.append(f"{leader.name} needs no training.")
        return
    for share in progress(SHARES, "Less training signal", "share"):
        kept = [rows[_earliest(share, rows)] for rows in (table.loc[f.train] for f in folds)]
        seconds = np.mean([_labelled_seconds(rows) / rows["subject"].nunique() for rows in kept])
        place = {"curve": "calibration", "seconds": round(float(seconds), 1)}
        place["training_windows"] = float(np.mean([*map(len, kept)]))
        if share == 1:
            yield place | _main_figures(results)
            continue
        try:
            yield place | with_fewer_windows(results, leader, partial(_earliest, share))
        except EarnetError as error:
            notes.append(f"{share:.0%} of the training data was refused: {error}")


def _by_people(results: Results, notes: list[str]) -> Iterator[dict[str, Any]]:
    study = results.experiment
    leader = study.listed[study.leader]
    subjects = study.data.windows.table["subject"]
    most = min(subjects[fold.train].nunique() for fold in results.folds)
    if most < 2 or leader.trains_on is None or not study.split.tests_new_people:
        notes.append("A curve over people needs a method that is trained on several other people.")
        return
    for count in progress([2**k for k in range((most - 1).bit_length())], "Fewer people", "count"):
        try:
            figures = with_fewer_windows(results, leader, partial(_of_people, count, study.seed))
            yield {"curve": "people", "people": count} | figures
        except EarnetError as error:
            notes.append(f"Training on {count} of the people was refused: {error}")
    yield {"curve": "people", "people": most} | _main_figures(results)


def with_fewer_windows(results: Results, method: Method, picks: Picker) -> dict[str, Any]:
    """Score a method that learns only from the training rows of the mask that `picks` gives.

    There are no figures unless every fold can be trained: some folds alone are of other people.
    """
    study = results.experiment
    keeps_past = study.data.tiling is not None
    fewer = replace(method, trains_on=partial(_with_fewer_labels, method, picks, keeps_past))
    decisions = decisions_of(study, results.folds, fewer)
    is_whole = all(map(len, decisions))
    return figures_of(study, results.folds, decisions, results.metric) if is_whole else {}


def _of_people(count: int, seed: int, rows: pd.DataFrame) -> pd.Series:
    """Each fold draws its own people, and a larger count adds to those of a smaller one."""
    people = rows["subject"].unique()
    order = permutation(len(people), seed + int(np.sum(rows.index)))
    return rows["subject"].isin(people[order[:count]])


def _earliest(share: float, rows: pd.DataFrame) -> pd.Series:
    classes = rows.groupby(["subject", "class_index"])["class_index"]
    count = np.maximum(np.ceil(share * classes.transform("size")), FEWEST_WINDOWS)
    return (classes.cumcount() < count) & (rows["class_index"] >= 0)


def _with_fewer_labels(
    method: Method, picks: Picker, keeps_past: bool, training: Windows
) -> Windows | None:
    """With `keeps_past`, a person's other windows stay, unlabelled, for a decoder with memory."""
    kept = picks(training.table)
    is_drawn = kept.groupby(training.table["subject"]).transform("any")
    training = training.take(np.flatnonzero(is_drawn if keeps_past else kept))
    table = training.table
    kept = kept[table.index] & (table["class_index"] >= 0)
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


def _amount(point: pd.Series) -> str:
    if point["curve"] == "people":
        return "1 person" if point["people"] == 1 else f"{point['people']:.0f} people"
    seconds = point["seconds"]
    return f"{seconds:.3g} s" if seconds < 600 else f"{seconds / 60:.0f} min"


def _sections(results: Results, table: pd.DataFrame, notes: list[str]) -> Iterator[Section]:
    curves = dict([*table.groupby("curve", sort=False)])
    figure, all_axes = panels(1, len(curves), sharey=True)
    for axes, (curve, rows) in zip(all_axes, curves.items(), strict=True):
        amounts = rows["people" if curve == "people" else "seconds"].astype(float)
        draw_curve(axes, amounts, rows, results.metric)
        axes.set(xlabel=TITLES[curve], xscale="log")
        axes.set_xticks(amounts, [f"{amount:.4g}" for amount in amounts])
        axes.xaxis.set_minor_locator(NullLocator())
    shown = pd.DataFrame({"Varied": table["title"], "Amount": table.apply(_amount, axis=1)})
    text = (
        f"{results.method}, fitted again for each point, with its 95% interval. Less training "
        "signal keeps each training person's earliest windows of each class. No tested person is "
        "calibrated here."
    )
    yield Section(
        "Window length and training data",
        " ".join([text, *notes]),
        figure,
        shown.assign(**shown_scores(table, results.metric)),
        data=table,
    )
