"""Is a method above chance, and better than the baseline? The unit is a block or a subject.

It is the same for every metric. Repeats of a window lie in its block, and so add no evidence.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from earnet.data.units import EVERYONE, NEW
from earnet.tasks.serial import serial_scatter
from earnet.tasks.task import Metric, Terms, Uncertainty, unit_means
from earnet.tasks.trends import without_trends

LEVEL = 0.05
Figures = dict[str, Any]
GAIN_KEYS = "score_gain score_gain_low score_gain_high p_score_gain p_score_gain_blocks".split()  # noqa: SIM905


class TTest(NamedTuple):
    """The result of Student's t-test."""

    p: float  # two-sided; where it is NaN, `np.fmax` lets the other tests decide
    margin: float  # half the width of the mean's 95% interval


def evidence(metric: Metric, rows: pd.DataFrame, baseline: pd.DataFrame) -> Figures:
    """A method's figures in one metric; None where the data cannot support one."""
    if rows is baseline:
        gain = dict.fromkeys(GAIN_KEYS) | {"score_gain": 0.0}
    else:
        gain = against_baseline(metric, rows, baseline)
    return against_chance(metric, rows) | over_subjects(metric, rows) | gain


def against_chance(metric: Metric, rows: pd.DataFrame) -> Figures:
    """The metric's `advantage` says what chance is.

    `p_score` is one-sided and doubled: it is under 0.05 only if the interval clears chance. Where
    the tested people are new, their mean must clear it too.
    """
    terms = metric.terms(rows)
    if np.isnan(terms.score):
        return dict.fromkeys(["score", "score_low", "score_high", "score_chance", "p_score"])
    advantage = metric.advantage(rows, terms)
    chance = round(terms.score - float(advantage.sum()), 12)
    low, high, p_of = _uncertainty(metric, rows, terms)
    p = 2 * p_of(chance)
    subjects = pd.factorize(rows["subject"])[0]
    shares = np.bincount(subjects, terms.weight)
    if (rows["known"] == NEW).all() and np.count_nonzero(shares) > 1:
        means = np.bincount(subjects, advantage)[shares > 0] / shares[shares > 0]
        p = float(np.fmax(p, t_test(means).p if means.mean() > 0 else 1.0))
    figures = {"score": terms.score, "score_low": low, "score_high": high, "score_chance": chance}
    return figures | {"p_score": min(1.0, p) if rows["block"].nunique() > 1 else None}


def outlasts_trends(metric: Metric, rows: pd.DataFrame) -> bool:
    """Say whether the answers are still above chance once their slow trends are taken out."""
    terms = metric.terms(rows)
    quick = without_trends(terms.answer - unit_means(terms.answer, rows["alike"].to_numpy()), rows)
    chance = terms.score - float((terms.truth * quick).sum())
    return 2 * _uncertainty(metric, rows, terms).p_of(chance) < LEVEL


def _uncertainty(metric: Metric, rows: pd.DataFrame, terms: Terms) -> Uncertainty:
    """The metric's own, stretched where the order in time leaves the score less sure than that."""
    low, high, p_of = metric.uncertainty(rows)
    error, freedom = serial_scatter(terms, rows)
    score = terms.score
    stretch = max(1.0, float(stdtrit(freedom, 0.975)) * error / max((high - low) / 2, 1e-12))
    return Uncertainty(
        max(metric.lowest, low - (stretch - 1) * (score - low)),
        min(1.0, high + (stretch - 1) * (high - score)),
        lambda chance: p_of(score + (chance - score) / stretch),
    )


def over_subjects(metric: Metric, rows: pd.DataFrame) -> Figures:
    """Student's interval for the mean of people like these; no narrower than their blocks allow.

    Scores crowd under 1, so it also holds the means that Wilson's interval would.
    """
    terms = metric.terms(rows)
    people = rows[terms.weight > 0].groupby("subject")
    if _people_are_trials(rows) and not np.isnan(terms.score):
        low, high, _ = _uncertainty(metric, rows, terms)
        return {"score_subjects_low": low, "score_subjects_high": high}
    scores = np.array([metric.terms(subject_rows).score for _, subject_rows in people])
    scores = scores[~np.isnan(scores)]
    if len(scores) < 2:
        return {"score_subjects_low": None, "score_subjects_high": None}
    low, high, _ = _uncertainty(metric, rows, terms)
    pooled = terms.score
    mean = float(scores.mean())
    margin = t_test(scores).margin
    pull = margin**2 / max((mean - metric.lowest) * (1 - mean), 1e-12)
    towards_middle = ((1 + metric.lowest) / 2 - mean) * pull / (1 + pull)
    reach = (margin**2 + (pull * (1 - metric.lowest)) ** 2 / 4) ** 0.5 / (1 + pull)
    below = max(margin, reach - towards_middle, pooled - low)
    above = max(margin, reach + towards_middle, high - pooled)
    return {
        "score_subjects_low": float(max(metric.lowest, mean - below)),
        "score_subjects_high": float(min(1, mean + above)),
    }


