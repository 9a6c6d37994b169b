"""The figures of the network that learns its bands."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.report.charts import ACCENT, BASELINE, MUTED, panels
from earnet.report.sections import by_subject


def sections(results: Results) -> Iterator[Section]:
    yield by_subject(results, [results.experiment.baseline, "fbcsp", results.experiment.method])
    if "responses" in results.details:
        yield _responses(results.details["responses"], results.details["edges"])
    if "losses" in results.details:
        yield _losses(results.details["losses"])


def _responses(responses: pd.DataFrame, edges: pd.DataFrame) -> Section:
    figure, (first, all_folds) = panels(2, height=4.6, sharex=True)
    for at, curves in responses[responses["fold_number"] == 0].groupby("at"):
        for band in range(len(edges[edges["fold_number"] == 0])):
            look = {"color": f"C{band % 10}"} if at == "end" else {"color": MUTED, "linestyle": ":"}
            first.plot(curves["hertz"], curves[band], **look)
    colours = [f"C{band % 10}" for band in edges.groupby("fold_number").cumcount()]
    offsets = 0.25 * (edges.groupby("fold_number").cumcount() % 2)
    all_folds.hlines(edges["fold_number"] + 1 + offsets, edges["low"], edges["high"], colours)
    all_folds.yaxis.get_major_locator().set_params(integer=True)
    first.set(ylabel="Gain in fold 1")
    all_folds.set(xlabel="Frequency (Hz)", ylabel="Fold")
    moved = np.abs(edges[["low", "high"]].to_numpy() - edges[["from low", "from high"]].to_numpy())
    return Section(
        "Learned responses",
        f"The filters of each fold's first ear network; dotted, where they started. Edges "
        f"moved by {moved.mean():.2f} Hz on average and {moved.max():.2f} Hz at most.",
        figure,
    )


def _losses(losses: pd.DataFrame) -> Section:
    figure, all_axes = panels(1, 2, height=2.8, sharey=True)
    kept = losses.loc[losses.groupby(["fold_number", "member"])["validation"].idxmin()]
    for axes, part, colour in zip(
        all_axes, ("training", "validation"), (BASELINE, ACCENT), strict=True
    ):
        for _, curve in losses.groupby(["fold_number", "member"]):
            axes.plot(curve["epoch"], curve[part], color=colour, alpha=0.4, linewidth=1)
        axes.set(title=part.capitalize(), xlabel="Epoch")
    all_axes[1].scatter(kept["epoch"], kept["validation"], s=14, color="black", zorder=3)
    all_axes[0].set(ylabel="Cross-entropy", ylim=(0, None))
    return Section(
        "Loss curves",
        "A line for each ear network. Each validates on another quarter of the training groups, "
        f"and dots mark the weights kept. In {(kept['epoch'] == 0).sum()} of {len(kept)} "
        "network(s) training did not improve on the start.",
        figure,
    )
