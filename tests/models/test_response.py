"""Regression on the scalp's response: its algebra, and its choices on known signals."""

import numpy as np
import pytest
import scipy.linalg
import sklearn.linear_model
import torch

from earnet.models import CCA
from earnet.models.ssvep.response import ResponseEstimator
from earnet.models.ssvep.standard_scores import StandardScores, strengths
from earnet.models.ssvep.validation import Trials, fit_folds, held_out_estimates

SFREQ, HERTZ, LEAD, TIMES = 64, np.array([7.0, 9.0, 11.0]), 16, 128


def flicker(rng, labels):
    """Sines at random phases, `(trials, 1, lead + times)`."""
    seconds = np.arange(LEAD + TIMES) / SFREQ
    return np.sin(2 * np.pi * HERTZ[labels, None] * seconds + rng.uniform(0, 7, (len(labels), 1)))[
        :, None
    ]


def noise(rng, labels, n_chans):
    return rng.standard_normal((len(labels), n_chans, LEAD + TIMES))


def fitted(make, n_trials=90, **settings):
    """The estimator, and its held-out accuracy after 0, 1 and 2 stages."""
    rng, labels = np.random.default_rng(0), np.arange(n_trials + 300) % 3
    ear, scalp = (torch.tensor(x).float() for x in make(rng, labels))
    model = ResponseEstimator(CCA(HERTZ.tolist(), SFREQ, 1), 25, **settings)
    first, new = slice(n_trials), slice(n_trials, None)
    groups = np.arange(n_trials) // 3
    model.fit(model.prepare(ear[first], scalp[first, :, LEAD:], labels[first], groups))
    answers = [model.scores(model(ear[new], LEAD, n), n).argmax(1).numpy() for n in range(3)]
    return model, [np.mean(answer == labels[new]) for answer in answers]


def spread_over(n_chans):
    def make(rng, labels):
        response = flicker(rng, labels)
        return 0.1 * response + noise(rng, labels, n_chans), response + noise(rng, labels, 2)

    return make


def test_the_scalp_teaches_more_the_more_channels_there_are():
    gains = []
    for n_chans in (2, 8):
        model, (alone, taught, _) = fitted(spread_over(n_chans))
        gains.append(taught - alone)
    assert model.n_stages == 1 and gains[1] > max(0.1, gains[0] + 0.05)


def test_a_scalp_with_no_response_leaves_the_decision_to_the_ear():
    def make(rng, labels):
        """Each stimulus shows on a channel of its own, which one filter cannot follow."""
        ear = noise(rng, labels, 3)
        ear[np.arange(len(labels)), labels] += 0.45 * flicker(rng, labels)[:, 0]
        return ear, noise(rng, labels, 1)

    model, (alone, taught, _) = fitted(make, tau=0)
    assert model.n_stages == 0 and alone > taught + 0.1


def test_the_second_stage_finds_what_no_linear_filter_can():
    def make(rng, labels):
        """The ear carries the response only in the loudness of its noise."""
        response = flicker(rng, labels)
        return (1 + 0.7 * response) * noise(rng, labels, 2), response + noise(rng, labels, 1)

    model, (alone, linear, corrected) = fitted(make)
    assert model.n_stages == 2 and corrected > 0.9 > 0.45 > max(alone, linear)


def test_the_lags_that_decode_get_the_weight():
    def make(rng, labels):
        """Only a look 4 samples back can cancel the interference in the first channel."""
        response, shared = flicker(rng, labels), 6 * noise(rng, labels, 1)
        ear = np.concatenate([0.4 * response + np.roll(shared, 4, -1), shared], 1)
        return ear + 0.5 * noise(rng, labels, 2), response + noise(rng, labels, 1)

    model, (_, taught, _) = fitted(make, tau=[1, 4])
    assert model.shares.sum(1)[1] > 0.99 and taught > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_the_channels_gains_and_a_dead_channel_change_no_choice(seed):
    def altered(rng, labels):
        ear, scalp = spread_over(4)(rng, labels)
        gains = 10 ** np.random.default_rng(seed).uniform(-3, 3, (6, 1))
        return ear * gains[:4], np.concatenate([scalp * gains[4:], 0 * scalp[:, :1]], 1)

    (plain, scores), (model, altered_scores) = (fitted(f, 45) for f in (spread_over(4), altered))
    assert model.n_stages == plain.n_stages
    assert altered_scores == pytest.approx(scores, abs=0.03)


def test_each_folds_weights_are_scikit_learns_on_the_other_folds():
    rng, groups = np.random.default_rng(0), np.array([5, 2, 5, 9, 2, 9, 9])
    x, y = rng.standard_normal((7, 4, 30)) + 3, rng.standard_normal((7, 2, 30))
    weights = rng.uniform(0.5, 2, 7)
    trials = Trials.by_fold(*map(torch.tensor, (x, y, weights)), 0 * groups, groups, step=1)
    subsets = [np.array([0, 2]), np.arange(4)]
    solved = fit_folds(trials, lambda ear, step: ear.mT, [0.01, 1.0], subsets)
    rows, targets = (np.swapaxes(z - z.mean(2, keepdims=True), 1, 2) for z in (x, y))
    for fold, kept in enumerate([groups != 2, groups != 5, groups != 9, groups > 0]):
        importance, inputs = np.repeat(weights[kept], 30) ** 2, np.vstack(rows[kept])
        variance = (importance @ inputs**2).mean()
        for cell, (used, share) in enumerate((u, s) for u in subsets for s in (0.01, 1.0)):
            peer = sklearn.linear_model.Ridge(share * variance, fit_intercept=False)
            expected = np.zeros((4, 2))
            expected[used] = peer.fit(inputs[:, used], np.vstack(targets[kept]), importance).coef_.T
            np.testing.assert_allclose(solved[fold, cell], expected, atol=1e-10)
    _, first = next(held_out_estimates(trials, lambda ear, step: ear.mT, solved))
    np.testing.assert_allclose(first[:, 3], solved[0, 3].T.numpy() @ x[groups == 2])


def test_strengths_sum_the_squared_cosines_of_scipys_principal_angles():
    x = np.random.default_rng(0).standard_normal((2, 5, TIMES))
    scores = strengths(CCA([9.0], SFREQ, 2), torch.tensor(x))
    phase = 2 * np.pi * np.outer(np.arange(TIMES) / SFREQ, [9, 18])
    waves = np.c_[np.sin(phase), np.cos(phase)]
    for rank, of_rank in zip((1, 2, 5), scores, strict=True):
        for trial, (score,) in zip(x[:, :rank].swapaxes(1, 2), of_rank, strict=True):
            angles = scipy.linalg.subspace_angles(trial - trial.mean(0), waves - waves.mean(0))
            assert score**2 == pytest.approx(TIMES * np.square(np.cos(angles)).sum())


def test_a_frequency_that_is_not_shown_scores_as_standard_noise():
    rng, labels = np.random.default_rng(0), np.arange(3000) % 3
    shown = np.eye(3)[labels]
    scores = torch.tensor((rng.standard_normal((1, 3000, 3)) + 2 * shown) * [1, 3, 0.5] + [0, 9, 2])
    standard = StandardScores().fit(scores, torch.tensor(labels))(scores).numpy()
    unshown = np.ma.masked_array(standard, shown)
    np.testing.assert_allclose([unshown.mean(0), unshown.std(0)], [[0] * 3, [1] * 3], atol=0.1)
