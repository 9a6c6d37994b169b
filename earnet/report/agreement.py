"""How a stager agrees with a scorer over several nights: the tables that validate a device."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from earnet.evaluation.section import Section
from earnet.io.labels.stages import STAGES, sleep_statistics
from earnet.report.charts import ACCENT, MUTED, REFERENCE, confusion_matrix, panels, percent
from earnet.report.night import NOT_FOR_DIAGNOSIS
from earnet.report.page import write_page
from earnet.tasks.classes import agreement, by_class, confusion

MEASURES = {
    "TST": "Total sleep time (TST)",
    "SOL": "Sleep onset latency (SOL)",
    "WASO": "Wake after sleep onset (WASO)",
    "SE": "Sleep efficiency (SE)",
    **{stage: f"Time in {stage}" for stage in STAGES},
}
Z_95 = 1.96  # standard deviations from the bias to a limit of agreement
FEW_NIGHTS = 10


@dataclass(frozen=True)
class Night:
    """The same epochs, as a person scored them and as the model staged them."""

    name: str
    scored: np.ndarray  # (epochs,), empty where there is no stage
    staged: np.ndarray
    epoch: float  # seconds

    @property
    def counts(self) -> np.ndarray:
        """The confusion matrix `(scored, staged)` of the epochs to which both gave a stage."""
        both = np.isin(self.scored, STAGES) & np.isin(self.staged, STAGES)
        if not both.any():
            return np.zeros((len(STAGES), len(STAGES)), int)
        return confusion(self.scored[both], self.staged[both], STAGES)

    @property
    def kappa(self) -> float:
        """Cohen's kappa. It says nothing if the scorer gave only one stage, and is then NaN."""
        counts = self.counts
        return agreement(counts)["kappa"] if (counts.sum(1) > 0).sum() > 1 else np.nan


def measures_of(stages: np.ndarray, epoch: float) -> dict[str, float]:
    """Give the `MEASURES` of stages `(epochs,)`: sleep efficiency in percent, and else minutes."""
    statistics = sleep_statistics(stages, epoch)
    return {
        "TST": statistics["sleep_time_min"],
        "SOL": statistics["latency_min"],
        "WASO": statistics["wake_after_onset_min"],
        "SE": 100 * statistics["efficiency"],
        **{stage: float((stages == stage).sum()) * epoch / 60 for stage in STAGES},
    }


def by_night(nights: Sequence[Night]) -> pd.DataFrame:
    """Give a row for each night and measure, with both values and their difference."""
    rows = [
        (night.name, measure, scored, staged[measure])
        for night in nights
        for staged in [measures_of(night.staged, night.epoch)]
        for measure, scored in measures_of(night.scored, night.epoch).items()
    ]
    table = pd.DataFrame(rows, columns=["file", "measure", "scored", "staged"])
    return table.assign(difference=table["staged"] - table["scored"])


def bland_altman(values: pd.DataFrame) -> pd.DataFrame:
    """Give each measure's bias and 95% limits of agreement, from the table of `by_night`.

    A night that lacks a measure, as one without sleep lacks a latency, is left out of that row.
    """
    groups = values.dropna().groupby("measure")
    table = groups[["scored", "staged"]].mean().reindex([*MEASURES])
    table.insert(0, "unit", ["%" if measure == "SE" else "min" for measure in MEASURES])
    table.insert(1, "nights", groups.size().reindex(table.index, fill_value=0))
    table["bias"] = groups["difference"].mean()
    table["sd"] = groups["difference"].std()
    table["loa_lower"] = table["bias"] - Z_95 * table["sd"]
    table["loa_upper"] = table["bias"] + Z_95 * table["sd"]
    return table.reset_index()


def in_words(nights: Sequence[Night]) -> str:
    """Say how well the nights agree, epoch by epoch and in their total sleep time."""
    counts = np.sum([night.counts for night in nights], axis=0)
    if not counts.any():
        return f"No epoch of the {len(nights)} night(s) was both scored and staged."
    scores = agreement(counts)
    sleep = bland_altman(by_night(nights)).iloc[0]
    limits = (
        f", with limits of agreement of {sleep['loa_lower']:+.1f} and {sleep['loa_upper']:+.1f}"
    )
    kappa = f" (kappa {scores['kappa']:.2f})" if (counts.sum(1) > 0).sum() > 1 else ""
    return (
        f"The model agrees with the scorer on {percent(scores['accuracy'])} of {counts.sum():,} "
        f"epochs{kappa}, in {len(nights)} night(s).\nIts total sleep time differs from the "
        f"scorer's by {sleep['bias']:+.1f} minutes on average{limits * (len(nights) > 1)}."
    )


