"""A run's result in words: above chance or not, better than the baseline or not, and how sure."""

from collections.abc import Mapping
from typing import Any

from earnet.evaluation.results import Results
from earnet.report.charts import interval, p_value, percent

LEVEL = 0.05
Scores = Mapping[str, Any]


def verdict(results: Results) -> str:
    """The verdict on a line of its own, and then a line for each part of the evidence."""
    experiment, methods = results.experiment, results.methods
    method, baseline = experiment.method, experiment.baseline
    if results.strict:  # the paper's protocol may use test data, so it supports no verdict
        ours, fitted = methods[method], methods[method].get("training_accuracy")
        training = "" if fitted is None else f", and {percent(fitted)} on its training data"
        return (
            f"{verdict(results.strict)}\nAll that is under protocol=strict. Under the paper's "
            f"protocol, {method} scores {percent(ours['accuracy'])}{training}."
        )
    ours, simulated = methods[method], experiment.data.card.simulated
    n_subjects = results.headline["subject"].nunique()
    lines = [
        f"Verdict{' on simulated data' * simulated}: {_named(results, method)} "
        f"{_summary(ours, method == baseline)}.",
        f"{method} is right in {percent(ours['accuracy'])} of {ours['n']:,} held-out "
        f"{'simulated ' * simulated}decisions (95% interval {interval(ours)}). Guessing reaches "
        f"{percent(ours['chance'])}{_p(ours['p_chance'])}.",
    ]
    if (ours["p_chance"] or 0) >= LEVEL and ours["accuracy_low"] > ours["chance"]:
        lines[-1] += " These people clear that, but they are too few to show it for new ones."
    if baseline != method:
        plain = percent(methods[baseline]["accuracy"])
        lines.append(f"The baseline, {_named(results, baseline)}, scores {plain}. {_gain(ours)}")
    lines.append(_people(ours, n_subjects, is_new=not experiment.split.shared))
    if ours["left_out"] >= 0.05:
        lines.append(f"{ours['left_out']:.0%} of the windows got no decision; see Data left out.")
    return "\n".join(filter(None, [*lines, experiment.advice(results)]))


def _summary(ours: Scores, is_baseline: bool) -> str:
    is_above = ours["p_chance"] is not None and ours["p_chance"] < LEVEL
    chance = "is above chance" if is_above else "is not shown to be above chance"
    if is_baseline:
        return chance
    p = ours["p_gain_blocks"] if ours["subjects_low"] is None else ours["p_gain"]
    if p is None or p >= LEVEL:
        return f"{chance}, {'but not' if is_above else 'nor'} clearly different from the baseline"
    if ours["gain"] > 0:
        return f"{chance}, {'and' if is_above else 'though it is'} better than the baseline"
    return f"{chance}, {'but' if is_above else 'and is'} worse than the baseline"


def _gain(ours: Scores) -> str:
    if ours["gain"] is None:
        return ""
    gain = f"The gain over it is {100 * ours['gain']:+.1f} points"
    if ours["p_gain"] is None:
        return f"{gain}{_p(ours['p_gain_blocks'], 'paired by block, ')}."
    span = f"95% interval {100 * ours['gain_low']:+.1f} to {100 * ours['gain_high']:+.1f}, "
    return f"{gain} in the average subject{_p(ours['p_gain'], span)}."


def _people(ours: Scores, n_subjects: int, is_new: bool) -> str:
    if ours["subjects_low"] is None:
        return "One subject cannot show how it will do for other people."
    how = "with no training data of theirs" if is_new else "each trained on their own data"
    span = f"{100 * ours['subjects_low']:.0f}-{ours['subjects_high']:.0%}"
    return (
        f"For other people like these {n_subjects}, {how}, expect an average of {span} "
        "(95% interval). One person can lie well outside that."
    )


def _named(results: Results, method: str) -> str:
    words = results.experiment.explain(method)
    return f"{method} ({words})" if words else method


def _p(p: float | None, before: str = "") -> str:
    return "" if p is None else f" ({before}p {'' if p < 0.001 else '= '}{p_value(p)})"
