"""`study.electrodes`: the held-out score of the best electrodes, for each number of them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.datamodule import StudyData
from earnet.data.splits import Fold
from earnet.data.windows import FeatureWindows, Windows, batch_rows
from earnet.evaluation.results import Results
from earnet.evaluation.section import Extra, Section
from earnet.io.cards.montage import SCHEMES
from earnet.report.charts import heat_map, panels
from earnet.study_base.design.devices import Devices
from earnet.study_base.design.probes import probe_for
from earnet.study_base.design.refit import decisions_of, draw_curve, figures_of, shown_scores
from earnet.study_base.design.search import AS_RECORDED, Design, Search
from earnet.support.console import progress
from earnet.support.errors import EarnetError
from earnet.tasks import task_of
from earnet.tasks.evidence import LEVEL

ENOUGH = 0.9  # of the best score's advantage over chance
MOST_WINDOWS, MOST_SECONDS = 4000, 40_000  # that a fold chooses from
METHOD = (
    "Within each training fold, electrodes were ranked by forward selection and a reference was "
    "chosen, by the cross-validated correlation of a ridge regression on simple features. The "
    "decoder was then fitted on the best electrodes of each number, and tested on held-out data."
)
Choices = list[dict[int, Design]]  # for each fold, by the number of electrodes


def check_electrodes(study: Any) -> None:
    """Refuse, before any work, what has no electrodes to choose from."""
    card = study.data.card
    leader = study.listed[study.leader]
    if isinstance(study.data.windows, FeatureWindows) or leader.channels != "ear":
        cause = f"{study.leader} does not read the ear's signal alone. Choose another method"
    elif len(card.ear) < 2:
        cause = "there is one ear channel. List more under ear"
    elif card.bipolar and _has_scheme(study.data):
        cause = "bipolar channels stand beside a reference made of others. Leave one of them out"
    else:
        return
    raise EarnetError(f"study.electrodes has nothing to choose: {cause}.")


def electrode_curve(results: Results) -> Extra:
    study = results.experiment
    folds = results.folds
    data, references = _unreferenced(study.data)
    choices = _choices(data, folds, references)
    decisions, refusals = _decisions(results, data, choices)
    rows = []
    decided = len(results.of(results.method))
    for count, by_fold in sorted(decisions.items()):
        if figures := figures_of(study, folds, by_fold, results.metric):
            chosen = Counter(fold[count] for fold in choices if count in fold)
            ((design, times),) = chosen.most_common(1)
            place = {"n": count, "channels": ", ".join(design.electrodes)}
            place |= {"reference": design.reference, "share_of_folds": times / chosen.total()}
            rows.append(place | figures | {"left_out": 1 - figures["decisions"] / decided})
    if not rows:
        raise EarnetError(f"study.electrodes could score no subset. {' '.join(refusals.values())}")
    table = pd.DataFrame(rows).dropna(subset="score")
    sections = _sections(results, table, choices, data.spec.ear, refusals)
    return Extra("electrodes", table, _answer(results, table), METHOD, sections)


def _has_scheme(data: StudyData) -> bool:
    return len(data.card.reference) == 1 and data.card.reference[0].lower() in SCHEMES


def _unreferenced(data: StudyData) -> tuple[StudyData, list[str]]:
    """Windows in which no channel needs the other electrodes, and the references to try.

    A card that asks for a scheme rules out the recording's own reference, often on the scalp.
    """
    if not _has_scheme(data):
        return data, [AS_RECORDED, *(() if data.card.bipolar else SCHEMES)]
    return data.without_reference(), list(dict.fromkeys([data.card.reference[0].lower(), *SCHEMES]))


def _choices(data: StudyData, folds: Sequence[Fold], references: list[str]) -> Choices:
    probe = probe_for(data)
    signals = data.windows.signals
    table = data.windows.table
    known: dict[int, Tensor] = {}
    for rows in batch_rows(signals):
        batch = torch.stack([signals[row] for row in rows])
        known |= zip(rows, probe.statistics(batch), strict=True)
    most = min(MOST_WINDOWS, round(MOST_SECONDS / data.spec.duration))
    target = task_of(data.spec).target
    choices = []
    for fold in progress(folds, "Choosing electrodes", "fold"):
        labelled = data.training_windows(fold).table.query("class_index >= 0")
        labelled = labelled.iloc[np.unique(np.linspace(0, len(labelled) - 1, most).astype(int))]
        is_mixed = table.loc[labelled.index].groupby("subject")[target].nunique().min() > 1
        training = Windows(labelled, [known[row] for row in labelled.index])
        choices.append(Search(probe, training, data.spec.ear, is_mixed).best_designs(references))
    return choices


def _decisions(
    results: Results, data: StudyData, choices: Choices
) -> tuple[dict[int, list[pd.DataFrame]], dict[int, str]]:
    """For each number of electrodes, each fold's decisions; or why the decoder refused it."""
    study = results.experiment
    table = data.windows.table
    decided = results.of(results.method)["window"]
    devices = Devices(study, data)
    users: dict[Design, list[int]] = defaultdict(list)
    for number, designs in enumerate(choices):
        for design in designs.values():
            users[design].append(number)
    decisions: dict[int, list[pd.DataFrame]] = defaultdict(lambda: [pd.DataFrame()] * len(choices))
    refusals = {}
    for design, numbers in progress(users.items(), "Scoring electrodes", "subset"):
        folds = [results.folds[number] for number in numbers]
        count = len(design.electrodes)
        used = np.concatenate([np.r_[fold.train, fold.test] for fold in folds])
        rows = np.flatnonzero(table["subject"].isin(table["subject"].iloc[used]))
        view, rows = devices.of(design, rows)
        folds = [
            Fold(f.name, *(np.flatnonzero(np.isin(rows, side)) for side in (f.train, tested)))
            for f in folds
            for tested in [np.intersect1d(f.test, decided)]
        ]
        variant = study.on_data(view)
        try:
            parts = decisions_of(variant, folds, variant.listed[study.leader])
        except EarnetError as error:
            refusals[count] = f"With {count} electrode(s): {error}"
            continue
        for number, part in zip(numbers, parts, strict=True):
            decisions[count][number] = part.set_axis(rows[part.index])
    accepted = {count: by_fold for count, by_fold in decisions.items() if count not in refusals}
    return accepted, refusals


