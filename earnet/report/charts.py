"""Charts that any study can use."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # each part loads at its first use, which speeds up the start
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from earnet.tasks.task import Metric

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's label is a dollar
    "svg.fonttype": "none",  # text stays text, for a drawing program
    "svg.hashsalt": "earnet",
}
ACCENT, BASELINE, REFERENCE, MUTED = "#c2410c", "#2563eb", "#111827", "#a3acb9"
MOST_COUNTED = 12  # classes whose confusion matrix has room for its counts


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any
) -> tuple[Figure, Any]:
    """A page-wide figure and its axes, flat."""
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def in_legend(name: object) -> str:
    """Give a user's text as a label. Matplotlib would leave out one that starts with `_`."""
    return re.sub("^_", "\u200b_", str(name))


def colour_of(name: str, method: str, baseline: str) -> str:
    return {baseline: BASELINE, method: ACCENT}.get(name, MUTED)


def chance_line(
    axes: Axes, chance: float | None, vertical: bool = False, scale: float = 100
) -> None:
    if chance is not None:
        line = axes.axvline if vertical else axes.axhline
        line(scale * chance, color=REFERENCE, linestyle=":", linewidth=1, label="chance")


def axis_label(metric: Metric) -> str:
    return metric.title + (metric.unit and f" ({metric.unit})")


def score_bars(
    methods: Mapping[str, Mapping[str, float]], metric: Metric, method: str, baseline: str
) -> Figure:
    table = pd.DataFrame(methods).loc[["score", "score_low", "score_high"]].astype(float).T
    table = metric.scale * table.sort_values("score", kind="stable")
    score, low, high = table.to_numpy().T
    figure, (axes,) = panels(height=1 + 0.22 * len(table))
    colours = [colour_of(name, method, baseline) for name in table.index]
    axes.barh(table.index, score, xerr=np.abs([score - low, high - score]), color=colours)
    chance_line(axes, methods[method]["score_chance"], vertical=True, scale=metric.scale)
    axes.set_xlim(np.nanmin([0, *low]), metric.axis_end and metric.scale * metric.axis_end)
    axes.set_xlabel(f"{axis_label(metric)}, with 95% interval; the dotted line is chance")
    axes.margins(y=0.02)
    return figure


def confusion_matrix(axes: Axes, counts: np.ndarray, classes: Sequence[str]) -> None:
    """Draw `counts`, `(true class, predicted class)`, shaded by their share of the row."""
    shares = counts / counts.sum(1, keepdims=True).clip(min=1)
    axes.imshow(shares, "Blues", vmin=0, vmax=1)
    for (i, j), count in np.ndenumerate(counts) if len(classes) <= MOST_COUNTED else []:
        colour = "white" if shares[i, j] > 0.6 else REFERENCE
        axes.text(j, i, str(count), ha="center", va="center", color=colour, size=8)
    names = [name[:24] for name in classes]
    size = min(9, 200 / len(classes))
    axes.set_xticks(range(len(names)), names, size=size, rotation=90 * (len("".join(names)) > 20))
    axes.set_yticks(range(len(names)), names, size=size)
    axes.set(xlabel="Predicted")


def heat_map(
    axes: Axes, table: pd.DataFrame, label: str, most_columns: int = 60, **options: Any
) -> None:
    image = axes.imshow(table.to_numpy(float), aspect="auto", interpolation="nearest", **options)
    for axis, names, room in (
        (axes.xaxis, table.columns, most_columns),
        (axes.yaxis, table.index, 36),
    ):
        shown = np.arange(0, len(names), -(-len(names) // room))
        axis.set_ticks(shown, [f"{n:g}" if isinstance(n, float) else str(n) for n in names[shown]])
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.01)


def clustered_map(figure: Any, table: pd.DataFrame, label: str) -> None:
    """A heat map whose rows and columns are ordered by average-linkage dendrograms."""
    (corner, top), (left, axes) = figure.subplots(2, 2, width_ratios=[1, 12], height_ratios=[1, 5])
    hierarchy = scipy.cluster.hierarchy
    order = []
    for tree, values, side in ((left, table, "left"), (top, table.T, "top")):
        leaves = list(range(len(values)))
        if len(values.drop_duplicates()) > 1:
            links = hierarchy.linkage(values.to_numpy(), "average")
            leaves = hierarchy.dendrogram(
                links, ax=tree, orientation=side, no_labels=True, link_color_func=lambda _: MUTED
            )["leaves"]
        order.append(leaves)
    for tree in (corner, top, left):
        tree.set_axis_off()
    heat_map(axes, table.iloc[order[0], order[1]], label, origin="lower")
    axes.tick_params(labelsize=6.5)
    axes.tick_params(axis="x", rotation=90)


def commonest(choices: pd.DataFrame) -> pd.DataFrame:
    """The rows that most folds chose, with their counts."""
    counts = choices.value_counts().rename("folds").reset_index().head(8)
    return counts.map(lambda cell: f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else cell)


def percent(share: float) -> str:
    return f"{100 * share:.1f}%"


def interval(scores: Mapping[str, float]) -> str:
    return f"{100 * scores['accuracy_low']:.1f}-{percent(scores['accuracy_high'])}"


def p_value(p: float | None) -> str:
    return "" if p is None or np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}"
