import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import sklearn.metrics

from earnet.evaluation.statistics import paired_t_test, wilcoxon
from earnet.tasks.classes import agreement, confusion
from earnet.tasks.shares import effective_count, of_share
from earnet.tasks.transfer_rate import itr


@pytest.mark.parametrize(
    ("right", "seconds", "bits"),
    [
        (21, 2.3079, 10.49),
        (25, 2.3079, 19.97),
        (29, 2.3079, 34.86),
        (13, 2.0015, 0.93),
        (21, 2.0015, 12.10),
        (15, 2.0015, 2.55),  # misprinted as 1.64
        (10, 2.0, 0),
        (2, 2.0, 0),
        (30, 60.0, np.log2(3)),
    ],
)
def test_itr_gives_table_iv_of_kwak_and_lee(right, seconds, bits):
    assert itr(right / 30, 3, seconds) == pytest.approx(bits, abs=0.006)


@pytest.mark.parametrize("seed", range(3))
def test_agreement_matches_scikit_learn(seed):
    labels, predicted = np.random.default_rng(seed).choice(list("abc"), (2, 80), p=[0.6, 0.3, 0.1])
    assert agreement(confusion(labels, predicted, list("cabd"))) == pytest.approx(
        {
            "accuracy": sklearn.metrics.accuracy_score(labels, predicted),
            "balanced_accuracy": sklearn.metrics.balanced_accuracy_score(labels, predicted),
            "kappa": sklearn.metrics.cohen_kappa_score(labels, predicted),
        }
    )


@pytest.mark.parametrize("right", [0, 13, 40])
@pytest.mark.parametrize("repeats", [1, 7])
def test_the_interval_is_the_exact_one_and_repeating_a_decision_does_not_narrow_it(right, repeats):
    trial = np.repeat(np.arange(40), repeats)
    expected = scipy.stats.binomtest(right, 40).proportion_ci(method="exact")
    count = effective_count((trial < right).astype(float), trial)
    assert of_share(right / 40, count)[:2] == pytest.approx(tuple(expected), abs=1e-6)


def test_wilcoxon_and_its_degenerate_cases():
    a = pd.Series(np.arange(1.0, 7))
    assert wilcoxon(a, 0 * a) == pytest.approx(2 / 2**6)
    assert wilcoxon(a, a) == 1
    assert wilcoxon(pd.Series(range(6)), pd.Series([0] * 6)) == 0.0625  # on any release of SciPy
    tied = np.array([1, 1, -2, 3, 3, -3, 4, 5])
    ranks = scipy.stats.rankdata(abs(tied))
    sums = np.array([*itertools.product([-1, 1], repeat=8)]) @ ranks
    assert wilcoxon(pd.Series(tied), pd.Series(0 * tied)) == np.mean(
        abs(sums) >= np.sign(tied) @ ranks
    )
    assert np.isnan(wilcoxon(a[:1], a[:1]))


def test_the_t_test_is_scipys_times_the_number_of_comparisons():
    a, b = pd.Series([0.8, 0.7, 0.9, 0.75]), pd.Series([0.6, 0.65, 0.7, 0.6])
    assert paired_t_test(a, b, 3) == pytest.approx(3 * scipy.stats.ttest_rel(a, b).pvalue)
    assert paired_t_test(a, b, 1000) == paired_t_test(a, a) == 1
    assert np.isnan(paired_t_test(a + 0.1, a)) and np.isnan(paired_t_test(a[:1], b[:1]))
