import numpy as np
import pytest
import scipy.signal
import torch

from earnet import EarnetError
from earnet.signal import DelayEmbedding
from earnet.signal.bank import Bandpass
from earnet.signal.spectra import amplitude_at


def noise(*shape):
    return torch.from_numpy(np.random.default_rng(0).standard_normal(shape))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("gradients", [False, True])
def test_a_narrow_band_at_a_high_rate_equals_scipy(dtype, gradients):
    signal = (50 * noise(2, 3, 6000) + 300).to(dtype)
    sections = scipy.signal.butter(4, [0.5, 30], "bandpass", fs=1200, output="sos")
    samples = signal.double().numpy()
    state = scipy.signal.sosfilt_zi(sections)[:, None, None, :] * samples[None, ..., :1]
    expected, _ = scipy.signal.sosfilt(sections, samples, zi=state)
    filtered = Bandpass([0.5, 30], 1200)(signal.requires_grad_(gradients))
    assert filtered.requires_grad == gradients
    np.testing.assert_allclose(filtered.detach(), expected, atol=1e-4)


def test_a_band_beyond_nyquist_is_refused():
    with pytest.raises(EarnetError, match=r"data\.band"):
        Bandpass([3, 70], 128)


@pytest.mark.parametrize("tau", [0, 1, 9])
def test_rows_hold_each_sample_and_its_past(tau):
    signal = noise(2, 3, 40)
    expected = [[x[:, t : t + tau + 1].ravel() for t in range(40 - tau)] for x in signal.numpy()]
    np.testing.assert_array_equal(DelayEmbedding(tau)(signal), expected)


def test_fitting_shrinks_the_rows_and_keeps_their_distances():
    signal = Bandpass([3, 25], 500)(noise(4, 3, 3000))
    full, small = (
        DelayEmbedding(99)(signal)[0, ::20],
        DelayEmbedding(99).fit(signal)(signal)[0, ::20],
    )
    assert small.shape[1] < 0.5 * full.shape[1]
    np.testing.assert_allclose(torch.pdist(small), torch.pdist(full), rtol=1e-4)
    assert DelayEmbedding(99, tolerance=0).fit(signal)(signal).shape[-1] == 300


def test_a_signal_shorter_than_tau_is_refused():
    with pytest.raises(EarnetError, match="at least 10 samples"):
        DelayEmbedding(9)(noise(1, 2, 9))


def test_amplitude_is_right_between_fft_bins():
    sine = 7 * torch.sin(2 * torch.pi * 8.57 * torch.arange(1000) / 250 + 1)
    amplitudes = amplitude_at(sine, torch.tensor([8.57, 12.0]), 250)
    np.testing.assert_allclose(amplitudes, [7, 0], atol=0.01)