def _answer(results: Results, table: pd.DataFrame) -> str:
    advantages = table["score"] - table["score_chance"]
    metric = results.metric
    if not table["p_score"].astype(float).min() < LEVEL / len(table):
        return (
            "No choice of electrodes is shown to be above chance. With Bonferroni's correction "
            f"for {len(table)} choices, that needs p < {LEVEL / len(table):.2g}."
        )
    few = table[advantages >= ENOUGH * advantages.max()].iloc[0]
    whole = table.iloc[-1]
    reference = AS_RECORDED if few["reference"] == AS_RECORDED else f"reference={few['reference']}"
    return (
        f"{few['n']} electrode(s) keep {ENOUGH:.0%} of the best advantage over chance: they score "
        f"{metric.show(few['score'])}, and all {whole['n']} {metric.show(whole['score'])}. "
        f"{few['share_of_folds']:.0%} of the folds chose {few['channels']} ({reference})."
    )


def _sections(
    results: Results,
    table: pd.DataFrame,
    choices: Choices,
    names: list[str],
    refusals: dict[int, str],
) -> Iterator[Section]:
    figure, (curve, picks) = panels(1, 2, max(3.0, 1.2 + 0.16 * len(names)))
    draw_curve(curve, table["n"], table, results.metric)
    curve.xaxis.get_major_locator().set_params(integer=True)
    shares = pd.DataFrame(
        {
            count: np.mean([np.isin(names, f[count].electrodes) for f in choices if count in f], 0)
            for count in table["n"]
        },
        names,
    )
    ranked = shares.loc[shares.mean(axis=1).sort_values(ascending=False, kind="stable").index]
    heat_map(picks, 100 * ranked, "Folds that chose it (%)", 18, cmap="Oranges", vmin=0, vmax=100)
    for axes in (curve, picks):
        axes.set(xlabel="Number of electrodes")
    shown = table[["n", "channels", "reference"]].set_axis(
        ["Electrodes", "Commonest choice", "Reference"], axis=1
    )
    shown["Folds that chose it"] = table["share_of_folds"].map("{:.0%}".format)
    lost = table["left_out"].where(table["left_out"] > 0)
    shown["Windows lost to dead electrodes"] = lost.map("{:.1%}".format, na_action="ignore")
    text = (
        "Each fold chose its electrodes and reference from its own training data, so a score is "
        "that of choosing this way, and not of the commonest choice. The band is the 95% interval, "
        "and the dotted line is chance. A channel as recorded also needs the recording's reference "
        f"electrode. {' '.join(refusals.values())}"
    )
    shown = shown.assign(**shown_scores(table, results.metric))
    data = table.join(shares.T.add_prefix("chosen_"), on="n")
    yield Section("Which electrodes, and how few", text.strip(), figure, shown, data=data)
