import mne
import numpy as np
import pytest
import scipy.special
import scipy.stats
import torch

from earnet import EarnetError
from earnet.features.information import mutual_information
from earnet.models import CSP
from earnet.models.spatial.fbcsp import Fbcsp


def trials(n_classes=2, n_channels=6, seed=0):
    """Mixed sources, of which each class strengthens one."""
    rng = np.random.default_rng(seed)
    labels = np.arange(60) % n_classes
    sources = rng.standard_normal((60, n_channels, 200))
    sources[np.arange(60), labels] *= 2
    return rng.standard_normal((n_channels, n_channels)) @ sources, torch.tensor(labels)


def covariances(x):
    return torch.tensor(x @ np.swapaxes(x, -1, -2) / x.shape[-1])


def features(x, labels, **settings):
    return CSP(**settings).fit(covariances(x), labels)(covariances(x))


def cosines(a, b):
    return torch.cosine_similarity(torch.as_tensor(a), torch.as_tensor(b.copy())).abs()


@pytest.mark.parametrize("seed", range(3))
def test_filters_patterns_and_features_match_mne(seed):
    x, labels = trials(seed=seed)
    ours = CSP(pairs=3, shrinkage=0).fit(covariances(x), labels)
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(6, log=True, component_order="alternate").fit(x, labels.numpy())
    np.testing.assert_allclose(cosines(ours.filters, theirs.filters_), 1, atol=1e-8)
    np.testing.assert_allclose(cosines(ours.patterns, theirs.patterns_), 1, atol=1e-8)
    assert np.ptp(ours(covariances(x)).numpy() - theirs.transform(x), axis=0).max() < 1e-8


def test_bands_are_fitted_independently():
    (a, labels), (b, _) = trials(), trials(seed=1)
    b[:, 0] = 0  # so that the bands differ in rank
    both = features(np.stack([a, b], axis=1), labels, pairs=3)
    for band, x in enumerate((a, b)):
        np.testing.assert_allclose(both[:, band], features(x, labels, pairs=3), atol=1e-8)


@pytest.mark.parametrize("shrinkage", [0, 0.05])
@pytest.mark.parametrize("fault", ["average reference", "duplicate", "flat"])
def test_rank_deficient_channels_give_the_result_of_the_reduced_data(fault, shrinkage):
    x, labels = trials()
    if fault == "average reference":
        x -= x.mean(1, keepdims=True)
    else:
        x[:, 5] = x[:, 0] * (fault == "duplicate")
    span = np.linalg.svd(np.hstack(x), full_matrices=False)[0][:, :5]
    reduced = x[:, :5] if shrinkage == 0 or fault == "flat" else span.T @ x
    found, expected = (features(d, labels, pairs=3, shrinkage=shrinkage) for d in (x, reduced))
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert found[:, :5].std(0).min() > 0.01 and found[:, 5].std() < 1e-9


def test_each_of_three_classes_gets_its_contrast():
    x, labels = trials(n_classes=3)
    strongest = features(x, labels, pairs=1)[:, ::2]
    assert (strongest - strongest.mean(0)).argmax(1).equal(labels)


def test_one_class_is_refused():
    with pytest.raises(EarnetError, match="two classes"):
        CSP().fit(covariances(trials()[0]), torch.zeros(60))


def test_mutual_information_matches_scipys_kernel_densities():
    rng = np.random.default_rng(0)
    labels = np.arange(90) % 5 % 3
    x = rng.standard_normal((90, 4)) + labels[:, None] * [0, 1, 3, 30]
    expected = []
    for column in x.T:
        own = [column[labels == c] for c in range(3)]
        joint = np.array([len(o) * scipy.stats.gaussian_kde(o, "silverman")(column) for o in own])
        left = scipy.stats.entropy(joint, base=2).mean()
        expected.append(scipy.stats.entropy(np.bincount(labels), base=2) - left)
    found = mutual_information(torch.tensor(np.c_[x, np.ones(90)]), torch.tensor(labels))
    np.testing.assert_allclose(found, [*expected, 0], atol=1e-5)


@pytest.mark.parametrize("n_channels", [1, 3, 4])
def test_a_chosen_feature_brings_its_pair(n_channels):
    rng, labels = np.random.default_rng(0), torch.arange(40) % 2
    x = rng.standard_normal((40, 3, n_channels, 100))
    x[1::2, 2, 0] *= 2
    model = Fbcsp(2, pairs=[1, 2], k=1, shrinkage=0.01)
    model.fit(covariances(x), labels, torch.arange(40) // 10)
    first = 2 * model.csp.filters.shape[1]
    assert sorted(model.selected.tolist()) == [first, first + 1][:n_channels]
    assert model(covariances(x)).argmax(1).equal(labels)
