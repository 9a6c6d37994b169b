"""Intervals and tests keep their promises on simulated tables of decisions."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from helpers import sample

from earnet.data.units import NEW
from earnet.evaluation.statistics import paired_means, spread
from earnet.tasks import evidence
from earnet.tasks.classes import ACCURACY_KEYS, Accuracy

# Subjects, blocks each, windows a block, repeats, the share of class a, and how far a block's
# windows agree with each other.
DESIGNS = {
    "2 blocks": (1, 2, 40, 1, 0.5, 0.7),
    "4 blocks": (1, 4, 40, 1, 0.5, 0.7),
    "6 blocks": (1, 6, 40, 1, 0.5, 0.3),
    "12 blocks": (1, 12, 20, 1, 0.5, 0.9),
    "36 blocks": (1, 36, 10, 1, 0.5, 0.3),
    "unbalanced": (1, 30, 8, 1, 0.8, 0.3),
    "repeats": (1, 60, 1, 10, 0.5, 0.3),
    "3 subjects": (3, 8, 10, 1, 0.5, 0.3),
    "6 subjects": (6, 40, 1, 1, 0.5, 0.3),
    "18 subjects": (18, 2, 12, 1, 0.5, 0.6),
}


def as_decisions(table, known=("subject",)):
    other = table["label"].map({"a": "b", "b": "a"})
    units = table["subject"] if known else NEW
    predicted = table["label"].where(table["correct"], other)
    return table.assign(
        predicted=predicted,
        block=table["trial"],
        known=units,
        alike=units,
        stratum=table["subject"],
    )


def of_accuracy(test, *tables):
    return {ACCURACY_KEYS.get(k, k): v for k, v in test(Accuracy(), *tables).items()}


def against_chance(table, known):
    return of_accuracy(evidence.against_chance, as_decisions(table, known))


def over_subjects(table):
    return of_accuracy(evidence.over_subjects, as_decisions(table))


def against_baseline(*tables):
    return of_accuracy(evidence.against_baseline, *map(as_decisions, tables))


def layout(rng, n_subjects, n_blocks, n_windows, repeats, share, _):
    """Subjects favour the two classes in turn. Blocks differ in length."""
    subject, place = np.divmod(np.arange(n_subjects * n_blocks), n_blocks)
    label = np.where((place < share * n_blocks) ^ (subject % 2 == 1), "a", "b")
    trial = np.repeat(
        np.arange(len(label)), rng.integers(-(-n_windows // 2), n_windows + 1, len(label))
    )
    table = pd.DataFrame({"subject": subject[trial], "trial": trial, "label": label[trial]})
    return pd.concat([table.reset_index(names="window")] * repeats, ignore_index=True)


def draw(rng, table, rates, agreement):
    """True for each window at its subject's rate. Repeats of a window mostly come out alike."""
    mean, weight = rates[table.groupby("trial")["subject"].first()], 1 / agreement - 1
    by_block = rng.beta(mean * weight, (1 - mean) * weight)[table["trial"]]
    same = rng.random(table["window"].max() + 1)[table["window"]]
    return np.where(rng.random(len(table)) < 0.9, same, rng.random(len(table))) < by_block


def rates_of_errors(design, tables):
    rng, (n_subjects, *_, share, agreement), found = np.random.default_rng(0), design, []
    for _ in range(tables):
        table, truth = layout(rng, *design), rng.choice([0.5, 0.7, 0.85])
        fixed = table.assign(correct=draw(rng, table, np.full(n_subjects, truth), agreement))
        pooled = against_chance(fixed, ["subject"])

        habit = np.where(np.arange(n_subjects) % 2, 1 - share, share)  # how often it says a
        says_a = draw(
            rng,
            table,
            habit + rng.choice([0, 0.9]) * (habit.round(0) - habit) * (share > 0.5),
            agreement,
        )
        null = table.assign(correct=says_a == (table["label"] == "a"))

        people = rng.beta(12 * truth, 12 * (1 - truth), (2, n_subjects))
        people = people if n_subjects > 1 else people[[0, 0]]
        ours, theirs = (table.assign(correct=draw(rng, table, p, agreement)) for p in people)
        subjects, gain = over_subjects(ours), against_baseline(ours, theirs)
        p_gain = gain["p_gain" if n_subjects > 1 else "p_gain_blocks"]
        found.append(
            {
                "interval misses": not pooled["accuracy_low"] <= truth <= pooled["accuracy_high"],
                "subjects miss": n_subjects > 1
                and not subjects["subjects_low"] <= truth <= subjects["subjects_high"],
                "gain misses": n_subjects > 1 and not gain["gain_low"] <= 0 <= gain["gain_high"],
                "false skill": against_chance(null, ["subject"])["p_chance"] < 0.05,
                "false gain": p_gain < 0.05,
            }
        )
    return pd.DataFrame(found).mean()


