"""The page and the table of a comparison. A sweep's report is made of the same parts."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from earnet.evaluation.section import Section
from earnet.evaluation.sensor_measures import title_of
from earnet.io.text.writing import as_csv
from earnet.report.charts import ACCENT, MUTED, REFERENCE, axis_label, chance_line, p_value, panels
from earnet.report.comparing.pairing import column_of, compared, differences
from earnet.report.comparing.stored import StoredRun
from earnet.report.page import write_page
from earnet.report.references import in_words, methods_and_references
from earnet.support.files import write_text
from earnet.support.version import VERSION
from earnet.tasks import METRICS
from earnet.tasks.evidence import LEVEL

MOST_PANELS = 6
MOST_ROWS = 40
LONGEST_NAME = 40


def write_comparison(runs: Sequence[StoredRun], methods: Sequence[str], folder: Path) -> str:
    """Write `report.html` and `compare.csv`. Gives the text that the page begins with."""
    table = compared(runs, methods)
    write_text(folder / "compare.csv", as_csv(table))
    answer = "\n".join(_answer(table, runs[0].name))
    notices = [*cautions(runs, table)]
    write_page(
        folder,
        title="Runs side by side",
        subtitle=" · ".join(run.name for run in runs),
        answer=answer,
        sections=_sections(runs, table),
        simulated=bool(table["simulated"].any()),
        notices=notices,
    )
    simulated = ["These results are of simulated data."] if table["simulated"].any() else []
    return "\n".join([answer, *notices, *simulated])


def _sections(runs: Sequence[StoredRun], table: pd.DataFrame) -> Iterator[Section]:
    """Yield them, so that the figure is made in the page's style, in which a $ is a dollar."""
    yield gains(runs, table)
    yield _runs(runs)
    yield from methods_of(runs, table)


def cautions(runs: Sequence[StoredRun], table: pd.DataFrame) -> Iterator[str]:
    yield from differences(runs)
    for note, names in table[table["note"] != ""].groupby("note", sort=False)["run"]:
        yield f"{', '.join(names.unique()[:8])}{'...' if names.nunique() > 8 else ''}: {note}"


def gains(runs: Sequence[StoredRun], table: pd.DataFrame) -> Section:
    """Each run's score beside its subjects', and its gain over the first run."""
    by_name = {run.name: run for run in runs}
    groups = [rows[:MOST_ROWS] for _, rows in table.groupby(["against", "metric"], sort=False)]
    heights = [0.9 + 0.3 * len(rows) for rows in groups[:MOST_PANELS]]
    figure, all_axes = panels(len(heights), 2, sum(heights), height_ratios=heights, sharey="row")
    for rows, (left, right) in zip(groups, all_axes.reshape(-1, 2), strict=False):
        first = next(rows.itertuples())
        metric = METRICS.get(first.metric)
        places = np.arange(len(rows))
        scale, label = (metric.scale, axis_label(metric)) if metric else (1, title_of(first.method))
        subjects = pd.DataFrame(
            [
                by_name[row.run].scores(row.method, column_of(row.metric))
                for row in rows.itertuples()
            ]
        )
        for _, scores in subjects.items():  # a line joins one person's scores, where they pair
            is_paired = rows["gain"].notna().to_numpy() & (len(rows) == 2)
            left.plot(scale * scores[is_paired], places[is_paired], color=MUTED, linewidth=0.5)
            left.scatter(scale * scores, places, 9, MUTED, linewidths=0)
        draw_intervals(left, places, rows, "score", scale)
        draw_intervals(
            right, places, rows[rows["run"] != runs[0].name].reindex(rows.index), "gain", scale
        )
        chance = rows["score_chance"].astype(float).mean()
        chance_line(left, None if np.isnan(chance) else chance, vertical=True, scale=scale)
        right.axvline(0, color=REFERENCE, linewidth=0.8)
        names = [
            row.run[-LONGEST_NAME:] + (f" ({row.method})" if metric else "")
            for row in rows.itertuples()
        ]
        left.set_yticks(places, names)
        left.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
        right.set(xlabel=f"Gain over {runs[0].name[-LONGEST_NAME:]}")
    text = (
        "Bars are 95% intervals, and small dots are subjects. A gain is the mean over the subjects "
        "that both runs have. Its p-value is corrected for all the gains of the table, and its "
        "interval is not."
    )
    return Section("Scores and gains", text, figure, _shown(table, runs[0].name), data=table)


