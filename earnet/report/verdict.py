"""A run's result in words: above chance or not, better than the baseline or not, and how sure."""

from collections.abc import Mapping, Sequence
from typing import Any

from earnet.data.units import NEW
from earnet.evaluation.comparison import Caution
from earnet.evaluation.results import Results
from earnet.report import datasets
from earnet.report.charts import p_value, percent
from earnet.tasks.evidence import LEVEL
from earnet.tasks.task import Metric

Scores = Mapping[str, Any]
FAULTS = {
    "order": "the order of recording",
    "quality": "the electrodes' contact",
    "timing": "the markers' timing",
    "artefact": "a stimulus artefact",
}


def verdict(results: Results, cautions: Sequence[Caution] | None = None) -> str:
    """The verdict on a line of its own, and then a line for each part of the evidence."""
    method = results.method
    baseline = results.baseline
    metric = results.metric
    scores = results.methods[method]
    simulated = results.experiment.data.card.simulated
    if results.strict:  # the paper's protocol may use test data, so it supports no verdict
        fitted = scores.get("training_accuracy")
        training = (
            "" if fitted is None else f", and is right in {percent(fitted)} of its training data"
        )
        return (
            f"{verdict(results.strict, cautions)}\nAll that is under protocol=strict. Under the "
            f"paper's protocol, {method} scores {metric.show(scores['score'])}{training}."
        )
    heading = "Verdict on simulated data" if simulated else "Verdict"
    lines = [f"{heading}: {_named(results, method)} {_summary(results)}."]
    if scores["score"] is not None:
        noun = "simulated decisions" if simulated else "decisions"
        lines.append(_score(results, f"{scores['n']:,} held-out {noun}"))
        lines.append(_uncounted(results))
        if baseline != method:
            plain = metric.show(results.methods[baseline]["score"])
            name = _named(results, baseline)
            lines.append(f"The baseline, {name}, scores {plain}. {_gain(scores, metric)}")
        lines += [_people(results), datasets.in_words(results)]
    lines += [
        f"Caution: {caution.text}"
        for caution in (results.cautions() if cautions is None else cautions)
    ]
    advice = results.experiment.commentary.advice(results.without_added)
    return "\n".join(filter(None, [*lines, advice]))


def _summary(results: Results) -> str:
    scores = results.methods[results.method]
    is_above = results.is_above_chance(results.method)
    chance = "is above chance" if is_above else "is not shown to be above chance"
    if results.objections:
        faults = " and ".join(FAULTS[objection.kind] for objection in results.objections)
        return f"{chance}: its result cannot be told apart from {faults}"
    if results.method == results.baseline:
        return chance
    p = scores["p_score_gain_blocks" if scores["score_subjects_low"] is None else "p_score_gain"]
    if p is None or p >= LEVEL:
        return f"{chance}, {'but not' if is_above else 'nor'} clearly different from the baseline"
    if scores["score_gain"] > 0:
        return f"{chance}, {'and' if is_above else 'though it is'} better than the baseline"
    return f"{chance}, {'but' if is_above else 'and is'} worse than the baseline"


def _score(results: Results, decisions: str) -> str:
    scores = results.methods[results.method]
    metric = results.metric
    claim = metric.sentence.format(score=metric.show(scores["score"]), decisions=decisions)
    span = metric.show_span(scores["score_low"], scores["score_high"])
    chance = metric.show(scores["score_chance"]) + _p(scores["p_score"])
    text = f"{results.method} {claim} (95% interval {span}). Guessing reaches {chance}."
    if (scores["p_score"] or 0) >= LEVEL and scores["score_low"] > scores["score_chance"]:
        return (
            f"{text} These subjects score above chance, but they are too few to show it for "
            "new ones."
        )
    return text


def _uncounted(results: Results) -> str:
    if count := int((results.metric.terms(results.of(results.method)).weight == 0).sum()):
        return (
            f"{count:,} of them do not count in the score, since they come from a person, session "
            "or run that has just one class."
        )
    return ""


def _gain(scores: Scores, metric: Metric) -> str:
    if scores["score_gain"] is None:
        return ""
    gain = f"The gain over it is {metric.show_gain(scores['score_gain'])}{metric.gain_unit}"
    if scores["p_score_gain"] is None:
        return f"{gain}{_p(scores['p_score_gain_blocks'], 'paired by block, ')}."
    low, high = (metric.show_gain(scores[f"score_gain_{end}"]) for end in ("low", "high"))
    span = f"95% interval {low} to {high}, "
    return f"{gain} in the average subject{_p(scores['p_score_gain'], span)}."


def _people(results: Results) -> str:
    scores = results.methods[results.method]
    rows = results.of(results.method)
    rows = rows[results.metric.terms(rows).weight > 0]
    if scores["score_subjects_low"] is None:
        return "One subject cannot show how it will do for other people."
    is_new = (rows["known"] == NEW).all()
    how = "with no training data of theirs" if is_new else "each trained on their own data"
    span = results.metric.show_span(scores["score_subjects_low"], scores["score_subjects_high"])
    return (
        f"For other people like these {rows['subject'].nunique()}, {how}, expect an average of "
        f"{span} (95% interval). One person can lie well outside that."
    )


def _named(results: Results, method: str) -> str:
    words = results.experiment.explain(method)
    return f"{method} ({words})" if words else method


def _p(p: float | None, before: str = "") -> str:
    return "" if p is None else f" ({before}p {'' if p < 0.001 else '= '}{p_value(p)})"
