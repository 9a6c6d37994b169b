"""The figures and tables of the SSVEP regression study."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from earnet.data.spec import Spec
from earnet.decoders.kinds.ssvep import METHODS
from earnet.decoders.kinds.ssvep_response import AUTO, STANDARDISED
from earnet.evaluation.loop import FOLD_COLUMNS
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.statistics import paired_means, spread, wilcoxon
from earnet.models.regression.scalp_estimator import REGRESSIONS
from earnet.report import charts
from earnet.report.charts import (
    ACCENT,
    BASELINE,
    MUTED,
    REFERENCE,
    in_legend,
    p_value,
    panels,
    percent,
)
from earnet.report.sections import by_subject
from earnet.signal.mains import on_mains

from .gain import CHOICES, choices_section, gain_section
from .responses import pooled

MOST_SPECTRA = 6


def sections(results: Results) -> Iterator[Section]:
    regresses = "choices" in results.details
    if CHOICES in results.details:
        yield gain_section(results)
    yield by_window(results, ["ecr", STANDARDISED] if results.method == AUTO else REGRESSIONS)
    yield by_subject(results, _featured(results))
    if min(results.decisions[["subject", "window_s"]].nunique()) > 1:
        yield _by_subject_and_window(results)
    if results.experiment.split.is_transfer:
        yield _by_transfer(results)
    if CHOICES in results.details:
        yield choices_section(results)
    yield _spectra(results)
    yield _courses(results)
    yield _clusters(results)
    if regresses:
        yield _tests(results)
    if "traces" in results.details:
        yield _correlation(results)
        yield _traces(results)
    if regresses:
        yield _choices(results)


def _colour(source: str) -> str:
    return {"ear": BASELINE, "scalp": REFERENCE}.get(source, ACCENT)


def _regression(results: Results) -> str:
    """Name the paper's regression that the figures show: the leading one, or else `ecr`."""
    return METHODS.get(results.method, ["ecr"])[0]


def _featured(results: Results) -> list[str]:
    names = dict.fromkeys(["ear", results.experiment.method, "scalp"])
    return [name for name in names if name in results.methods]


def by_window(results: Results, others: Sequence[str]) -> Section:
    experiment = results.experiment
    featured = _featured(results)
    figure, (accuracy_axes, itr_axes) = panels(1, 2, height=3.3)
    for method, rows in results.decisions.groupby("method", sort=False):
        if method not in (*featured, *others):
            continue
        groups = {s: g for s, g in rows.groupby("window_s") if len(g) >= 0.02 * len(rows)}
        look = {"color": _colour(method), "marker": "o", "markersize": 4, "zorder": 3}
        if method not in featured:
            dashes = ["-", "--", "-.", (0, (1, 3)), (0, (6, 3))][others.index(method)]
            look = {"color": MUTED, "linewidth": 1, "linestyle": dashes}
        accuracy = [100 * group["correct"].mean() for group in groups.values()]
        rates = [experiment.derived_metrics(g)["itr_bits_per_min"] for g in groups.values()]
        accuracy_axes.plot(list(groups), accuracy, label=in_legend(method), **look)
        itr_axes.plot(list(groups), rates, **look)
    charts.chance_line(accuracy_axes, results.methods["ear"]["chance"])
    accuracy_axes.set(xlabel="Window (s)", ylabel="Accuracy (%)", ylim=(0, 102))
    itr_axes.set(xlabel="Window (s)", ylabel="ITR (bit/min)", ylim=(0, None))
    figure.legend(loc="outside right center")
    return Section(
        "Accuracy and ITR by window length",
        "Windows start where the trial does, and each length is scored on the trials that are "
        "that long. ITR is the mean over subjects and counts no pause between trials.",
        figure,
    )


def _by_subject_and_window(results: Results) -> Section:
    featured = _featured(results)
    rows = results.decisions
    rows = rows[rows.groupby("window_s")["correct"].transform("size") >= 0.02 * len(rows)]
    accuracy = 100 * rows.groupby(["method", "subject", "window_s"], sort=False)["correct"].mean()
    featured = [name for name in featured if name in accuracy.index.unique("method")]
    figure, all_axes = panels(1, len(featured), height=3.2)
    for axes, name in zip(all_axes, featured, strict=True):
        table = spread(accuracy[name]).sort_index(axis=1).rename(columns="{:g}".format)
        charts.heat_map(axes, table, "Accuracy (%)", vmin=0, vmax=100)
        axes.set(title=name, xlabel="Window (s)", ylabel="Subject")
    return Section("Accuracy by subject and window length", "On held-out trials.", figure)


