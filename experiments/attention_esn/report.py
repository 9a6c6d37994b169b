"""The figures and tables of the echo state network study."""

from collections.abc import Iterator

import pandas as pd

from earnet.decoders.contract import ON_SCALP
from earnet.evaluation.loop import FOLD_COLUMNS
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.statistics import paired_means, paired_t_test
from earnet.report import charts
from earnet.report.charts import ACCENT, MUTED, REFERENCE, in_legend, p_value, panels, percent
from earnet.report.sections import by_subject


def sections(results: Results) -> Iterator[Section]:
    yield _comparison(results)
    method = results.experiment.method
    yield by_subject(results, [results.experiment.baseline, method, method + ON_SCALP])
    yield _smoothing(results)
    yield _readout(results)
    searched = results.details["searched"]
    if len(searched):
        yield _maps(results, searched)
        if searched["units"].nunique() > 1:
            yield _cost(searched[searched["stage"] == "shape"])


def _comparison(results: Results) -> Section:
    method = results.experiment.method
    decisions = results.decisions
    table = pd.DataFrame({"Method": list(results.methods)})
    for count in sorted({1, decisions["smoothing"].max()}):
        means = paired_means(decisions[decisions["smoothing"] == count])[table["Method"]]
        tests = [paired_t_test(means[name], means[method], len(table) - 1) for name in means]
        table[f"{count} window(s)"] = [percent(means[name].mean()) for name in means]
        table[f"p at {count}"] = [
            "" if n == method else p_value(p) for n, p in zip(means, tests, strict=True)
        ]
    return Section(
        "Comparison of methods",
        f"Mean accuracy over {len(means)} {means.index.name}(s), with paired t-tests against "
        f"{method}, Bonferroni-corrected. The network and lda_memory remember earlier windows. "
        "The other methods do not, so judge them by the column that averages several windows.",
        table=table,
    )


def _smoothing(results: Results) -> Section:
    experiment = results.experiment
    accuracy = results.decisions.groupby(["method", "smoothing"], sort=False)["correct"].mean()
    figure, (axes,) = panels(height=3.4)
    for index, name in enumerate(results.methods):
        method = experiment.listed[name]
        colour = charts.colour_of(method.variant["method"], experiment.method, experiment.baseline)
        look = {
            "marker": "osv^D<>x"[index % 8],
            "markersize": 3,
            "linewidth": 1 if colour == MUTED else 2,
        }
        dashes = "--" if method.channels == "scalp" else "-"
        axes.plot(
            100 * accuracy[name], color=colour, linestyle=dashes, label=in_legend(name), **look
        )
    charts.chance_line(axes, results.methods[experiment.method]["chance"])
    seconds = experiment.data.spec.duration
    axes.set(xlabel=f"Windows of {seconds:g} s in the trailing mean", ylabel="Accuracy (%)")
    figure.legend(loc="outside right center", fontsize=8)
    return Section(
        "Accuracy by smoothing",
        "Smoothing delays the answer when the state changes. Where each file holds one class, the "
        "state never changes and that cost does not show.",
        figure,
    )


def _readout(results: Results) -> Section:
    traces = results.details["traces"]
    spec = results.experiment.data.spec
    recordings = traces["recording"].unique()[:2]
    figure, all_axes = panels(len(recordings), height=1.9 * len(recordings), sharey=True)
    for axes, recording in zip(all_axes, recordings, strict=True):
        trace = traces[traces["recording"] == recording]
        trace = trace[trace["fold"] == trace["fold"].iloc[0]]
        for onset in trace["onset_s"][trace["label"] == spec.classes[-1]]:
            axes.axvspan(onset, onset + spec.duration, color="#fdebd8", linewidth=0)
        axes.plot("onset_s", "raw", data=trace, color=REFERENCE, linewidth=0.6)
        axes.plot("onset_s", "smoothed", data=trace, color=ACCENT)
        axes.axhline(0, color=MUTED, linewidth=0.8)
        axes.set(title=recording, ylabel=f"Score of {spec.classes[-1]}")
    all_axes[-1].set(xlabel="Time (s)")
    return Section(
        "Readout over time",
        "The readout's score in the first held-out recordings, shaded where the class is "
        f"{spec.classes[-1]}. The red line is the score after the longest smoothing (a trailing "
        "mean).",
        figure,
    )


def _maps(results: Results, searched: pd.DataFrame) -> Section:
    planes = {"dynamics": ["leak", "radius"], "shape": ["connectivity", "units"]}
    stages = searched["stage"].unique()
    figure, all_axes = panels(1, len(stages), height=3.2)
    for axes, stage in zip(all_axes, stages, strict=True):
        cells = searched[searched["stage"] == stage]
        cells = cells.groupby([*planes[stage], "input_scale", "ridge"])["accuracy"].mean()
        best = 100 * cells.groupby(planes[stage]).max().unstack()
        charts.heat_map(axes, best, "Accuracy (%)", most_columns=10, origin="lower")
        axes.set(ylabel=planes[stage][0], xlabel=planes[stage][1])
    chosen = results.details["chosen"].drop(columns=FOLD_COLUMNS)
    chosen[["units", "connectivity"]] = [shapes[0] for shapes in chosen.pop("shapes")]
    data = (
        "validation accuracy within training data"
        if results.protocol == "strict"
        else "training accuracy"
    )
    fitted = percent(results.methods["esn"]["training_accuracy"])
    return Section(
        "Leak by radius, size by connectivity",
        f"Each cell is the mean {data}, for single reservoirs on the ear channels; blank cells "
        "were not tried. The table has the settings that the folds chose most often. The chosen "
        f"networks are right on {fitted} of their own training windows.",
        figure,
        charts.commonest(chosen),
    )


def _cost(shapes: pd.DataFrame) -> Section:
    figure, (axes,) = panels(height=2.6)
    for connectivity, rows in shapes.groupby("connectivity"):
        milliseconds = 1000 * rows.groupby("units")["seconds"].median()
        axes.plot(milliseconds, marker=".", label=f"{connectivity:g}")
    axes.set(xlabel="Units", ylabel="Time (ms)", ylim=(0, None))
    figure.legend(loc="outside right center", title="Connectivity")
    text = (
        "Median time to run and cross-validate one reservoir. In a large search, each reservoir "
        "runs on one core."
    )
    return Section("Cost by size", text, figure)
