"""The figures and tables of the workload study."""

from collections.abc import Iterator, Sequence

import pandas as pd

from earnet.evaluation.loop import FOLD_COLUMNS
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.statistics import paired_means, repeated_measures, wilcoxon
from earnet.features.bank import FAMILIES, all_names
from earnet.models.classical.panel import AVERAGED, CLASSIFIERS
from earnet.report import charts
from earnet.report.charts import ACCENT, MUTED, REFERENCE, in_legend, p_value, panels, percent
from earnet.report.sections import by_subject


def sections(results: Results) -> Iterator[Section]:
    experiment = results.experiment
    yield by_subject(results, [experiment.baseline, experiment.method])
    yield _features(results)
    yield _classifiers(results)
    if results.decisions["smoothing"].nunique() > 1:
        yield _over_time(results)
        yield from _runs(results)
    if "auto_shared" in results.methods:
        yield _shared(results)


def inflation(real: Sequence[Results], shuffled: Sequence[Results]) -> Section:
    rows = []
    for labels, (strict, paper) in {"as given": real, "shuffled by block": shuffled}.items():
        before, after = (_by_smoothing(results) for results in (strict, paper))
        for count in before.index:
            row = {"Labels": labels, "Decisions averaged": count}
            row |= {"strict": percent(before[count]), "paper": percent(after[count])}
            rows.append(row | {"Inflation (points)": f"{100 * (after - before)[count]:+.1f}"})
    return Section(
        "What the paper's protocol adds",
        f"Accuracy of {real[0].experiment.method}. Under protocol=paper, "
        f"{real[0].experiment.paper_protocol} Shuffled labels are null data: protocol=strict "
        "should score chance on them, give or take the luck of one shuffle.",
        table=pd.DataFrame(rows),
    )


def _by_smoothing(results: Results) -> pd.Series:
    decisions = results.decisions[results.decisions["method"] == results.experiment.method]
    return decisions.groupby("smoothing")["correct"].mean()


def _features(results: Results) -> Section:
    chosen = results.details["chosen"]
    ear = results.experiment.data.spec.ear
    chosen = chosen.assign(channel=[ear[index] for index in chosen["channel"]])
    table = charts.commonest(chosen[["channel", "feature"]])
    if not chosen["feature"].isin(all_names()).all():
        return Section("Features chosen", "The features that folds chose most.", table=table)
    shares = pd.crosstab(chosen["feature"].str[:2], chosen["channel"]) / len(chosen)
    shares = shares.reindex(list(FAMILIES), fill_value=0)
    shares = 100 * shares.loc[shares.sum(axis=1).sort_values(kind="stable").index]
    names = [f"{FAMILIES[code]} ({code})" for code in shares.index]
    figure, (axes,) = panels(height=4.2)
    for channel in shares:
        left = (shares.cumsum(axis=1) - shares)[channel]
        axes.barh(names, shares[channel], left=left, label=in_legend(channel))
    in_bank = 100 * pd.Series(all_names()).str[:2].value_counts(normalize=True)
    axes.plot(in_bank[shares.index], names, "|", color=REFERENCE, label="share of the bank")
    axes.set(xlabel="Share of the chosen features (%)")
    axes.margins(y=0.01)
    figure.legend(loc="outside right center")
    return Section(
        "Families chosen",
        "Each bar is a feature family's share of the features chosen over all folds. A large "
        "family is often chosen by luck alone, so compare its bar with the tick, which marks the "
        "family's share of the whole feature bank. The table has the features chosen most often.",
        figure,
        table,
    )


def _classifiers(results: Results) -> Section:
    means = paired_means(results.headline)
    six = means[[name for name in CLASSIFIERS if name in means]]
    best = six.rank(axis=1).mean().idxmax()
    picked = results.details["choices"].drop(columns=FOLD_COLUMNS)["classifier"].value_counts()
    accuracy = results.decisions.groupby(["method", "smoothing"])["correct"].mean().unstack()
    table = accuracy.loc[list(means)].map(percent)
    table = table.rename(columns={1: "Single windows", AVERAGED: f"Mean of {AVERAGED}"})
    table["Chosen by auto"] = picked.reindex(six.columns, fill_value=0).astype(str)
    tests = {n: min(wilcoxon(six[n], six[best]) * (six.shape[1] - 1), 1) for n in six if n != best}
    table[f"p against {best}"] = pd.Series({n: p_value(p) for n, p in tests.items()}, dtype=str)
    figure, (axes,) = panels(height=2.8)
    axes.boxplot(100 * six.to_numpy(), medianprops={"color": ACCENT})
    axes.set_xticks(range(1, 1 + six.shape[1]), six.columns)
    axes.set(ylabel=f"Accuracy by {means.index.name} (%)")
    return Section(
        "Classifiers compared",
        f"{_verdict(six)} The table's p-values compare each classifier with the one of best mean "
        "rank, by Wilcoxon's test with Bonferroni's correction.",
        figure,
        table.rename_axis(index="Method", columns=None).reset_index(),
    )


