"""Every metric's interval and test keep their promises, on simulated tables of decisions."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch
from helpers import sample
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from earnet.models.classical.wrapper import Classical
from earnet.tasks import Classes
from earnet.tasks.classes import BalancedAccuracy
from earnet.tasks.continuous import Correlation
from earnet.tasks.detection import Auc
from earnet.tasks.evidence import against_baseline, against_chance, evidence, over_subjects

METRICS = {"balanced": BalancedAccuracy(), "auc": Auc(["a", "b"]), "correlation": Correlation()}
# Subjects, blocks each, windows a block, the share of the rare class, and the share of the
# noise's variance that a block's windows have in common.
DESIGNS = {
    "4 blocks": (1, 4, 30, 0.5, 0.5),
    "8 blocks": (1, 8, 20, 0.25, 0.7),
    "30 blocks": (1, 30, 8, 0.2, 0.3),
    "40 trials": (1, 40, 1, 0.15, 0),
    "oddball": (1, 400, 1, 0.1, 0),
    "3 subjects": (3, 10, 6, 0.3, 0.5),
    "8 subjects": (8, 25, 1, 0.2, 0),
}


def layout(rng, n_subjects, n_blocks, n_windows, share):
    subject, place = np.divmod(np.arange(n_subjects * n_blocks), n_blocks)
    block = np.repeat(
        np.arange(len(place)), rng.integers(-(-n_windows // 2), n_windows + 1, len(place))
    )
    places = {
        "subject": subject[block],
        "block": block,
        "stratum": subject[block],
        "known": subject[block],
        "alike": subject[block],
    }
    rare, target = (place < share * n_blocks)[block], rng.standard_normal(len(place))[block]
    return pd.DataFrame(places | {"rare": rare, "target": target}).reset_index(names="window")


def decided(rng, name, table, effect, common, threshold=1.0):
    """A decoder whose output is `effect` times the truth, plus noise of variance 1."""
    blocks = rng.standard_normal(table["block"].max() + 1)[table["block"]]
    noise = common**0.5 * blocks + (1 - common) ** 0.5 * rng.standard_normal(len(table))
    if name == "correlation":
        return table.assign(label=table["target"], predicted=effect * table["target"] + noise)
    x = effect * table["rare"] + noise
    names = {
        "label": np.where(table["rare"], "b", "a"),
        "predicted": np.where(x > threshold, "b", "a"),
    }
    return table.assign(**names, score_a=-x, score_b=x)


def truth_of(name, effect, threshold=1.0):
    below = scipy.stats.norm.cdf
    return {
        "balanced": (below(threshold) + below(effect - threshold)) / 2,
        "auc": below(effect / 2**0.5),
        "correlation": effect / (1 + effect**2) ** 0.5,
    }[name]


def rates_of_errors(name, design, tables):
    rng, metric, (*shape, common), found = np.random.default_rng(0), METRICS[name], design, []
    for _ in range(tables):
        table, effect = layout(rng, *shape), rng.choice([0.3, 1, 2.5])
        ours, theirs, null = (decided(rng, name, table, e, common) for e in (effect, effect, 0))
        own, truth = evidence(metric, ours, theirs), truth_of(name, effect)
        p_gain = own["p_score_gain" if shape[0] > 1 else "p_score_gain_blocks"]
        found.append(
            {
                "interval misses": not own["score_low"] <= truth <= own["score_high"],
                "subjects miss": shape[0] > 1
                and not own["score_subjects_low"] <= truth <= own["score_subjects_high"],
                "false skill": against_chance(metric, null)["p_score"] < 0.05,
                "false gain": p_gain < 0.05,
                "width": own["score_high"] - own["score_low"],
                "error": abs(own["score"] - truth),
            }
        )
    return pd.DataFrame(found).mean()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "design"), sample(product(METRICS, DESIGNS), every=2))
def test_intervals_cover_and_tests_keep_their_level(name, design):
    rates = rates_of_errors(name, DESIGNS[design], tables=600)
    print(name, design, rates.round(3).to_dict())
    assert rates.filter(regex="miss|false").max() <= 0.07


@pytest.mark.parametrize("name", METRICS)
def test_intervals_cover_without_being_wide(name):
    """An exact interval is 4.9 mean errors wide."""
    rates = rates_of_errors(name, DESIGNS["oddball"], tables=80)
    assert rates["interval misses"] <= 0.1 and rates["width"] < 7 * rates["error"]


@pytest.mark.parametrize("name", METRICS)
def test_scores_and_gains_are_scikit_learns_and_scipys(name):
    rng = np.random.default_rng(0)
    table = layout(rng, 4, 60, 3, 0.2)
    ours, theirs = (decided(rng, name, table, effect, 0.2).round(1) for effect in (1.5, 0.5))
    reference = {
        "balanced": lambda t: balanced_accuracy_score(t["label"], t["predicted"]),
        "auc": lambda t: roc_auc_score(t["label"], t["score_b"]),
        "correlation": lambda t: scipy.stats.pearsonr(t["label"], t["predicted"]).statistic,
    }[name]
    a, b = ([reference(own) for _, own in t.groupby("subject")] for t in (ours, theirs))
    pooled = (
        np.average(a, weights=ours.groupby("subject").size())
        if name == "correlation"
        else np.mean(a)
    )
    assert against_chance(METRICS[name], ours)["score"] == pytest.approx(pooled)
    gain = against_baseline(METRICS[name], ours, theirs)
    assert gain["score_gain"] == pytest.approx(np.mean(a) - np.mean(b))
    assert 0.05 > gain["p_score_gain"] >= scipy.stats.ttest_rel(a, b).pvalue - 1e-9
    low, high = over_subjects(METRICS[name], ours).values()
    expected = scipy.stats.ttest_1samp(a, 0).confidence_interval()
    assert low <= expected.low + 1e-9 and high >= min(1, expected.high) - 1e-9


@pytest.mark.parametrize("unit", ["known", "alike"])
@pytest.mark.parametrize("name", METRICS)
def test_knowing_the_unit_is_no_skill(name, unit):
    rng = np.random.default_rng(0)
    table = layout(rng, 1, 600, 1, 0)
    place = (table["window"] >= 300).to_numpy()
    table = table.assign(
        rare=rng.random(600) < 0.2 + 0.6 * place, target=table["target"] + 2 * place
    )
    rows = decided(rng, name, table.assign(rare=place, target=1.0 * place), 4, 0, threshold=2)
    rows["label"] = decided(rng, name, table, 0, 0)["label"]
    assert against_chance(METRICS[name], rows)["p_score"] < 0.001
    assert against_chance(METRICS[name], rows.assign(**{unit: place.astype(int)}))["p_score"] > 0.2


def test_an_oddball_is_found_though_plain_accuracy_is_under_guessing():
    rng = np.random.default_rng(0)
    rows = decided(rng, "auc", layout(rng, 1, 1200, 1, 1 / 6), 0.82, 0)
    assert (rows["label"] == rows["predicted"]).mean() < 5 / 6
    found = against_chance(METRICS["auc"], rows)
    assert found["score"] == pytest.approx(0.72, abs=0.04) and found["score_chance"] == 0.5
    assert max(found["p_score"], against_chance(METRICS["balanced"], rows)["p_score"]) < 0.001


@pytest.mark.parametrize(
    ("counts", "name"),
    [((50, 50), "accuracy"), ((52, 48), "accuracy"), ((55, 45), "balanced_accuracy")],
)
def test_unequal_classes_are_judged_by_balanced_accuracy(counts, name):
    assert (
        Classes(["a", "b"]).metric(pd.DataFrame({"label": np.repeat(["a", "b"], counts)})).name
        == name
    )


def test_settings_are_chosen_by_the_metric_that_judges():
    """Plain accuracy would choose the cell that all but ignores the rare class."""
    rng, labels = np.random.default_rng(0), torch.tensor(np.arange(900) % 10 == 0).long()
    x = torch.tensor(rng.standard_normal((900, 1))) + labels[:, None]
    model = Classical("logistic", 2, grid={"C": [1.0], "class_weight": [None, "balanced"]})
    answers = model.fit(x, labels, torch.arange(900) // 100)(x).argmax(1)
    assert (
        balanced_accuracy_score(labels, answers) > 0.65
        and (answers == labels).double().mean() < 0.85
    )


def test_people_of_one_class_count_in_no_figure():
    rng = np.random.default_rng(0)
    table = layout(rng, 8, 40, 1, 0.3)
    table["rare"] &= table["subject"] < 5
    ours, theirs = (decided(rng, "balanced", table, effect, 0) for effect in (2.5, 1))
    mixed = evidence(METRICS["balanced"], *(t[t["subject"] < 5] for t in (ours, theirs)))
    assert evidence(METRICS["balanced"], ours, theirs) == pytest.approx(mixed)


def test_with_one_number_a_person_the_gain_and_the_interval_are_those_of_the_score():
    rng = np.random.default_rng(0)
    table = layout(rng, 20, 1, 8, 0).assign(stratum=-1, known=-1, alike=0)
    ours, theirs = (decided(rng, "correlation", table, effect, 0.3) for effect in (3, 0.5))
    figures = evidence(METRICS["correlation"], ours, theirs)
    gain = figures["score"] - against_chance(METRICS["correlation"], theirs)["score"]
    assert figures["score_gain"] == pytest.approx(gain) and figures["p_score_gain"] < 0.05
    assert 0.7 < figures["score_subjects_low"] < figures["score"] < figures["score_subjects_high"]
