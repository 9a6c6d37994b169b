import numpy as np
import pytest
import scipy.signal
import torch

from earnet.models.regression import sliding_kernel
from earnet.models.regression.scalp_estimator import ScalpEstimator
from earnet.signal.sliding import SlidingProducts


@pytest.mark.parametrize(("n_times", "n_taps"), [(1, 1), (9, 1), (7, 7), (100, 2), (1500, 12)])
def test_sliding_products_equal_scipys_correlation(n_times, n_taps):
    rng = np.random.default_rng(0)
    signal, filters = rng.standard_normal((2, 3, n_times)), rng.standard_normal((n_taps, 3, 5))
    products = SlidingProducts(torch.from_numpy(signal), n_taps)
    expected = [[scipy.signal.correlate(x, f, "valid")[0] for f in filters.T] for x in signal]
    np.testing.assert_allclose(products.apply(torch.from_numpy(filters), abs).mT, np.abs(expected))


@pytest.mark.parametrize(("tau", "stride"), [(0, 1), (9, 1), (9, 2), (10, 3), (4, 7)])
@pytest.mark.parametrize("n_times", [1, 2, 84, 85])
def test_estimates_by_convolution_equal_those_row_by_row(tau, stride, n_times, monkeypatch):
    trials = torch.from_numpy(np.random.default_rng(0).standard_normal((6, 5, 95))).float()
    settings = {"width": 2000, "ridge": 0.1, "first_ridge": 0.1, "tolerance": 0.1, "seed": 0}
    solving = {"solver": "exact", "landmarks": 1, "search": "screen", "max_gigabytes": 1}
    estimator = ScalpEstimator(
        tau=tau, stride=stride, sample_share=1, choose_on="validation", **settings, **solving
    )
    estimator.fit(list(trials), [0, 1] * 3, n_ear=3, n_lead=10)
    ear, found = trials[:, :3, : 10 + n_times], []
    for overhead in (0, np.inf):
        monkeypatch.setattr(sliding_kernel, "OVERHEAD", overhead)
        found.append(estimator(ear, n_lead=10))
    torch.testing.assert_close(*found, atol=3e-4, rtol=0)
    assert n_times < stride + 2 or not found[0]["krr"].equal(found[1]["krr"])
