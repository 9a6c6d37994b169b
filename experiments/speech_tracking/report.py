"""The figures and tables of the study of speech tracking."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import torch

from earnet.decoders.contract import ON_SCALP
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.io.sound.soundtrack import SHIFTED
from earnet.models.tracking import LagRidge
from earnet.report import charts
from earnet.report.charts import (
    ACCENT,
    BASELINE,
    MUTED,
    REFERENCE,
    in_legend,
    interval,
    panels,
    percent,
)
from earnet.report.sections import by_subject

JOINED = (2, 3, 5)  # windows that make a longer decision
FEWEST_JOINED = 10  # such decisions
FORWARD_LAGS = (-0.15, 0.5)  # seconds
FORWARD_RIDGE = 0.1
MOST_PANELS = 32


def sections(results: Results) -> Iterator[Section]:
    yield by_subject(results, [results.baseline, results.method, results.method + ON_SCALP])
    yield _by_length(results)
    if results.method + ON_SCALP in results.methods:
        yield _ear_against_scalp(results)


def data_sections(study: Any, on_repeats: str) -> Iterator[Section]:
    yield _forward_responses(study)
    yield Section("Repeats of the stimulus", on_repeats or "No passage is heard twice.")


def accuracy_by_length(results: Results) -> pd.DataFrame:
    """A row for each length in seconds, and a column for each of the main methods."""
    names = (results.baseline, results.method, results.method + ON_SCALP)
    columns = {}
    for name in (name for name in names if name in results.methods):
        pieces = results.details["pieces"][results.details["pieces"]["method"] == name]
        sums = pieces.groupby("seconds")[["right", "n"]].sum()
        accuracies = {results.experiment.data.spec.duration: results.methods[name]["accuracy"]}
        accuracies |= (sums["right"] / sums["n"]).to_dict()
        columns[name] = accuracies | _joined(results.of(name), results.task.classes)
    return pd.DataFrame(columns).sort_index()


def _by_length(results: Results) -> Section:
    method = results.method
    classes = results.task.classes
    colours = {results.baseline: BASELINE, method: ACCENT, method + ON_SCALP: REFERENCE}
    table = accuracy_by_length(results)
    figure, (axes,) = panels()
    for name in table:
        axes.plot(table.index, 100 * table[name], "o-", color=colours[name], label=in_legend(name))
    charts.chance_line(axes, 1 / len(classes))
    axes.set_xscale("log")
    axes.set_xticks(table.index, [f"{seconds:g}" for seconds in table.index])
    axes.minorticks_off()
    axes.set(xlabel="Length of a decision (s)", ylabel="Accuracy (%)")
    figure.legend(loc="outside right center")
    rival = "a copy of it with the halves exchanged" if SHIFTED in classes else "the other talkers"
    table = table.map(percent, na_action="ignore").rename(index="{:g}".format)
    return Section(
        "Accuracy by window length",
        f"The decoder must tell the stimulus from {rival}. For lengths under one window, the "
        "window is filtered whole and then cut into pieces, and each piece gets a decision. For "
        "longer lengths, the log probabilities of successive held-out windows are added.",
        figure,
        table.rename_axis("Seconds").reset_index(),
    )


def _joined(rows: pd.DataFrame, classes: list[str]) -> dict[float, float]:
    rows = rows.drop_duplicates("window")
    accuracies = {}
    logs = np.log(rows[[f"score_{name}" for name in classes]].clip(lower=1e-300))
    for count in JOINED:
        sets = logs.groupby([rows["recording"], rows.groupby("recording").cumcount() // count])
        if len(sums := sets.sum()[sets.size() == count].to_numpy()) >= FEWEST_JOINED:
            accuracies[count * rows["window_s"].iloc[0]] = (sums[:, 0] > sums[:, 1:].max(1)).mean()
    return accuracies


def _ear_against_scalp(results: Results) -> Section:
    metric = results.metric
    spec = results.experiment.data.spec
    rows = []
    for name in dict.fromkeys([results.method, results.baseline]):
        for end, place, channels in (("", "ear", spec.ear), (ON_SCALP, "scalp", spec.scalp)):
            scores = results.methods[name + end]
            span = metric.show_span(scores["score_low"], scores["score_high"])
            rows.append(
                {
                    "Method": name,
                    "Channels": f"{len(channels)} {place}",
                    "Correlation": f"{metric.show(scores['score'])} ({span})",
                    "Shifted stimuli": metric.show(scores["score_chance"]),
                    "Accuracy": f"{percent(scores['accuracy'])} ({interval(scores)})",
                }
            )
    text = "With 95% intervals. The null is the correlation with shifted copies of the stimulus."
    return Section("Ear against scalp", text, table=pd.DataFrame(rows))


@torch.no_grad()
def _forward_responses(study: Any) -> Section:
    """Fitted to all of each subject's windows, since it describes and decides nothing."""
    spec = study.data.spec
    windows = study.data.windows
    decoder = study.decoder(asdict(spec))
    names = (spec.ear + spec.scalp)[:MOST_PANELS]
    first, last = (round(lag * decoder.rate) for lag in FORWARD_LAGS)
    heard = [name for name in spec.talkers if name != SHIFTED][:2]
    by_person = []
    for rows in windows.table.groupby("subject").indices.values():
        features = torch.cat(
            [decoder.encode(batch.signal) for batch in windows.take(rows).loader()]
        )
        eeg, talkers = decoder.parted(features)
        model = LagRidge(range(-last, -first + 1), FORWARD_RIDGE).fit(talkers[:, : len(heard)], eeg)
        by_person.append(model.weight.unflatten(0, (-1, len(heard))).flip(0).numpy())
    times = 1000 * np.arange(first, last + 1) / decoder.rate
    weights = np.array(by_person)
    columns = min(4, len(names))
    rows = -(-len(names) // columns)
    figure, all_axes = panels(rows, columns, 0.6 + 1.5 * rows, sharex=True, sharey=True)
    for place, (name, axes) in enumerate(zip(names, all_axes, strict=False)):
        for talker, curves, colour in zip(
            heard, weights[..., place].T, (ACCENT, BASELINE), strict=False
        ):
            mean, error = curves.mean(1), curves.std(1) / max(1, len(weights) - 1) ** 0.5
            axes.plot(times, mean, color=colour, linewidth=1.2, label=talker)
            axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        axes.axhline(0, color=MUTED, linewidth=0.6)
        axes.set_title(f"{name} (scalp)" if name in spec.scalp else name)
    for axes in all_axes[len(names) :]:
        axes.set_axis_off()
    figure.supxlabel("Time after the sound (ms)", size=9)
    figure.supylabel("µV for one SD of the envelope", size=9)
    figure.legend(handles=all_axes[0].get_legend_handles_labels()[0], loc="outside right center")
    return Section(
        "Forward response functions",
        "How each electrode follows the envelope, by ridge regression on all of a subject's "
        "windows. Bands are standard errors over subjects. A response before 0 ms comes from the "
        "filters, or from a stimulus that began earlier than the card says.",
        figure,
    )