def _by_transfer(results: Results) -> Section:
    accuracy = results.headline.groupby(["fold", "method"], sort=False)["correct"].mean()
    table = spread(accuracy)[_featured(results)].map(percent, na_action="ignore")
    return Section(
        "Accuracy by transfer",
        "The scalp column is empty where only the ear was recorded.",
        table=table.rename_axis("transfer").rename_axis(columns=None).reset_index(),
    )


def _tests(results: Results) -> Section:
    method = results.experiment.method
    accuracy = paired_means(results.headline)
    rows = []
    for name, scores in results.methods.items():
        # Scalp methods skip ear-only trials, so each pair is compared on the trials both scored.
        trials = results.headline.loc[results.headline["method"] == name, "trial"]
        shared = paired_means(results.headline[results.headline["trial"].isin(trials)])
        row = {"Method": name, "Mean": percent(accuracy[name].mean())}
        row["ITR (bit/min)"] = f"{scores['itr_bits_per_min']:.1f}"
        for rival in ("ear", method):
            p = np.nan if name == rival else wilcoxon(shared[name], shared[rival])
            row[f"p against {rival}"] = p_value(p)
        rows.append(row)
    caveat = " Fewer than 6 pairs cannot reach p < 0.05." if len(accuracy) < 6 else ""
    return Section(
        "Wilcoxon tests",
        f"Two-sided signed-rank tests of accuracy, paired over {len(accuracy)} "
        f"{accuracy.index.name}(s) and not corrected for their number.{caveat}",
        table=pd.DataFrame(rows),
    )


def _correlation(results: Results) -> Section:
    means = paired_means(results.headline, "correlation")[list(REGRESSIONS)].dropna()
    regression = _regression(results)
    figure, (axes,) = panels(height=2.6)
    axes.plot(means.columns, means.T, color=MUTED, marker=".", linewidth=0.8)
    axes.plot(means.columns, means.mean(), color=ACCENT, marker="o")
    axes.set(ylabel="Correlation")
    table = pd.DataFrame(
        {
            "Regression": name,
            "Correlation": f"{means[name].mean():.3f}",
            f"p against {regression}": p_value(
                np.nan if name == regression else wilcoxon(means[name], means[regression])
            ),
        }
        for name in means
    )
    return Section(
        "Correlation with the measured scalp",
        f"On held-out trials, averaged over channels. Grey lines are {means.index.name}s and the "
        "red line is their mean. A high correlation can come from rebuilding the background EEG "
        "rather than the response.",
        figure,
        table,
    )


def _traces(results: Results) -> Section:
    traces = results.details["traces"]
    first = traces.iloc[0]
    trace = traces[(traces["trial"] == first["trial"]) & (traces["fold"] == first["fold"])]
    label = _regression(results)
    corrects = label == "ecr"
    figure, (axes, *below) = panels(1 + corrects, height=2.6 + 1.8 * corrects, sharex=True)
    for error_axes in below:
        errors = trace["first stage"] - trace["scalp"], trace["first stage"] - trace["estimate"]
        error_axes.plot(
            trace["seconds"], errors[0], color=MUTED, linewidth=1, label="measured error"
        )
        error_axes.plot(
            trace["seconds"], errors[1], color=BASELINE, linewidth=1.2, label="estimated error"
        )
        error_axes.set(ylabel="First stage's error (µV)")
    axes.plot("seconds", "scalp", data=trace, color=REFERENCE, linewidth=1, label="measured")
    axes.plot("seconds", "first stage", data=trace, color=MUTED, linewidth=1)
    axes.plot("seconds", "estimate", data=trace, color=ACCENT, linewidth=1.2, label=label)
    axes.set(ylabel=f"{first['channel']} (µV)")
    [axes, *below][-1].set(xlabel="Time (s)")
    figure.legend(loc="outside right center")
    return Section(
        "Measured and estimated traces",
        f"The first held-out trial (subject {first['subject']}, {first['label']} Hz).",
        figure,
        shows_signal=True,
    )