def write_agreement_page(
    path: Path, subtitle: str, nights: Sequence[Night], notices: Sequence[str], simulated: bool
) -> None:
    few = f"Limits of agreement from fewer than {FEW_NIGHTS} nights are very uncertain."
    write_page(
        path.parent,
        name=path.name,
        title="Agreement of the sleep stages",
        subtitle=subtitle,
        answer=in_words(nights),
        sections=_sections(nights),
        simulated=simulated,
        notices=[*notices, *[few] * (len(nights) < FEW_NIGHTS), NOT_FOR_DIAGNOSIS],
    )


def _sections(nights: Sequence[Night]) -> Iterator[Section]:
    values = by_night(nights)
    limits = bland_altman(values).set_index("measure")
    headings = {"scored": "Scorer's mean", "staged": "Model's mean", "bias": "Bias"}
    headings |= {"loa_lower": "Lower limit", "loa_upper": "Upper limit"}
    shown = limits[[*headings]].map(lambda x: "-" if np.isnan(x) else f"{x:.1f}")
    shown.insert(0, "Measure", [f"{MEASURES[m]}, {u}" for m, u in limits["unit"].items()])
    shown.insert(1, "Nights", limits["nights"])
    yield Section(
        "Bias and limits of agreement",
        "The bias is the mean over the nights of the model's value less the scorer's. The 95% "
        "limits of agreement lie 1.96 standard deviations of that difference to each side of it. "
        "Each night counts as one observation, even if a person has several.",
        table=shown.rename(columns=headings),
    )
    yield _plots(values, limits)
    yield _confusion(np.sum([night.counts for night in nights], axis=0))
    rows = [
        {
            "Night": night.name,
            "Epochs compared": night.counts.sum(),
            "Scored, but not staged": int(((night.scored != "") & (night.staged == "")).sum()),
            "Kappa": f"{night.kappa:.2f}".replace("nan", "-"),
        }
        for night in nights
    ]
    text = "Cohen's kappa is 0 for guessing and 1 for full agreement."
    yield Section("Each night's kappa", text, table=pd.DataFrame(rows))


def _plots(values: pd.DataFrame, limits: pd.DataFrame) -> Section:
    figure, all_axes = panels(3, 3, height=7.5)
    for axes, (measure, row) in zip(all_axes, limits.iterrows(), strict=True):
        nights = values[values["measure"] == measure]
        axes.axhline(0, color=MUTED, linewidth=0.8)
        for key, style in {"bias": "-", "loa_lower": "--", "loa_upper": "--"}.items():
            if np.isfinite(row[key]):
                axes.axhline(row[key], color=ACCENT, linestyle=style, linewidth=1)
        means = (nights["scored"] + nights["staged"]) / 2
        axes.plot(means, nights["difference"], "o", color=REFERENCE, markersize=4)
        axes.set(title=MEASURES[str(measure)], xlabel=f"Mean of both ({row['unit']})")
        axes.set(ylabel=f"Model less scorer ({row['unit']})")
    text = "Each dot is a night. The solid line is the bias, and the dashed lines are the limits."
    return Section("Bland-Altman plots", text, figure)


def _confusion(counts: np.ndarray) -> Section:
    """Draw the pooled counts, `(scored, staged)`."""
    figure, (axes,) = panels(height=3.6)
    confusion_matrix(axes, counts, STAGES)
    axes.set(xlabel="Model", ylabel="Scorer")
    rates = pd.DataFrame(dict(zip(["Sensitivity", "Precision"], by_class(counts), strict=True)))
    rates = rates.map(lambda share: "-" if np.isnan(share) else percent(share))
    rates.insert(0, "Stage", STAGES)
    text = "These are the epochs of all nights to which both gave a stage."
    return Section("Confusion matrix", text, figure, rates)