def _verdict(scores: pd.DataFrame) -> str:
    test = repeated_measures(scores)
    if test is None:
        return "A test needs 3 or more subjects."
    mauchly = p_value(test.sphericity_p) or "not defined for so few rows"
    return (
        f"Outliers in the boxplots: {test.outliers}. Least Shapiro-Wilk p: "
        f"{p_value(test.normality_p)}. Mauchly's p: {mauchly}. These checks chose {test.name}: "
        f"statistic {test.statistic:.2f}, p {p_value(test.p)}."
    )


def _over_time(results: Results) -> Section:
    spec = results.experiment.data.spec
    decisions = results.decisions
    of_method = decisions[decisions["method"] == results.experiment.method]
    recordings = of_method["recording"].unique()[:3]
    figure, all_axes = panels(len(recordings), height=0.6 + 1.4 * len(recordings))
    for axes, recording in zip(all_axes, recordings, strict=True):
        rows = of_method[of_method["recording"] == recording].drop_duplicates(
            ["smoothing", "onset_s"]
        )
        single, smoothed = rows[rows["smoothing"] == 1], rows[rows["smoothing"] > 1]
        for part, column, shift, look in (
            (single, "label", 0, {"color": MUTED, "linewidth": 5, "label": "true"}),
            (
                single,
                "predicted",
                0,
                {"color": REFERENCE, "marker": ".", "ls": "", "label": "single"},
            ),
            (smoothed, "predicted", 0.1, {"color": ACCENT, "label": "smoothed"}),
        ):
            heights = part[column].map(spec.classes.index) + shift
            axes.step(part["onset_s"], heights, where="mid", markersize=3, **look)
        axes.set_yticks(range(len(spec.classes)), spec.classes)
        axes.set(title=recording, ylim=(-0.3, len(spec.classes) - 0.7))
    all_axes[-1].set(xlabel="Time (s)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right center")
    return Section(
        "Decisions over time",
        f"The first held-out recordings. Smoothing takes the mean of {AVERAGED} decisions centred "
        "on each window, so it answers two windows late. The table has the classifiers and "
        "thresholds that the folds chose most often.",
        figure,
        charts.commonest(results.details["choices"].drop(columns=FOLD_COLUMNS)),
    )


def _runs(results: Results) -> Iterator[Section]:
    decisions = results.decisions
    smoothed = decisions[
        (decisions["method"] == results.experiment.method) & (decisions["smoothing"] > 1)
    ]
    accuracy = smoothed.groupby(["subject", "run"])["correct"].mean().unstack().dropna()
    if len(accuracy) and accuracy.shape[1] > 1:
        table = accuracy.mean().map(percent).rename("Smoothed accuracy").reset_index()
        yield Section("Does the test run matter?", _verdict(accuracy), table=table)


def _shared(results: Results) -> Section:
    means = paired_means(results.headline)[["auto", "auto_shared"]]
    chosen = results.details["chosen"].drop_duplicates(["subject", "channel", "feature"])
    repeated = chosen.duplicated(["channel", "feature"], keep=False).mean()
    return Section(
        "One feature set or personal sets",
        f"auto chooses features on the subject's own training data, and auto_shared on the other "
        f"subjects; both then train on the subject. The means are {percent(means['auto'].mean())} "
        f"and {percent(means['auto_shared'].mean())} (Wilcoxon's p: "
        f"{p_value(wilcoxon(means['auto'], means['auto_shared']))}). Of the personal features, "
        f"{percent(repeated)} were also chosen for someone else.",
        table=means.map(percent).rename_axis(columns=None).reset_index(),
    )
