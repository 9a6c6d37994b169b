"""Amplitudes of sinusoids in a signal."""

import torch
from torch import Tensor

from earnet.accelerated.tracing import at_load, has_exported_form


def amplitude_at(
    signal: Tensor, frequencies: Tensor, sfreq: float, dtype: torch.dtype = torch.float64
) -> Tensor:
    """Hann-windowed amplitude `(..., frequencies)` of `(..., times)`, at any frequencies in Hz.

    A sine of amplitude A reads A at its own frequency, whether or not that is an FFT bin.
    """
    n_times = signal.shape[-1]
    taper = torch.hann_window(n_times, dtype=torch.float64, device=signal.device)
    tapered = signal.to(dtype) * (2 * taper / taper.sum()).to(dtype)
    return torch.hypot(*wave_products(tapered, frequencies.to(taper) / sfreq))


def phases(cycles: Tensor, n_times: int, like: Tensor) -> Tensor:
    """Give `(times, cycles)` for so many cycles a sample. An exported model stores only the cycles.

    The leading bits of each are multiplied exactly, so that a late phase keeps its precision.
    """
    steps = at_load(torch.arange(n_times, dtype=cycles.dtype, device=cycles.device)[:, None], like)
    coarse = (cycles * 1024).round() / 1024
    return 2 * torch.pi * (steps * coarse % 1 + steps * (cycles - coarse))


@has_exported_form
def wave_products(signal: Tensor, cycles: Tensor) -> tuple[Tensor, Tensor]:
    """Multiply `(..., times)` by the cosines and the sines of so many cycles a sample.

    `cycles` is `(frequencies,)`, and each product `(..., frequencies)`.
    """
    phase = (phases(cycles, signal.shape[-1], signal) % (2 * torch.pi)).to(signal.dtype)
    return signal @ phase.cos(), signal @ phase.sin()
