"""Random changes that an earpiece makes, for training on `(batch, channels, times)` in uV."""

import math

import torch
from torch import Tensor, nn

from earnet.support.errors import positive


class Gain(nn.Module):
    """Each window and, half as much, each electrode gets a gain. `decibels` is the first's SD."""

    def __init__(self, decibels: float = 3.0) -> None:
        super().__init__()
        self.spread = positive("decibels", decibels, or_zero=True) * math.log(10) / 20

    def forward(self, signal: Tensor) -> Tensor:
        """Scale `(batch, channels, times)` by random gains."""
        shared = torch.randn_like(signal[:, :1, :1])
        by_electrode = torch.randn_like(signal[..., :1])
        return signal * (self.spread * (shared + by_electrode / 2)).exp()


class SpectralTilt(nn.Module):
    """Each window's spectrum tilts about 10 Hz. `decibels` is the SD of its slope an octave."""

    def __init__(self, sfreq: float, decibels: float = 1.0) -> None:
        super().__init__()
        self.sfreq = sfreq
        self.decibels = positive("decibels", decibels, or_zero=True)

    def forward(self, signal: Tensor) -> Tensor:
        """Tilt the spectrum of each window of `(batch, channels, times)`."""
        n_times = signal.shape[-1]
        hertz = torch.fft.rfftfreq(n_times, 1 / self.sfreq, device=signal.device).clamp(min=0.5)
        slopes = self.decibels * torch.randn_like(signal[:, :1, :1])
        gains = 10 ** (slopes * (hertz / 10).log2() / 20)
        return torch.fft.irfft(torch.fft.rfft(signal) * gains, n_times)


class DropElectrode(nn.Module):
    """In a `share` of the windows, one channel of several is zero, as a dead one is."""

    def __init__(self, share: float = 0.2) -> None:
        super().__init__()
        self.share = positive("share", share, or_zero=True, at_most=1)

    def forward(self, signal: Tensor) -> Tensor:
        """Set one channel to zero in some windows of `(batch, channels, times)`."""
        draws = torch.rand_like(signal[..., :1])
        struck = (torch.rand_like(draws[:, :1]) < self.share) & (signal.shape[1] > 1)
        return signal * ~(struck & (draws == draws.amax(1, keepdim=True)))


class SensorNoise(nn.Module):
    """White noise, whose SD in each window is up to `microvolts`. Dead channels stay zero."""

    def __init__(self, microvolts: float = 2.0) -> None:
        super().__init__()
        self.microvolts = positive("microvolts", microvolts, or_zero=True)

    def forward(self, signal: Tensor) -> Tensor:
        """Add noise to `(batch, channels, times)`, in uV."""
        sizes = self.microvolts * torch.rand_like(signal[:, :1, :1]) * signal.any(-1, keepdim=True)
        return signal + sizes * torch.randn_like(signal)


class TimeShift(nn.Module):
    """Each window moves by up to `seconds` either way, and is mirrored to fill the rest."""

    def __init__(self, sfreq: float, seconds: float = 0.1) -> None:
        super().__init__()
        self.reach = round(sfreq * positive("seconds", seconds, or_zero=True))

    def forward(self, signal: Tensor) -> Tensor:
        """Shift each window of `(batch, channels, times)`, and keep its length."""
        n_times = signal.shape[-1]
        reach = min(self.reach, signal.shape[-1] - 1)
        starts = torch.randint(2 * reach + 1, (len(signal), 1, 1), device=signal.device)
        places = (starts + torch.arange(n_times, device=signal.device)).expand_as(signal)
        return nn.functional.pad(signal, (reach, reach), "reflect").gather(-1, places)


AUGMENTATIONS = {
    "gain": Gain,
    "tilt": SpectralTilt,
    "drop": DropElectrode,
    "noise": SensorNoise,
    "shift": TimeShift,
}