def methods_of(runs: Sequence[StoredRun], table: pd.DataFrame) -> list[Section]:
    what = "mean over the ear channels" if runs[0].is_signal_check else "held-out score"
    sets = in_words([*dict.fromkeys(str(run.metrics["dataset"]) for run in runs)])
    return methods_and_references(
        f"Each of {len(runs)} runs on {sets} gave each subject's {what}. Each was compared with "
        f"the first ({runs[0].name}) by a two-sided t-test, paired by subject, and the "
        f"{table['p_gain'].count()} p-value(s) were corrected together (Holm 1979). The gains have "
        f"Student's 95% intervals. The comparison used earnet {VERSION}; each run's own report has "
        "its methods."
    )


def draw_intervals(
    axes: Axes, places: np.ndarray, rows: pd.DataFrame, key: str, scale: float
) -> None:
    """Draw each row's `key` and its interval, times `scale`, at the heights `places`, `(rows,)`."""
    middle, low, high = (scale * rows[key + end].astype(float) for end in ("", "_low", "_high"))
    axes.hlines(places, low, high, ACCENT)
    axes.scatter(middle, places, 30, ACCENT, zorder=3)


def _number(row: Any, key: str) -> str:
    value = getattr(row, key)
    metric = METRICS.get(row.metric)
    if pd.isna(value):
        return ""
    if key.startswith("gain"):
        return metric.show_gain(value) if metric else f"{value:+.3g}"
    return metric.show(value) if metric else f"{value:.3g}"


def _span(row: Any, key: str) -> str:
    return " to ".join(filter(None, (_number(row, key + end) for end in ("_low", "_high"))))


def _shown(table: pd.DataFrame, first: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Run": row.run,
            "Method" if row.metric else "Measure": row.method
            if row.metric
            else title_of(row.method),
            "Score": _number(row, "score"),
            "95% interval": _span(row, "score"),
            "Pairs": "" if pd.isna(row.pairs) else f"{row.pairs:.0f}",
            "Gain": "" if row.run == first else _number(row, "gain"),
            "Its 95% interval": _span(row, "gain"),
            "p, corrected": p_value(row.p_gain),
        }
        for row in table.itertuples()
    )


def _answer(table: pd.DataFrame, first: str) -> Iterator[str]:
    others = table[table["run"] != first]
    clear = others["p_gain"] < LEVEL
    tested = others["p_gain"].count()
    if not tested:
        yield f"No run can be tested against {first}."
    else:
        yield f"{clear.sum()} of {tested} comparison(s) with {first} show a clear difference."
    is_short = len(others) <= 12
    for row in others[others["gain"].notna() & (clear | is_short)].itertuples():
        name, unit = (
            (row.method, METRICS[row.metric].gain_unit)
            if row.metric
            else (title_of(row.method), "")
        )
        sure = f" (95% interval {_span(row, 'gain')}, corrected p {p_value(row.p_gain)})"
        yield (
            f"{row.run}, {name}: {_number(row, 'score')}, which is {_number(row, 'gain')}{unit} "
            f"over {row.pairs:.0f} subject(s){sure if pd.notna(row.p_gain) else ''}."
        )


def _runs(runs: Sequence[StoredRun]) -> Section:
    rows = [
        {"Run": run.name, "Data": run.metrics["dataset"], "Split": run.metrics.get("split")}
        | {"Subjects": run.subjects["subject"].nunique()}
        | {"Cautions": ", ".join(caution["kind"] for caution in run.metrics.get("cautions", []))}
        for run in runs
    ]
    return Section("The runs", table=pd.DataFrame(rows).fillna(""))