@pytest.mark.slow
@pytest.mark.parametrize("design", sample(DESIGNS, every=2))
def test_intervals_cover_and_tests_keep_their_level(design):
    rates = rates_of_errors(DESIGNS[design], tables=1000)
    print(design, rates.to_dict())
    assert rates.filter(like="miss").max() <= 0.07 and rates.filter(like="false").max() <= 0.065


def test_a_favourite_class_for_each_subject_is_no_skill():
    table = layout(np.random.default_rng(0), 4, 100, 1, 1, 0.8, None)
    table["correct"] = (table["label"] == "a") == (table["subject"] % 2 == 0)
    own, new = (against_chance(table, known) for known in (["subject"], []))
    assert (own["chance"], new["chance"]) == (0.8, 0.5) and own["p_chance"] > 0.9


def test_real_skill_and_a_real_gain_are_found_as_scipy_finds_them():
    rng, rates = np.random.default_rng(0), np.array([0.6, 0.9, 0.7, 0.95, 0.8, 0.65])
    table = layout(rng, 6, 400, 1, 1, 0.5, None)
    gains = np.array([0.02, 0.25, 0.1, 0.2, 0.15, 0.05])
    ours, theirs = (table.assign(correct=draw(rng, table, r, 0.3)) for r in (rates, rates - gains))
    a, b = (rows.groupby("subject")["correct"].mean() for rows in (ours, theirs))
    paired, found = scipy.stats.ttest_rel(a, b), against_baseline(ours, theirs)
    assert found["p_gain"] == pytest.approx(paired.pvalue) and paired.pvalue < 0.05
    assert (found["gain_low"], found["gain_high"]) == pytest.approx(paired.confidence_interval())
    expected = scipy.stats.ttest_1samp(a, 0).confidence_interval()
    low, high = over_subjects(ours).values()
    assert high == pytest.approx(expected.high) and expected.low - 0.04 < low < expected.low
    one = ours.query("subject == 0")
    exact = scipy.stats.binomtest(one["correct"].sum(), 400, alternative="greater").pvalue
    assert against_chance(one, ["subject"])["p_chance"] == pytest.approx(2 * exact)
    assert set(over_subjects(one).values()) == {against_baseline(one, theirs)["p_gain"]} == {None}


def test_new_subjects_who_scatter_around_chance_show_no_skill():
    table = layout(np.random.default_rng(0), 5, 200, 1, 1, 0.5, None)
    table["correct"] = table["subject"] < 3
    assert (
        against_chance(table, [])["p_chance"] > 0.5 > against_chance(table, ["subject"])["p_chance"]
    )


def test_repeats_are_not_new_evidence():
    rng = np.random.default_rng(1)
    once, again = (layout(rng, 1, 50, 1, repeats, 0.5, None) for repeats in (1, 10))
    hits = rng.random((2, 50)) < [[0.8], [0.6]]
    found = []
    for table in (once, again):
        ours, theirs = (table.assign(correct=h[table["window"]]) for h in hits)
        both = pd.concat([ours.assign(method="a"), theirs.assign(method="b")]).assign(recording="r")
        figures = against_chance(ours, ["subject"]) | against_baseline(ours, theirs)
        found.append(figures | {"pairs": len(paired_means(both))})
    assert found[1] == pytest.approx(found[0])


def test_spread_keeps_values_under_their_labels():
    values = pd.Series({("z", "b"): 1, ("a", "c"): 2, ("a", "b"): 3, ("z", "a"): 4})
    table = spread(values)
    assert (list(table.index), list(table)) == (["z", "a"], ["b", "c", "a"])
    assert table.stack().dropna().to_dict() == values.to_dict()
