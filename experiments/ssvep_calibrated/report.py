"""The figures and tables of the calibrated SSVEP study."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import pandas as pd

from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.ssvep.detectors import MEMBERS
from earnet.report import charts
from earnet.report.charts import p_value, panels, percent
from earnet.report.sections import by_subject
from earnet.study_base.design.curves import with_fewer_windows
from earnet.study_base.design.refit import draw_curve, shown_scores
from earnet.support.errors import EarnetError

from ..ssvep_ecr.report import by_window

DYNAMIC = "_dynamic"


def sections(results: Results) -> Iterator[Section]:
    yield _ranking(results)
    yield by_subject(results, ["ear", results.experiment.method, "scalp"])
    yield by_window(results, [name for name in MEMBERS if name != "ear"])


def _ranking(results: Results) -> Section:
    rows = []
    shares = results.details["members"].groupby("member")["share"].mean()
    for name, scores in sorted(results.methods.items(), key=lambda item: -item[1]["accuracy"]):
        rows.append(
            {
                "Method": name,
                "Accuracy": percent(scores["accuracy"]),
                "95% interval": charts.interval(scores),
                "Seconds": f"{scores['used_s']:.2f}",
                "ITR (bit/min)": f"{scores['itr_bits_per_min']:.1f}",
                "p by subject": p_value(scores["p_gain"]),
                "p by trial": p_value(scores["p_gain_blocks"]),
                "In auto": f"{shares[name]:.0%}" if name in shares else "",
            }
        )
    return Section(
        "Ranking",
        "Each method is compared with ear (plain CCA on the ear channels) by paired t-tests, "
        "uncorrected for the number of methods. The p by trial holds for these subjects only, and "
        f"not for new people. A {DYNAMIC} method ends a trial once it is confident, and its ITR "
        "counts only the time used. The method auto blends the others, and the last column is "
        "each method's mean weight in that blend.",
        table=pd.DataFrame(rows),
    )


def by_training_trials(results: Results, method: Method, counts: Sequence[int]) -> Section:
    """Score a method that learns from only the first few trials of each class."""
    table = results.experiment.data.windows.table
    trained = [table.loc[fold.train].query("class_index >= 0") for fold in results.folds]
    most = min(rows["class_index"].value_counts().min() for rows in trained)
    points = []
    for count in (count for count in counts if count < most):
        with suppress(EarnetError):  # too few trials in all
            figures = with_fewer_windows(results, method, partial(_first_trials, count))
            points += [{"trials": str(count)} | figures] if figures else []
    title = "Accuracy by calibration trials"
    if not points:
        return Section(title)
    curve = pd.DataFrame([*points, {"trials": "all"} | results.methods[method.name]])
    figure, (axes,) = panels(height=3)
    draw_curve(axes, curve["trials"], curve, results.metric)
    axes.set(xlabel="Training trials of each class")
    plain = results.metric.show(results.methods["ear"]["score"])
    text = (
        f"The curve shows {method.name}, trained on each person's first trials of each class, "
        "with its 95% interval. Plain CCA on the ear channels (the method ear) needs no training "
        f"trials and scores {plain}."
    )
    shown = {"Trials": curve["trials"], **shown_scores(curve, results.metric)}
    return Section(title, text, figure, pd.DataFrame(shown))


def _first_trials(count: int, rows: pd.DataFrame) -> pd.Series:
    return (rows.groupby(["subject", "class_index"]).cumcount() < count) & (
        rows["class_index"] >= 0
    )
