"""The figures and tables of both sleep studies."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import torch

from earnet.data.windows import Windows
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.features import sleep
from earnet.io.labels.stages import STAGES, UNSCORED, sleep_statistics
from earnet.report.charts import ACCENT, REFERENCE, confusion_matrix, heat_map, panels, percent
from earnet.report.night import DEPTH, NOT_FOR_DIAGNOSIS
from earnet.report.sections import by_subject
from earnet.tasks.classes import agreement, by_class, confusion

from .tasks import ALL_STAGES, TASKS, task_name

COLOURS = dict(zip(STAGES, ["#d97706", "#0d9488", "#2563eb", "#1e1b4b", "#db2777"], strict=True))
MOST_NIGHTS = 4
MOST_OF_A_NIGHT = 0.5
MEASURES = {
    "sleep_time_min": "TST (min)",
    "efficiency": "SE",
    "unscored_min": "No stage (min)",
    "latency_min": "SOL (min)",
    "wake_after_onset_min": "WASO (min)",
}


def sections(results: Results, encoded: Windows) -> Iterator[Section]:
    experiment: Any = results.experiment
    table = experiment.data.windows.table
    features = torch.stack([x.nanmean(0) for x in encoded.signals]).numpy()
    decisions = results.decisions[results.decisions["method"] == experiment.method]
    yield by_subject(results, [experiment.baseline, experiment.method])
    yield _hypnograms(decisions[decisions["headline"]], table, features[:, sleep.SPECTRUM])
    if not decisions["headline"].all():
        yield from _two_class_hypnograms(decisions)
        yield _confusions(decisions, experiment.data.scorers)
    if len(experiment.data.scorers) > 1:
        yield _scorers(table, experiment.data.scorers)
    yield _statistics(decisions[decisions["headline"]], experiment.data)
    yield _confidence(decisions[decisions["headline"]])
    yield _by_stage(table["label"].to_numpy(), features)


def _hypnograms(decisions: pd.DataFrame, table: pd.DataFrame, spectra: np.ndarray) -> Section:
    """Draw the stages over `spectra`, which is `(epochs, hertz)` in dB for the rows of `table`."""
    names = decisions["recording"].unique()[:MOST_NIGHTS]
    figure, all_axes = panels(2 * len(names), height=2.5 * len(names))
    for name, above, below in zip(names, all_axes[::2], all_axes[1::2], strict=True):
        night = table[table["recording"] == name]
        epoch = night["duration_s"].iloc[0]
        start = night["onset_s"].min()
        places = ((night["onset_s"] - start) / epoch).round().astype(int)
        minutes = (start + epoch * np.arange(places.max() + 2)) / 60
        decided = decisions[decisions["recording"] == name].drop_duplicates("onset_s")
        for stages, look in (
            (night.set_index("onset_s")["label"], {"color": REFERENCE, "label": "scored"}),
            (decided.set_index("onset_s")["predicted"], {"color": ACCENT, "label": "predicted"}),
        ):
            depths = stages.map(DEPTH).reindex(night["onset_s"]).set_axis(places)
            depths = depths.reindex(range(len(minutes))) + 0.15 * (look["color"] == ACCENT)
            above.step(minutes, depths, where="post", linewidth=0.9, **look)
        above.set_yticks(list(DEPTH.values()), list(DEPTH))
        above.set(title=name, xlim=minutes[[0, -1]], xticks=[], ylim=(-4.3, 0.4))
        image = pd.DataFrame(spectra[night.index], places).reindex(range(len(minutes) - 1)).T
        low, high = np.nanpercentile(image, [3, 98])
        extent = minutes[0], minutes[-1], 0.25, 30.25
        below.imshow(image, "magma", aspect="auto", origin="lower", extent=extent).set_clim(
            low, high
        )
        below.set(ylabel="Hz")
    all_axes[-1].set(xlabel="Time (min)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return Section(
        "Hypnograms",
        f"The first {len(names)} recording(s), each above the mean spectrogram of its ear "
        "channels. An epoch is blank if it was left out, and has no prediction if no fold tested "
        "it.",
        figure,
        shows_signal=True,
    )


def _two_class_hypnograms(decisions: pd.DataFrame) -> Iterator[Section]:
    first = decisions[decisions["headline"]].iloc[0]
    night = decisions[decisions["recording"] == first["recording"]]
    names = {task: first["task"].replace(ALL_STAGES, task) for task in TASKS if task != ALL_STAGES}
    by_task = {
        task: rows for task, name in names.items() if len(rows := night[night["task"] == name])
    }
    if not by_task:
        return
    figure, all_axes = panels(len(by_task), height=1.6 * len(by_task) + 0.5, sharex=True)
    for axes, (task, rows) in zip(all_axes, by_task.items(), strict=True):
        classes = list(dict.fromkeys(TASKS[task].values()))
        for column, label, colour, shift in (
            ("label", "scored", REFERENCE, 0),
            ("predicted", "predicted", ACCENT, 0.15),
        ):
            depths = shift - rows[column].map(classes.index).astype(float)
            axes.plot(rows["onset_s"] / 60, depths, "s", markersize=2.5, color=colour, label=label)
        axes.set_yticks([0, -1], classes)
        axes.set(title=task, ylim=(-1.3, 0.4))
    all_axes[-1].set(xlabel="Time (min)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    yield Section("Two-class hypnograms", f"The held-out epochs of {first['recording']}.", figure)


def _confusions(decisions: pd.DataFrame, scorers: list[str]) -> Section:
    by_task = {
        (task, scorer): rows
        for scorer in scorers
        for task in TASKS
        if len(rows := decisions[decisions["task"] == task_name(task, scorer)])
    }
    columns = min(3, len(by_task))
    n_rows = -(-len(by_task) // columns)
    figure, all_axes = panels(n_rows, columns, height=2.9 * n_rows)
    scores = []
    for axes in all_axes[len(by_task) :]:
        axes.set_axis_off()
    for axes, ((task, scorer), rows) in zip(all_axes, by_task.items(), strict=False):
        present = set(rows["label"]) | set(rows["predicted"])
        classes = [name for name in dict.fromkeys(TASKS[task].values()) if name in present]
        counts = confusion(rows["label"], rows["predicted"], classes)
        confusion_matrix(axes, counts, classes)
        axes.set(title=task, ylabel=f"Scored: {scorer}")
        rates = zip(classes, *by_class(counts), strict=True)
        each = ", ".join(f"{c} {100 * s:.0f} / {100 * p:.0f}" for c, s, p in rates)
        row = {"Task": task, "Hypnogram": scorer} | _agreement(counts)
        scores.append(row | {"Sensitivity / precision (%)": each.replace("nan", "-")})
    return Section("Confusion matrices by task", "Held-out epochs.", figure, pd.DataFrame(scores))


def _agreement(counts: np.ndarray) -> dict[str, Any]:
    """Return a table's cells for the counts `(true class, predicted class)`."""
    scores = agreement(counts)
    return {"n": counts.sum(), "Accuracy": percent(scores["accuracy"])} | {
        "Kappa": f"{scores['kappa']:.2f}"
    }


