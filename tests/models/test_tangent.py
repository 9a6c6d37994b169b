import numpy as np
import pytest
import scipy.signal
import torch
from pyriemann.estimation import Shrinkage
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import Ridge

from earnet.features.band_spectra import BandSpectra
from earnet.models.spatial import tangent
from earnet.models.state.readouts import BalancedRidge
from earnet.signal.rhythms import bands_within


def covariances(n_chans, count=45, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n_chans, n_chans)) @ rng.standard_normal((count, 2, n_chans, 40))
    x *= rng.lognormal(0, 1, (count, 2, n_chans, 1))
    return torch.tensor(x @ x.swapaxes(-1, -2))


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("n_chans", [1, 2, 5, 12])
def test_shrinkage_mean_and_tangent_space_equal_pyriemanns(n_chans, fused, monkeypatch):
    monkeypatch.setenv("EARNET_FUSED", str(fused))
    raw = covariances(n_chans)
    shrunk = tangent.shrunk(raw, 0.01)
    ours = tangent.tangent_vectors(shrunk, tangent.mean_and_vectors(shrunk)[0])
    for band in range(2):
        theirs = TangentSpace().fit_transform(Shrinkage(0.01).transform(raw[:, band].numpy()))
        np.testing.assert_allclose(ours[:, band], theirs, atol=1e-5)


def test_distances_do_not_depend_on_the_montage():
    a, mixing = covariances(4), torch.randn(4, 4, generator=torch.manual_seed(0)).double()
    lengths = [
        tangent.tangent_vectors(c, tangent.mean_and_vectors(c)[0]).norm(dim=-1)
        for c in (a, mixing @ a @ mixing.T)
    ]
    torch.testing.assert_close(*lengths, atol=1e-5, rtol=0)


def test_a_dead_channel_at_the_reference_is_no_distance_from_it():
    reference, dead = covariances(4)[0], torch.tensor([[False, True, False, True]])
    damaged = reference[None] * (~dead[0]) * (~dead.T)
    torch.testing.assert_close(tangent.with_stand_ins(damaged, dead, reference)[0], reference)


def test_band_covariances_are_sums_of_scipys_cross_spectrum():
    x = np.random.default_rng(0).standard_normal((1, 3, 500)).cumsum(-1)
    bands = bands_within([1, 45], 5)
    hertz, density = scipy.signal.csd(
        x[0, :, None], x[0, None], 100, ("tukey", 0.25), 500, detrend="linear"
    )
    expected = [
        density[..., (hertz > a - 0.01) & (hertz < b - 0.01)].real.sum(-1) for a, b in bands
    ]
    found = BandSpectra(bands, 100).covariances(torch.tensor(x))[0]
    np.testing.assert_allclose(found, 0.2 * np.array(expected), rtol=1e-8)


@pytest.mark.parametrize("n_features", [5, 80])
def test_the_readout_is_scikit_learns_weighted_ridge(n_features):
    x, labels = np.random.default_rng(0).uniform(size=(40, n_features)), np.arange(40) % 5 % 3
    ours = BalancedRidge(3, [0.5], standardise=True)
    ours.fit(torch.tensor(x - 0.5), torch.tensor(labels), [])
    z, weights = (x - 0.5) / x.std(0), 1 / (3 * np.bincount(labels)[labels])
    theirs = Ridge(0.5).fit(z, np.eye(3)[labels] - 1 / 3, weights)
    np.testing.assert_allclose(ours(torch.tensor(x - 0.5)), theirs.predict(z), atol=1e-9)
