"""Charts that any study can use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.cluster import hierarchy

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's label is a dollar
}
ACCENT, BASELINE, REFERENCE, MUTED = "#c2410c", "#2563eb", "#111827", "#a3acb9"


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any
) -> tuple[Figure, Any]:
    """A page-wide figure and its axes, flat."""
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def colour_of(name: str, method: str, baseline: str) -> str:
    return {baseline: BASELINE, method: ACCENT}.get(name, MUTED)


def chance_line(axes: Axes, chance: float, vertical: bool = False) -> None:
    line = axes.axvline if vertical else axes.axhline
    line(100 * chance, color=REFERENCE, linestyle=":", linewidth=1, label="chance")


def accuracy_bars(methods: Mapping[str, Mapping[str, float]], method: str, baseline: str) -> Figure:
    scores = pd.DataFrame(methods).T.sort_values("accuracy", kind="stable")
    accuracy, low, high = 100 * scores[["accuracy", "accuracy_low", "accuracy_high"]].to_numpy().T
    figure, (axes,) = panels(height=1 + 0.22 * len(scores))
    colours = [colour_of(name, method, baseline) for name in scores.index]
    axes.barh(scores.index, accuracy, xerr=[accuracy - low, high - accuracy], color=colours)
    chance_line(axes, methods[method]["chance"], vertical=True)
    axes.set(xlim=(0, 100), xlabel="Accuracy (%), with 95% interval; the dotted line is chance")
    axes.margins(y=0.02)
    return figure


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
