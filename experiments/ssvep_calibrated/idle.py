"""Can `confidence` be taken at its word, and does it tell a stimulus from a pause?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.report.charts import ACCENT, BASELINE, MUTED, in_legend, panels, percent

THRESHOLDS = (0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)


def idle_metrics(results: Results) -> dict[str, float]:
    stimuli, pauses = _shown(results), results.details["idle"]
    shown, idle = stimuli["confidence"], pauses["confidence"]
    truth = np.r_[np.ones(len(shown)), np.zeros(len(idle))]
    return {
        "n": len(idle),
        "auc": float(roc_auc_score(truth, np.r_[shown, idle])),
        "hits": float((stimuli["correct"] & (shown >= stimuli["threshold"])).mean()),
        "false_alarms": float((idle >= pauses["threshold"]).mean()),
        "above_0.8": float((idle >= 0.8).mean()),
    }


def idle_in_words(results: Results) -> str:
    metrics = idle_metrics(results)
    hits, alarms = percent(metrics["hits"]), percent(metrics["false_alarms"])
    return (
        f"With its threshold for 'no stimulus', it names {hits} of the stimuli rightly, "
        f"and names a stimulus in {alarms} of the pauses."
    )


def idle_sections(results: Results) -> Iterator[Section]:
    yield _thresholds(results)
    yield _reliability(results)


def _shown(results: Results) -> pd.DataFrame:
    return results.headline[results.headline["method"] == results.experiment.method]


def _thresholds(results: Results) -> Section:
    shown = _shown(results)
    idle = results.details["idle"]

    def hits(threshold: float) -> float:
        return float((shown["correct"] & (shown["confidence"] >= threshold)).mean())

    def alarms(threshold: float) -> float:
        return float(60 * (idle["confidence"] >= threshold).sum() / idle["duration_s"].sum())

    rows = []
    for threshold in THRESHOLDS:
        answered = (shown["confidence"] >= threshold).mean()
        row = {"model.threshold": f"{threshold:g}", "Hits": percent(hits(threshold))}
        row["Wrong answers"] = percent(abs(answered - hits(threshold)))
        rows.append(
            row | ({"False alarms a minute": f"{alarms(threshold):.2f}"} if len(idle) else {})
        )
    text = "Below the threshold, a checkpoint answers 'no stimulus'. "
    figure = None
    if len(idle):
        text += (
            f"False alarms are counted in {len(idle)} pauses, with one decision each. The area "
            f"under the ROC curve of stimulus against pause is {idle_metrics(results)['auc']:.2f}."
        )
        figure, (axes,) = panels(height=3)
        levels = np.linspace(0, 1, 101)
        axes.plot([*map(alarms, levels)], [100 * hits(level) for level in levels], color=ACCENT)
        for threshold in THRESHOLDS[:5]:
            place = alarms(threshold), 100 * hits(threshold)
            axes.plot(*place, "o", color=ACCENT)
            axes.annotate(f"{threshold:g}", place, xytext=(5, -10), textcoords="offset points")
        axes.set(xlabel="False alarms a minute of pause", ylabel="Hits (% of stimuli)")
    else:
        text += "To count false alarms, map a marker of pauses to none in the card."
    return Section("Answering only when sure", text, figure, pd.DataFrame(rows))


def _reliability(results: Results) -> Section:
    shown = _shown(results)
    idle = results.details["idle"]
    curves = {"highest score, given a stimulus": (shown["probability"], shown["correct"], BASELINE)}
    if len(idle):
        both = pd.concat([shown, idle.assign(correct=False)], ignore_index=True)
        curves["confidence, pauses included"] = both["confidence"], both["correct"], ACCENT
    figure, (axes,) = panels(height=3)
    axes.plot([0, 100], [0, 100], color=MUTED, linewidth=1)
    for name, (claimed, correct, colour) in curves.items():
        bins = (
            claimed.rank(method="first") * min(8, max(1, len(claimed) // 20)) // (len(claimed) + 1)
        )
        means = (100 * values.astype(float).groupby(bins).mean() for values in (claimed, correct))
        axes.plot(*means, "o-", color=colour, label=in_legend(name))
    axes.set(xlabel="Claimed (%)", ylabel="Right (%)")
    axes.legend()
    claimed, right = map(percent, shown[["probability", "correct"]].mean())
    text = f"The highest score claims {claimed} on average, and is right in {right}."
    return Section("Reliability", f"{text} Each point holds equally many decisions.", figure)
