"""The figures and tables of the filter-bank CSP study."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from earnet.decoders.contract import ON_SCALP
from earnet.evaluation.loop import FOLD_COLUMNS
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.statistics import spread
from earnet.report import charts
from earnet.report.charts import ACCENT, BASELINE, REFERENCE, in_legend, panels
from earnet.report.sections import by_subject

COLOURS = {"fbcsp": ACCENT, "fbcsp_scalp": REFERENCE}


def sections(results: Results) -> Iterator[Section]:
    method = results.experiment.method
    yield by_subject(results, [results.experiment.baseline, method, method + ON_SCALP])
    yield _bands(results.details["chosen"])
    yield _patterns(results.details["patterns"])
    yield _samples(results)
    if not results.decisions["headline"].all():
        yield _few_shots(results)
    yield _cost(results)
    trials = results.experiment.data.windows.table.drop_duplicates("cue")
    if np.isfinite(trials["reaction_s"]).any():
        yield _reaction_times(trials[np.isfinite(trials["reaction_s"])])


def _bands(chosen: pd.DataFrame) -> Section:
    methods = chosen["method"].unique()
    figure, all_axes = panels(1, len(methods), height=2.8, sharey=True)
    for axes, method in zip(all_axes, methods, strict=True):
        by_band = chosen[chosen["method"] == method].groupby("band", sort=False)
        shares = 100 * by_band[["used", "first"]].mean()
        axes.bar(shares.index, shares["used"], color=charts.MUTED, label="among the chosen")
        axes.bar(shares.index, shares["first"], color=ACCENT, label="most informative")
        axes.set(title=method, xlabel="Band (Hz)", ylim=(0, 100))
        axes.tick_params(axis="x", labelsize=7.5)
    all_axes[0].set(ylabel="Folds (%)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return Section(
        "Chosen bands",
        "The bars show how often each band held a feature that was chosen, by mutual information "
        "on training data. The table has the settings that the folds chose most often.",
        figure,
        charts.commonest(chosen[chosen["first"]][["method", "pairs", "k", "relative"]]),
    )


def _patterns(patterns: pd.DataFrame) -> Section:
    first = patterns.drop_duplicates(["method", "subject", "channel"])
    first = first[first["subject"].isin(first["subject"].unique()[:12])]
    first = first.assign(row=first["subject"] + ": " + first["band"] + " Hz")
    tables = {
        method: spread(rows.set_index(["row", "channel"])["weight"])
        for method, rows in first.groupby("method", sort=False)
    }
    widths = [6 + table.shape[1] for table in tables.values()]
    height = 1.4 + 0.22 * first["subject"].nunique()
    figure, all_axes = panels(1, len(tables), height, width_ratios=widths)
    for axes, (method, table) in zip(all_axes, tables.items(), strict=True):
        charts.heat_map(axes, table, "Weight", cmap="RdBu_r", vmin=-1, vmax=1)
        axes.set(title=method)
        axes.tick_params(axis="x", rotation=90, labelsize=7)
    return Section(
        "Spatial patterns",
        "How the source of the most informative feature shows in each channel, in the first fold "
        "that tests each subject (at most 12). A pattern's sign is arbitrary.",
        figure,
    )


def _samples(results: Results) -> Section:
    samples = results.details["samples"]
    ear = results.experiment.data.spec.ear
    samples = samples[samples["fold_number"] == 0]
    figure, (before, after) = panels(1, 2, height=3.6)
    for index, (label, rows) in enumerate(samples.groupby("label")):
        colour = (BASELINE, ACCENT)[index] if index < 2 else f"C{index}"
        look = {"s": 5, "alpha": 0.5, "linewidths": 0, "color": colour}
        before.scatter(rows["first"], rows["last"], label=in_legend(label), **look)
        after.scatter(rows["csp_1"], rows["csp_2"], **look)
    before.set(title="Before CSP", xlabel=f"{ear[0]} (µV)", ylabel=f"{ear[-1]} (µV)")
    after.set(title="After CSP", xlabel="The best filter", ylabel="The other of its pair")
    figure.legend(loc="outside right center", markerscale=3)
    return Section(
        "Samples before and after CSP",
        f"Held-out samples of the first fold, in its best band, {samples['band'].iloc[0]} Hz.",
        figure,
        shows_signal=True,
    )


def _few_shots(results: Results) -> Section:
    decisions = results.decisions[results.decisions["method"].isin(COLOURS)]
    counts = sorted(set(decisions["training_windows"]) - {0})
    figure, (axes,) = panels(height=2.8)
    for method, rows in decisions.groupby("method", sort=False):
        accuracy = rows.groupby("training_windows")["correct"].mean().reindex([*counts, 0])
        axes.plot(100 * accuracy.to_numpy(), marker="o", color=COLOURS[str(method)], label=method)
    charts.chance_line(axes, results.methods["fbcsp"]["chance"])
    axes.set_xticks(range(len(counts) + 1), [*map(str, counts), "all"])
    axes.set(xlabel="Training windows of each class", ylabel="Accuracy (%)")
    figure.legend(loc="outside right center")
    return Section(
        "Accuracy by number of training trials",
        "Each point was trained on the first windows of each class, with 2 pairs of CSP filters "
        "and k = 4 features; only 'all' searches settings. A fold with too few windows is missing "
        "from the larger counts.",
        figure,
    )


def _cost(results: Results) -> Section:
    cost = results.details["cost"].drop(columns=FOLD_COLUMNS).groupby("method", sort=False).median()
    cost["in all"] = cost[["filtering", "CSP and variance", "SVM"]].sum(axis=1)
    cost.insert(3, "kB in float32", cost["stored numbers"] * 4 / 1000)
    return Section(
        "Size and operations",
        "Medians over folds. The last four columns are multiply-adds for one decision on "
        f"{results.experiment.data.spec.duration:g} s, on a chip that filters continuously and "
        "only the chosen bands. They are counted, not measured on hardware.",
        table=cost.map(lambda n: f"{n:,.1f}".removesuffix(".0")).reset_index(),
    )


def _reaction_times(trials: pd.DataFrame) -> Section:
    figure, (over_time, spread) = panels(1, 2, height=2.8, width_ratios=[3, 1], sharey=True)
    milliseconds = 1000 * trials["reaction_s"]
    order = trials.groupby("subject").cumcount() + 1
    for kept, look in ((True, {"color": REFERENCE}), (False, {"color": ACCENT, "marker": "x"})):
        shown = (trials["class_index"] >= 0) == kept
        over_time.scatter(order[shown], milliseconds[shown], s=12, **look)
    spread.hist(milliseconds, 30, orientation="horizontal", color=charts.MUTED)
    over_time.set(xlabel="Trial", ylabel="Reaction time (ms)")
    spread.set(xlabel="Trials")
    return Section(
        "Reaction times", "All subjects. Crosses are false starts and lapses, left out.", figure
    )