def _spectra(results: Results) -> Section:
    spectra = pooled(results.details["spectra"], ["label", "source", "hertz"])
    labels = sorted(spectra.index.unique("label"), key=float)
    labels = labels[:: -(-len(labels) // MOST_SPECTRA)]
    figure, all_axes = panels(1, len(labels), height=2.7, sharey=True)
    for axes, label in zip(all_axes, labels, strict=True):
        axes.axvline(float(label), color=MUTED, linestyle=":", linewidth=1)
        for source, spectrum in spectra[label].groupby("source", sort=False):
            name = source if label == labels[0] else None
            axes.plot(spectrum[source].sort_index(), color=_colour(source), linewidth=1, label=name)
        axes.set(title=f"{label} Hz stimulus", xlabel="Frequency (Hz)")
    all_axes[0].set(ylabel="Amplitude (µV)", ylim=(0, None))
    figure.legend(loc="outside right center")
    return Section("Spectra", "Averaged over held-out trials and channels.", figure)


def _choices(results: Results) -> Section:
    choices = results.details["choices"].drop(columns=FOLD_COLUMNS)
    shares = choices["first stage"].value_counts(normalize=True).reindex(REGRESSIONS[:-1]).fillna(0)
    figure, (axes,) = panels(height=1.8)
    axes.barh(shares.index[::-1], 100 * shares[::-1], color=ACCENT)
    axes.set(xlabel="Folds (%)", xlim=(0, 100))
    return Section(
        "First stage chosen",
        "The method ecr estimates the scalp signal with a first regression, and then corrects "
        "that regression's error. The bars show how often each regression was chosen as the first "
        "stage, and the table has the commonest settings. If a chosen width or ridge is the "
        "smallest or largest value tried, extend the list in model.width or model.ridge.",
        figure,
        charts.commonest(choices),
    )


def _clusters(results: Results) -> Section:
    rows = results.details["amplitudes"]
    rows = rows.assign(
        session="subject " + rows["subject"] + ", session " + rows["session"],
        column=rows["channel"] + " " + rows["label"] + " Hz",
    )
    amplitudes = pooled(rows, ["source", "session", "column"])
    maps = {name: amplitudes[name].unstack().dropna() for name in rows["source"].unique()}
    maps = {name: table for name, table in maps.items() if not table.empty}
    if not maps:
        return Section("Clustered amplitude map", "No session has held-out trials of every class.")
    heights = [1.5 + 0.11 * min(len(table), 36) for table in maps.values()]
    figure = Figure(figsize=(9, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(maps), 1, squeeze=False, height_ratios=heights).ravel()
    for part, (name, table) in zip(parts, maps.items(), strict=True):
        charts.clustered_map(part, table, f"{name} (µV)")
    return Section(
        "Clustered amplitude map",
        "Amplitude at the stimulus frequency, ordered by hierarchical clustering (average linkage "
        "of Euclidean distances). A model is more likely to transfer between sessions that lie "
        "close together.",
        figure,
    )


def _courses(results: Results) -> Section:
    courses = pooled(results.details["courses"], ["source", "channel", "seconds"])
    sources = courses.index.unique("source")
    figure, all_axes = panels(1, len(sources), height=3.2)
    for axes, source in zip(all_axes, sources, strict=True):
        table = spread(courses[source]).sort_index(axis=1)
        charts.heat_map(axes, table, "µV", most_columns=5)
        axes.set(title=source, xlabel="Window centre (s)")
    return Section(
        "Amplitude by channel and time",
        "Amplitude at the stimulus frequency in a sliding window of 2 s, or of half the trial if "
        "that is shorter, averaged over held-out trials.",
        figure,
    )


def mains(spec: Spec, harmonics: int) -> Section:
    hertz = np.outer([float(name) for name in spec.classes], np.arange(1, harmonics + 1))
    lost = np.argwhere(on_mains(hertz, spec.sfreq) & (hertz < spec.sfreq / 2))
    names = [f"harmonic {h + 1} of {spec.classes[k]} Hz ({hertz[k, h]:g} Hz)" for k, h in lost if h]
    return Section(
        "Mains",
        "Every method sees the signal without 50 and 60 Hz and their multiples. "
        + (f"Mains removal also removes {', '.join(names)}." if names else "No harmonic is lost."),
    )
