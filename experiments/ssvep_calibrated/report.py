"""The figures and tables of the calibrated SSVEP study."""

from collections.abc import Iterator

import pandas as pd

from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.ssvep.detectors import MEMBERS
from earnet.report import charts
from earnet.report.charts import p_value, panels, percent
from earnet.report.sections import by_subject

from ..ssvep_ecr.report import by_window

DYNAMIC = "_dynamic"


def sections(results: Results) -> Iterator[Section]:
    yield _ranking(results)
    yield by_subject(results, ["ear", results.experiment.method, "scalp"])
    yield by_window(results, [name for name in MEMBERS if name != "ear"])
    if "calibration" in results.details:
        yield _calibration(results)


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
        "The paired t-tests are against ear, and uncorrected; that by trial speaks of "
        f"these subjects only. A {DYNAMIC} method stops once it is sure, and its ITR counts the "
        "time used. The last column is the method's mean share of auto's weight.",
        table=pd.DataFrame(rows),
    )


def _calibration(results: Results) -> Section:
    accuracy = results.details["calibration"].groupby(["method", "trials"], sort=False)["correct"]
    accuracy = accuracy.mean().unstack().sort_index(axis=1)
    text = "The group's decoder, updated with each person's first trials, on their later ones."
    if not results.experiment.split.spans_subjects:
        accuracy["all"] = [results.methods[name]["accuracy"] for name in accuracy.index]
        text = "Trained on the first trials of each class."
    figure, (axes,) = panels(height=3)
    for index, (name, row) in enumerate(accuracy.iterrows()):
        colour = charts.colour_of(name, "auto", "ear")
        axes.plot(100 * row.to_numpy(), marker="osD^v"[index], color=colour, label=name)
    charts.chance_line(axes, results.methods["ear"]["chance"])
    axes.set_xticks(range(accuracy.shape[1]), accuracy.columns)
    axes.set(xlabel="Calibration trials of each class", ylabel="Accuracy (%)")
    figure.legend(loc="outside right center")
    return Section(
        "Accuracy by calibration trials",
        f"{text} Plain CCA, ear, needs none.",
        figure,
        accuracy.map(percent).rename_axis(columns=None).reset_index(),
    )
