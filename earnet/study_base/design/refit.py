"""Fit and score a study's leading method again, on other windows or with fewer labels."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from earnet.data.splits import Fold
from earnet.evaluation.comparison import Comparison
from earnet.evaluation.fitting import with_each_fit
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.loop import described
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.report.charts import ACCENT, axis_label, chance_line
from earnet.tasks.evidence import against_chance, over_subjects
from earnet.tasks.task import Metric


def decisions_of(study: Comparison, folds: Sequence[Fold], method: Method) -> list[pd.DataFrame]:
    """Each fold's held-out decisions; none for a fold that cannot be trained."""

    def decided(run: FoldRun) -> pd.DataFrame:
        return run.decisions if len(run.held_out) else pd.DataFrame()

    return with_each_fit(study, "strict", folds, [method], decided)


def figures_of(
    study: Comparison, folds: Sequence[Fold], decisions: Sequence[pd.DataFrame], metric: Metric
) -> dict[str, Any]:
    """The pooled score and its intervals, by the keys of metrics.json; none without a decision."""
    if not any(map(len, decisions)):
        return {}
    rows = Results(study, "strict", described(study, folds, decisions), {}, folds=folds).headline
    return against_chance(metric, rows) | over_subjects(metric, rows) | {"decisions": len(rows)}


def draw_curve(axes: Axes, x: pd.Series, table: pd.DataFrame, metric: Metric) -> None:
    score, low, high = (
        metric.scale * table[key].astype(float) for key in ("score", "score_low", "score_high")
    )
    axes.fill_between(x, low, high, color=ACCENT, alpha=0.15, linewidth=0)
    axes.plot(x, score, color=ACCENT, marker="o", markersize=4)
    chance_line(axes, table["score_chance"].astype(float).mean(), scale=metric.scale)
    axes.set(ylabel=axis_label(metric))


def shown_scores(table: pd.DataFrame, metric: Metric) -> dict[str, list[str]]:
    """The columns that a report's table gives the scores of `figures_of`."""
    rows = [*table.itertuples()]
    return {
        metric.title: [metric.show(row.score) for row in rows],
        "95% interval": [metric.show_span(row.score_low, row.score_high) for row in rows],
    }
