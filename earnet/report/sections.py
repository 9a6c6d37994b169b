"""Report sections that several studies share."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.statistics import spread
from earnet.report import charts
from earnet.report.charts import ACCENT, BASELINE, MUTED, REFERENCE, in_legend, panels, percent
from earnet.tasks.classes import by_class, confusion

MOST_POINTS = 2000


def by_subject(results: Results, methods: Sequence[str]) -> Section:
    """Those of `methods` that ran, and the leading method's gain over the baseline.

    For a single subject the section is empty, and the page leaves it out.
    """
    if results.headline["subject"].nunique() < 2:
        return Section("Gain by subject")
    method = results.method
    baseline = results.baseline
    metric = results.metric
    shown = [name for name in dict.fromkeys(methods) if name in results.methods]
    rows = results.headline[results.headline["method"].isin([*shown, method, baseline])]
    groups = rows.groupby(["subject", "method"], sort=False)
    scores = spread(pd.Series({key: metric.terms(decisions).score for key, decisions in groups}))
    scores = scores.rename_axis("subject")
    figure, (axes,) = panels(height=2.8)
    places = np.arange(len(scores))
    width = 0.8 / len(shown)
    others = iter([REFERENCE, MUTED, *(f"C{k}" for k in range(2, 2 + len(shown)))])
    for index, name in enumerate(shown):
        colour = {method: ACCENT, baseline: BASELINE}.get(name) or next(others)
        offset = width * (index + 0.5) - 0.4
        axes.bar(
            places + offset, metric.scale * scores[name], width, color=colour, label=in_legend(name)
        )
    charts.chance_line(axes, results.methods[baseline]["score_chance"], scale=metric.scale)
    axes.set_xticks(places, scores.index)
    lowest = min(0, 1.1 * metric.scale * scores.fillna(0).min(axis=None))
    axes.set(xlabel="Subject", ylabel=charts.axis_label(metric))
    axes.set_ylim(lowest, metric.axis_end and 1.02 * metric.scale * metric.axis_end)
    figure.legend(loc="outside right center")
    table = scores[shown].map(metric.show, na_action="ignore")
    if method != baseline:
        gains = (scores[method] - scores[baseline]).map(metric.show_gain, na_action="ignore")
        unit = metric.gain_unit and f" ({metric.gain_unit.strip()})"
        table[f"{method} minus {baseline}{unit}"] = gains
    return Section("Gain by subject", "", figure, table.reset_index())


def against_truth(results: Results) -> Iterator[Section]:
    """What the leading method and its baseline answered, against the targets."""
    methods = list(dict.fromkeys([results.method, results.baseline]))
    if not results.task.target_is_a_waveform:
        yield (_confusion if results.task.classes else _scatter)(results, methods)


def _confusion(results: Results, methods: list[str]) -> Section:
    answers = [results.of(name)[["label", "predicted"]] for name in methods]
    present = pd.unique(pd.concat(answers).to_numpy().ravel())
    classes = [name for name in dict.fromkeys([*results.task.classes, *present]) if name in present]
    height = min(4.6, 1.8 + 0.3 * len(classes))
    figure, all_axes = panels(1, len(methods), height)
    table = pd.DataFrame({"Class": classes})
    for axes, name, rows in zip(all_axes, methods, answers, strict=True):
        counts = confusion(rows["label"], rows["predicted"], classes)
        charts.confusion_matrix(axes, counts, classes)
        axes.set(title=name, ylabel="True")
        table["n"] = table.get("n", counts.sum(1))
        for measure, shares in zip(("sensitivity", "precision"), by_class(counts), strict=True):
            table[f"{name}: {measure}"] = pd.Series(shares).map(percent, na_action="ignore")
    text = (
        "Held-out decisions, shaded by their share of the row. Sensitivity is the share of a "
        "class's windows that were decoded as that class. Precision is the share of the decisions "
        "for a class that were right."
    )
    return Section("Confusion matrix", text, figure, table)


def _scatter(results: Results, methods: list[str]) -> Section:
    figure, all_axes = panels(1, len(methods), 3.4, sharex=True, sharey=True)
    for axes, name, colour in zip(all_axes, methods, (ACCENT, BASELINE), strict=False):
        rows = results.of(name)[:: 1 + len(results.of(name)) // MOST_POINTS]
        axes.scatter(rows["label"], rows["predicted"], s=8, alpha=0.5, linewidths=0, color=colour)
        axes.axline((rows["label"].mean(),) * 2, slope=1, color=MUTED, linewidth=1)
        axes.set(title=name, xlabel="Target", ylabel="Estimate")
    text = "Held-out windows. On the grey line, an estimate equals its target."
    return Section("Estimates against targets", text, figure)
