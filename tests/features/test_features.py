import numpy as np
import pytest
import scipy.signal
import scipy.stats
import torch
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from earnet.features import BandFeatures
from earnet.features.bands import BANDS
from earnet.features.cache import FeatureCache
from earnet.features.scaling import RangeScaler
from earnet.signal.smoothing import trailing_mean


def noise(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).standard_normal(shape))


def test_the_60_band_features_match_scipy():
    def filtered(x, band, order):
        return scipy.signal.sosfilt(
            scipy.signal.butter(order, band, "band", fs=250, output="sos"), x
        )

    signal = 20 * noise(3, 2, 625)
    wide = filtered((signal - signal[..., :1]).numpy(), [1, 50], 6)
    hertz, density = scipy.signal.periodogram(wide[..., 500:], 250, "hamming", detrend=False)
    expected = []
    for low, high in BANDS.values():
        x = filtered(wide, [low, high], 3)[..., 500:]
        expected += [
            np.sqrt(2 * density[..., (hertz >= low) & (hertz < high)].sum(-1)),
            abs(x).mean(-1),
            x.std(-1, ddof=1),
            np.ptp(x, -1),
            scipy.stats.skew(x, -1),
            scipy.stats.kurtosis(x, -1, fisher=False),
        ]
    features = BandFeatures(250, lead=500)(signal)
    assert features[0].numel() == 60
    np.testing.assert_allclose(features, np.stack(expected, -1), rtol=1e-8)


def test_a_sine_shows_in_its_band_and_a_flat_channel_is_undefined():
    bank = BandFeatures(128, band=(5, 45), lead=256)
    sine = 10 * torch.sin(2 * torch.pi * 20 * torch.arange(512) / 128)
    features = bank(torch.stack([sine, torch.full_like(sine, 3)])[None])[0]
    named = dict(zip(bank.names, features[0].tolist(), strict=True))
    assert "delta_sd" not in named
    assert named["beta_root_power"] == pytest.approx(10 / 2**0.5, rel=0.01)
    assert named["beta_kurtosis"] == pytest.approx(1.5, rel=0.01)
    assert features[1].isnan().all()


def test_scaling_equals_standardising_and_then_rescaling():
    x, new = 5 * noise(50, 4) + 3, 9 * noise(20, 4, seed=1)
    peer = make_pipeline(StandardScaler(), MinMaxScaler((-1, 1), clip=True)).fit(x.numpy())
    scaler = RangeScaler().fit(x)
    np.testing.assert_allclose(scaler(new), peer.transform(new.numpy()), atol=1e-12)
    torch.testing.assert_close(scaler(torch.nan * x[:1]), scaler(x.mean(0, keepdim=True)))
    assert RangeScaler().fit(torch.ones(5, 2))(noise(3, 2)).eq(0).all()


def test_the_cache_computes_each_content_once():
    cache, windows, sizes = FeatureCache(), noise(4, 2, 10), []

    def compute(batch):
        sizes.append(len(batch))
        return batch.sum(-1)

    cache.get(compute, windows)
    windows[2, 0, 0] += 1
    assert cache.get(compute, windows.flip(0)).equal(windows.flip(0).sum(-1))
    assert sizes == [4, 1]


@pytest.mark.parametrize("count", [1, 3, 12, 40])
def test_the_trailing_mean_uses_what_there_is(count):
    scores = noise(20, 2)
    expected = [scores[max(0, t + 1 - count) : t + 1].mean(0) for t in range(20)]
    torch.testing.assert_close(trailing_mean(scores, count), torch.stack(expected))
