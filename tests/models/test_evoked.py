import numpy as np
import pytest
import scipy.linalg
import torch
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.covariance import ledoit_wolf as reference_ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from earnet.features.taming import LOUDEST, Tamed
from earnet.models.evoked import XdawnTangent
from earnet.models.evoked.discriminant import ClassMoments, Discriminant, ledoit_wolf
from earnet.models.evoked.lag import Average


def trials(count=200, n_chans=6, n_times=30, n_classes=2, size=0.5, seed=0):
    rng, labels = np.random.default_rng(seed), np.arange(count) % n_classes
    noise = rng.standard_normal((n_chans, n_chans)) @ rng.standard_normal((count, n_chans, n_times))
    waves = rng.standard_normal((n_classes, n_chans, n_times))
    return torch.tensor(noise + size * waves[labels]), torch.tensor(labels)


@pytest.mark.parametrize("seed", range(3))
def test_a_discriminant_of_more_features_than_trials_needs_no_covariance(seed):
    rng = np.random.default_rng(seed)
    rows = torch.tensor(rng.standard_normal((30, 4)) @ rng.standard_normal((4, 70)))
    rows += torch.tensor(rng.standard_normal((30, 70)))
    labels = torch.arange(30) % 3
    expected = Discriminant().fit(ClassMoments.of(rows, labels, 4))(rows)
    np.testing.assert_allclose(Discriminant().fit_rows(rows, labels, 4)(rows), expected, atol=1e-8)


def test_ledoit_wolf_is_scikit_learns():
    x = trials()[0].flatten(1)
    expected = reference_ledoit_wolf(x.numpy(), assume_centered=True)[0]
    np.testing.assert_allclose(ledoit_wolf(x), expected, atol=1e-9)


def test_the_discriminant_is_scikit_learns_on_the_same_covariance():
    x, labels = trials(count=3000, n_chans=2, n_times=4, n_classes=3)
    moments = ClassMoments.of(x, labels, 3)
    rest = x.flatten(1) - (moments.centre + moments.means)[labels]
    ours = Discriminant().fit(moments._replace(noise=rest.T @ rest / len(x)))(x).softmax(1)
    theirs = LinearDiscriminantAnalysis("lsqr").fit(x.flatten(1), labels)
    np.testing.assert_allclose(ours, theirs.predict_proba(x.flatten(1)), atol=1e-8)


def test_each_block_is_toeplitz_with_tapered_means_and_the_whole_is_positive_definite():
    plain = ClassMoments.of(*trials(count=20, n_chans=3, n_times=9), 2)
    block, found = plain.noise[:9, 9:18].numpy(), plain.block_toeplitz().noise
    column, row = ([np.trace(block, sign * k) / 9 for k in range(9)] for sign in (-1, 1))
    np.testing.assert_allclose(found[:9, 9:18], scipy.linalg.toeplitz(column, row), atol=1e-12)
    assert torch.linalg.eigvalsh(found)[0] > 0


def test_denoised_means_lie_nearer_a_smooth_response():
    bump = torch.exp(-0.5 * ((torch.arange(40.0) - 20) / 3) ** 2)
    x, labels = trials(count=60, n_chans=2, n_times=40, size=0)
    moments = ClassMoments.of(x + labels[:, None, None] * bump, labels, 2).block_toeplitz()
    truth = bump.repeat(2) / 2
    plain, denoised = ((own[1] - truth).norm() for own in (moments.means, moments.denoised_means()))
    assert denoised < 0.75 * plain


@pytest.mark.parametrize("n_classes", [2, 3])
def test_xdawn_gives_pyriemanns_tangent_vectors_up_to_a_rotation(n_classes):
    x, labels = trials(n_chans=8, n_classes=n_classes)
    ours = XdawnTangent(2, shrinkage=0, tolerance=1e-9).fit(x, labels)(x).numpy()
    covariances = XdawnCovariances(2, estimator="scm").fit_transform(x.numpy(), labels.numpy())
    theirs = TangentSpace().fit_transform(covariances)
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-5)


@pytest.mark.parametrize("n_chans", [1, 2, 6])
def test_xdawn_bears_few_channels_a_dead_one_and_an_average_reference(n_chans):
    x, labels = trials(n_chans=n_chans)
    x = x - x.mean(1, keepdim=True) if n_chans > 1 else x
    x[:9, 0] = 0
    assert XdawnTangent().fit(x, labels)(x).isfinite().all()


def test_a_loud_window_keeps_its_shape_and_a_channel_that_was_dead_stays_out():
    x = trials()[0]
    x[:, 0] = 0
    found = Tamed().fit(x)(100 * x[:1] + torch.eye(6)[0, :, None])[0]
    np.testing.assert_allclose(found[1:].square().mean(1).sqrt(), LOUDEST)
    np.testing.assert_allclose(np.corrcoef(found[1], x[0, 1])[0, 1], 1)
    assert not found[0].any()


@pytest.mark.parametrize("lag", [-0.1, 0.0, 0.05, 0.22])
def test_a_lag_is_found_and_noise_has_none(lag):
    times, rng = torch.arange(-0.1, 0.8, 0.004), np.random.default_rng(0)

    def average(delay, size):
        wave = -torch.exp(-0.5 * ((times - 0.21 - delay) / 0.025) ** 2)
        return Average.of(size * wave + torch.tensor(rng.normal(0, 2, (150, 2, len(times)))), 250)

    template = average(0, 1).wave
    assert average(lag, 1).lag_behind(template, 250) == pytest.approx(lag, abs=0.013)
    assert average(lag, 0).lag_behind(template, 250) is None