def against_baseline(metric: Metric, rows: pd.DataFrame, baseline: pd.DataFrame) -> Figures:
    """The gain on the windows that both decided, as a mean over subjects, by paired t-tests.

    `p_score_gain_blocks` pairs blocks, and so speaks of these subjects only. A gain that it does
    not show is not claimed for new ones either.
    """
    method_parts = _block_parts(metric, rows[rows["window"].isin(baseline["window"])])
    baseline_parts = _block_parts(metric, baseline[baseline["window"].isin(rows["window"])])
    figures: Figures = dict.fromkeys(GAIN_KEYS)
    if method_parts.empty:
        return figures
    subjects = (method_parts - baseline_parts).groupby(level=0).sum().to_numpy()
    figures["score_gain"] = gain = float(subjects.mean())
    # Their mean is the gain too.
    blocks = (method_parts - baseline_parts).to_numpy() * len(method_parts) / len(subjects)
    if len(blocks) < 2:
        return figures
    p_blocks, block_margin = t_test(gain + (blocks - gain) * _understatement(metric, rows))
    unequal = int((np.abs(blocks) > 1e-12).sum())
    # No test of so many signs can say more than this, however alike the blocks are.
    p_blocks = min(1.0, float(np.fmax(p_blocks, 2.0 ** (1 - unequal))))
    figures["p_score_gain_blocks"] = p_blocks
    if len(subjects) > 1:
        p, margin = t_test(subjects)
        most = 1 - metric.lowest
        margin = max(margin, block_margin, abs(gain) * (p_blocks >= LEVEL))
        figures["p_score_gain"] = float(np.fmax(p, p_blocks))
        figures["score_gain_low"] = max(-most, gain - margin)
        figures["score_gain_high"] = min(most, gain + margin)
    return figures


def _people_are_trials(rows: pd.DataFrame) -> bool:
    return bool((rows["stratum"] == EVERYONE).all() and rows["subject"].nunique() > 1)


def _understatement(metric: Metric, rows: pd.DataFrame) -> float:
    """How much too alike blocks look, when each has pulled the score towards itself."""
    if metric.is_mean:
        return 1.0
    pulls = np.bincount(pd.factorize(rows["block"])[0], np.square(metric.terms(rows).truth).sum(1))
    shares = pulls / max(float(pulls.sum()), 1e-300)
    return 1 / max(1 - float(shares @ shares), 1e-3)


def _block_parts(metric: Metric, rows: pd.DataFrame) -> pd.Series:
    """Each block's part in its subject's score, by subject and block. A window counts once."""
    parts = np.full(len(rows), np.nan)
    windows = rows["window"].to_numpy()
    repeats = np.bincount(windows)[windows]
    people = [*rows.groupby("subject").indices.values()]
    if _people_are_trials(rows):  # none has a score alone, so each gets their part in everyone's
        groups, scale = [np.arange(len(rows))], len(people)
    else:
        counts = metric.terms(rows).weight > 0 if len(rows) else np.zeros(0, bool)
        groups, scale = [places[counts[places]] for places in people if counts[places].any()], 1
    for positions in groups:
        terms = metric.terms(rows.iloc[positions])
        weight = terms.weight / repeats[positions]
        if not np.isnan(terms.score):
            parts[positions] = scale * weight / weight.sum() * terms.credit
    places = [rows["subject"].to_numpy(), rows["block"].to_numpy()]
    return pd.Series(parts).groupby(places).sum(min_count=1).dropna()


def t_test(values: np.ndarray) -> TTest:
    """Test whether the mean of `values`, `(n,)`, such as paired gains, is 0.

    Equal values have no spread to test against, so their p-value is NaN, or 1 if they are all 0.
    """
    x = values.round(12)
    if len(x) < 2:
        return TTest(np.nan, np.nan)
    if np.ptp(x) == 0:
        return TTest(np.nan if x.any() else 1.0, 0.0)
    freedom = len(x) - 1
    error = float(x.std(ddof=1)) / len(x) ** 0.5
    p = 2 * stdtr(freedom, -abs(x.mean()) / error)
    return TTest(float(p), float(stdtrit(freedom, 0.975) * error))