def _scorers(table: pd.DataFrame, scorers: list[str]) -> Section:
    rows = []
    for first, second in combinations(scorers, 2):
        for task, classes in TASKS.items():
            both = table[[f"stage_{first}", f"stage_{second}"]].map(classes.get).dropna()
            if len(both):
                counts = confusion(both.iloc[:, 0], both.iloc[:, 1], [*set(classes.values())])
                rows.append({"Task": task, "Hypnograms": f"{first}, {second}"} | _agreement(counts))
    return Section(
        "Agreement of the hypnograms",
        "On the usable epochs that both scored.",
        table=pd.DataFrame(rows),
    )


def _statistics(decisions: pd.DataFrame, data: Any) -> Section:
    epoch = data.epoch
    rows = []
    for name, night in decisions.drop_duplicates(["recording", "onset_s"]).groupby("recording"):
        start, count = data.scored_spans[str(name)]
        if len(night) < MOST_OF_A_NIGHT * count:  # then only the tested part is the time in bed
            start = night["onset_s"].min()
            count = round((night["onset_s"].max() - start) / epoch) + 1
        places = ((night["onset_s"] - start) / epoch).round().astype(int)
        night = night.set_index(places).reindex(range(count))
        scored, predicted = (
            sleep_statistics(night[key].fillna(UNSCORED), epoch) for key in ("label", "predicted")
        )
        row = {"Recording": name}
        for key, heading in MEASURES.items():
            form = "{:.1%}" if key == "efficiency" else "{:.1f}"
            pair = " / ".join(form.format(values[key]) for values in (scored, predicted))
            row[heading] = pair.replace("nan", "-")
        rows.append(row)
    text = (
        "Each cell has the scorer's value, and then that of the held-out predictions. TST is the "
        "total sleep time, SE the sleep efficiency, SOL the sleep onset latency, and WASO the wake "
        f"after sleep onset. {NOT_FOR_DIAGNOSIS}"
    )
    return Section("Sleep statistics", text, table=pd.DataFrame(rows))


def _confidence(decisions: pd.DataFrame) -> Section:
    bins = pd.cut(decisions["confidence"], [0, 0.5, 0.7, 0.9, 1.001], right=False)
    bins = bins.cat.rename_categories(["under 50%", "50-70%", "70-90%", "90% or more"])
    groups = decisions.groupby(bins.rename("Confidence"), observed=True)
    table = groups[["confidence", "correct"]].mean().map(percent)
    table = table.set_axis(["Claimed", "Right"], axis=1).assign(Epochs=groups.size())
    return Section(
        "Confidence",
        "Claimed is the decoder's mean confidence, and Right is its accuracy on the same held-out "
        "epochs. The two agree if the confidence is well calibrated.",
        table=table.reset_index(),
    )


def _by_stage(labels: np.ndarray, features: np.ndarray) -> Section:
    """Draw the means of `features` `(epochs, features)` for each stage in `labels` `(epochs,)`."""
    figure, (spectra, entropy, edges) = panels(1, 3, height=3.6, width_ratios=[1, 1, 1.2])
    stages = [stage for stage in STAGES if stage in labels]
    for stage in stages:
        epochs = features[labels == stage]
        look = {"color": COLOURS[stage], "linewidth": 1.2}
        spectra.plot(sleep.SPECTRUM_HERTZ, epochs[:, sleep.SPECTRUM].mean(0), label=stage, **look)
        error = epochs[:, 15:30].std(0) / len(epochs) ** 0.5
        entropy.errorbar(range(1, 16), epochs[:, 15:30].mean(0), error, **look)
    z = pd.DataFrame(features[:, :15], columns=sleep.NAMES[:15])
    z = ((z - z.mean()) / z.std()).groupby(labels).mean().loc[stages].T
    heat_map(edges, z, "Mean z-score", cmap="RdBu_r", vmin=-2, vmax=2)
    edges.tick_params(labelsize=7)
    spectra.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
    entropy.set(xlabel="Scale", ylabel="Fuzzy entropy, with standard error")
    spectra.legend()
    return Section("Spectra and features by stage", "All scored epochs and ear channels.", figure)
