"""Causal band-pass filtering."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.signal
import torch
from torch import Tensor, nn

from earnet.errors import EarnetError
from earnet.tensors import numpy_can_take


class Bandpass(nn.Module):
    """A causal Butterworth filter along the last axis, run as second-order sections in float64.

    It starts as if the first sample had always been there, so an offset leaves no transient.
    """

    def __init__(self, band: Sequence[float], sfreq: float, order: int = 4) -> None:
        super().__init__()
        low, high = band
        if not 0 < low < high < sfreq / 2:
            raise EarnetError(
                f"The band {low:g}-{high:g} Hz does not fit a rate of {sfreq:g} Hz. "
                f"Set data.band=[low,high] with 0 < low < high < {sfreq / 2:g}."
            )
        self.sections = scipy.signal.butter(order, band, "bandpass", fs=sfreq, output="sos")

    def forward(self, signal: Tensor) -> Tensor:
        settled = signal.double() - signal[..., :1].double()
        if numpy_can_take(settled):
            filtered = torch.from_numpy(scipy.signal.sosfilt(self.sections, settled.numpy()))
        else:
            filtered = self._convolve(settled)
        return filtered.to(signal.dtype)

    def _convolve(self, signal: Tensor) -> Tensor:
        """Exact, since n outputs depend on the first n samples of the impulse response only."""
        n_times = signal.shape[-1]
        impulse = scipy.signal.sosfilt(self.sections, np.eye(1, n_times)[0])
        n_fft = scipy.fft.next_fast_len(2 * n_times, real=True)
        response = torch.as_tensor(np.fft.rfft(impulse, n_fft), device=signal.device)
        return torch.fft.irfft(torch.fft.rfft(signal, n_fft) * response, n_fft)[..., :n_times]
