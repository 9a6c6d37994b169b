"""A run's result in words: above chance or not, better than the baseline or not, and how sure."""

from collections.abc import Mapping, Sequence
from typing import Any

from earnet.data.units import NEW
from earnet.evaluation.comparison import Caution
from earnet.evaluation.results import Results
from earnet.report.charts import p_value, percent
from earnet.tasks.evidence import LEVEL
from earnet.tasks.task import Metric

Scores = Mapping[str, Any]


def verdict(results: Results, cautions: Sequence[Caution] | None = None) -> str:
    """The verdict on a line of its own, and then a line for each part of the evidence."""
    method, baseline, metric = results.method, results.baseline, results.metric
    ours, simulated = results.methods[method], results.experiment.data.card.simulated
    if results.strict:  # the paper's protocol may use test data, so it supports no verdict
        fitted = ours.get("training_accuracy")
        training = (
            "" if fitted is None else f", and is right in {percent(fitted)} of its training data"
        )
        return (
            f"{verdict(results.strict, cautions)}\nAll that is under protocol=strict. Under the "
            f"paper's protocol, {method} scores {metric.show(ours['score'])}{training}."
        )
    lines = [
        f"Verdict{' on simulated data' * simulated}: {_named(results, method)} {_summary(results)}."
    ]
    if ours["score"] is not None:
        lines.append(_score(results, f"{ours['n']:,} held-out {'simulated ' * simulated}decisions"))
        if baseline != method:
            plain = metric.show(results.methods[baseline]["score"])
            lines.append(
                f"The baseline, {_named(results, baseline)}, scores {plain}. {_gain(ours, metric)}"
            )
        lines.append(_people(results))
    lines += [
        f"Caution: {own.text}" for own in (results.cautions() if cautions is None else cautions)
    ]
    return "\n".join(filter(None, [*lines, results.experiment.commentary.advice(results.own)]))


def _summary(results: Results) -> str:
    ours, is_above = results.methods[results.method], results.is_above_chance(results.method)
    chance = "is above chance" if is_above else "is not shown to be above chance"
    if results.method == results.baseline:
        return chance
    p = ours["p_score_gain_blocks" if ours["score_subjects_low"] is None else "p_score_gain"]
    if p is None or p >= LEVEL:
        return f"{chance}, {'but not' if is_above else 'nor'} clearly different from the baseline"
    if ours["score_gain"] > 0:
        return f"{chance}, {'and' if is_above else 'though it is'} better than the baseline"
    return f"{chance}, {'but' if is_above else 'and is'} worse than the baseline"


def _score(results: Results, decisions: str) -> str:
    ours, metric = results.methods[results.method], results.metric
    claim = metric.sentence.format(score=metric.show(ours["score"]), decisions=decisions)
    span = metric.show_span(ours["score_low"], ours["score_high"])
    chance = metric.show(ours["score_chance"]) + _p(ours["p_score"])
    text = f"{results.method} {claim} (95% interval {span}). Guessing reaches {chance}."
    if (ours["p_score"] or 0) >= LEVEL and ours["score_low"] > ours["score_chance"]:
        return f"{text} These people clear that, but they are too few to show it for new ones."
    return text


def _gain(ours: Scores, metric: Metric) -> str:
    if ours["score_gain"] is None:
        return ""
    gain = f"The gain over it is {metric.show_gain(ours['score_gain'])}{metric.gain_unit}"
    if ours["p_score_gain"] is None:
        return f"{gain}{_p(ours['p_score_gain_blocks'], 'paired by block, ')}."
    low, high = (metric.show_gain(ours[f"score_gain_{end}"]) for end in ("low", "high"))
    span = f"95% interval {low} to {high}, "
    return f"{gain} in the average subject{_p(ours['p_score_gain'], span)}."


def _people(results: Results) -> str:
    ours, rows = results.methods[results.method], results.of(results.method)
    if ours["score_subjects_low"] is None:
        return "One subject cannot show how it will do for other people."
    is_new = (rows["known"] == NEW).all()
    how = "with no training data of theirs" if is_new else "each trained on their own data"
    span = results.metric.show_span(ours["score_subjects_low"], ours["score_subjects_high"])
    return (
        f"For other people like these {rows['subject'].nunique()}, {how}, expect an average of "
        f"{span} (95% interval). One person can lie well outside that."
    )


def _named(results: Results, method: str) -> str:
    words = results.experiment.explain(method)
    return f"{method} ({words})" if words else method


def _p(p: float | None, before: str = "") -> str:
    return "" if p is None else f" ({before}p {'' if p < 0.001 else '= '}{p_value(p)})"
