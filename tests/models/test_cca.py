import numpy as np
import pytest
import scipy.linalg
import sklearn.cross_decomposition
import torch

from earnet import EarnetError
from earnet.models import CCA

FREQUENCIES, SFREQ = [7.5, 8.57, 10.0], 128


def signals(seed=0):
    rng = np.random.default_rng(seed)
    sine = np.sin(2 * np.pi * 8.57 * np.arange(256) / SFREQ + rng.uniform(0, 6, (3, 4, 1)))
    return torch.from_numpy(rng.standard_normal((3, 4, 256)) + 0.5 * sine)


def references(frequency, harmonics):
    phase = 2 * np.pi * np.outer(np.arange(256) / SFREQ, frequency * np.arange(1, harmonics + 1))
    return np.c_[np.sin(phase), np.cos(phase)]


@pytest.mark.parametrize("harmonics", [1, 2, 3])
def test_scores_are_cosines_of_the_smallest_principal_angle(harmonics):
    scores = CCA(FREQUENCIES, SFREQ, harmonics)(signals())
    for trial, row in zip(signals().mT.numpy(), scores, strict=True):
        for frequency, score in zip(FREQUENCIES, row, strict=True):
            z = references(frequency, harmonics)
            angles = scipy.linalg.subspace_angles(trial - trial.mean(0), z - z.mean(0))
            assert score == pytest.approx(np.cos(angles.min()), abs=1e-10)


def test_scores_match_scikit_learn():
    peer = sklearn.cross_decomposition.CCA(1, tol=1e-14, max_iter=10_000)
    a, b = peer.fit_transform(signals()[0].T.numpy(), references(8.57, 2))
    expected = np.corrcoef(a[:, 0], b[:, 0])[0, 1]
    assert CCA(FREQUENCIES, SFREQ)(signals())[0, 1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_mixing_scaling_and_offsetting_channels_changes_nothing(seed):
    rng, cca = np.random.default_rng(seed), CCA(FREQUENCIES, SFREQ)
    mixing = torch.from_numpy(10.0 ** rng.uniform(-6, 6, (4, 1)) * rng.standard_normal((4, 4)))
    np.testing.assert_allclose(cca(mixing @ (signals(seed) + 40)), cca(signals(seed)), atol=1e-7)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_rank_deficient_data_scores_as_its_reduced_form(dtype):
    x, cca = signals().to(dtype), CCA(FREQUENCIES, SFREQ)
    average_referenced = x - x.mean(1, keepdim=True)
    np.testing.assert_allclose(cca(average_referenced), cca(average_referenced[:, :3]), atol=1e-5)
    padded = torch.cat([x, x[:, :1], torch.full_like(x[:, :1], 0.1)], dim=1)
    np.testing.assert_allclose(cca(padded), cca(x), atol=1e-5)
    assert cca(torch.ones_like(x)).eq(0).all()


def test_harmonics_beyond_nyquist_are_left_out_rather_than_aliased():
    np.testing.assert_allclose(CCA([30], SFREQ, 4)(signals()), CCA([30], SFREQ, 2)(signals()))


def test_too_short_a_window_names_the_shortest_usable_one():
    with pytest.raises(EarnetError, match="shortest usable window is 9 samples"):
        CCA(FREQUENCIES, SFREQ)(signals()[..., :8])


def test_subsets_score_as_they_do_alone_whether_or_not_they_have_full_rank():
    x, cca = signals(), CCA(FREQUENCIES, SFREQ)
    stacked = torch.cat([x, x[:, :1] - 2 * x[:, 1:2], 0 * x[:, :1]], 1)
    found = cca.of_subsets(stacked, [np.array([2, 3]), np.array([0, 1, 4, 5]), np.arange(6)])
    torch.testing.assert_close(found, [cca(x[:, 2:]), cca(x[:, :2]), cca(x)])
