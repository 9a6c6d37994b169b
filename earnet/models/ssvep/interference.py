"""Find and remove lines at the stimuli's harmonics that are far stronger than any response."""

from typing import Self

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.algebra import median
from earnet.accelerated.portable.matrices import spanning_columns
from earnet.accelerated.tracing import at_load, is_traced, only_if
from earnet.signal.spectra import amplitude_at, phases
from earnet.support.tensors import Fitted

MARGIN = 2.0  # times the greatest amplitude at that harmonic in training
NEW_PERSON = 30.0  # times the background: a fundamental that someone's brain may still reach


class LineGuard(Fitted):
    """Amplitudes count relative to the median of the window's spectrum, so gain does not matter.

    Args:
        hertz: the harmonics in Hz, `(stimuli, harmonics)`.
        usable: a mask of those to watch, in the same shape.
    """

    ceiling: Tensor  # (harmonics,)

    def __init__(self, hertz: np.ndarray, usable: np.ndarray, sfreq: float, top: float) -> None:
        super().__init__()
        self.hertz = hertz
        self.usable = usable
        self.sfreq = sfreq
        self.top = top
        self.declare("ceiling")

    def fit(self, signal: Tensor, for_others: bool) -> Self:
        """Set each harmonic's ceiling from training windows, `(batch, channels, times)`."""
        self.ceiling = MARGIN * self._heights(signal).amax((0, 1))
        if for_others:
            self.ceiling = self.ceiling * (NEW_PERSON / self.ceiling[0].clamp(min=1)).clamp(min=1)
        return self

    def allow(self, signal: Tensor) -> None:
        """Raise the ceilings as far as these windows, `(batch, channels, times)`, need."""
        self.ceiling = self.ceiling.maximum(MARGIN * self._heights(signal).amax((0, 1)))

    def forward(self, signal: Tensor) -> Tensor:
        """Mark the lines in `(batch, channels, times)` by a mask, `(batch, stimuli, harmonics)`."""
        self.require_fit(self.ceiling)
        return self._heights(signal) > self.ceiling

    def removed(self, signal: Tensor, lines: Tensor) -> Tensor:
        """Return `(batch, ..., times)` without the `lines`, `(batch, stimuli, harmonics)`.

        A line may drift a little in size and frequency.
        """
        if is_traced(signal):
            return only_if(lines.any(), lambda: self._without(signal, lines), signal)
        if lines.is_meta or not lines.any():
            return signal
        n_times = signal.shape[-1]
        cleaned = signal.clone()
        envelopes = np.vander(np.linspace(-1, 1, n_times), 3)[:, None]
        patterns, which = lines.flatten(1).unique(dim=0, return_inverse=True)
        for number, pattern in enumerate(patterns.cpu().numpy()):
            phase = (
                2 * np.pi * np.outer(np.arange(n_times), self.hertz.ravel()[pattern]) / self.sfreq
            )
            waves = (np.c_[np.cos(phase), np.sin(phase)][..., None] * envelopes).reshape(
                n_times, -1
            )
            axes, sizes, _ = np.linalg.svd(waves, full_matrices=False)
            basis = signal.new_tensor(axes[:, sizes > 1e-3 * sizes.max(initial=0)])
            cleaned[which == number] -= signal[which == number] @ basis @ basis.T
        return cleaned

    def _without(self, signal: Tensor, lines: Tensor) -> Tensor:
        """`removed` in fixed shapes: the waves of the other harmonics are set to zero."""
        n_times = signal.shape[-1]
        cycles = torch.tensor(self.hertz.ravel() / self.sfreq)
        phase = phases(cycles, n_times, signal)
        ramp = at_load(torch.linspace(-1, 1, n_times), signal)
        envelopes = torch.stack([ramp * ramp, ramp, 0 * ramp + 1], dim=1)[..., None, None]
        waves = envelopes * torch.stack([phase.cos(), phase.sin()], dim=1)[:, None] / n_times**0.5
        basis = spanning_columns((waves * lines.reshape(-1, 1, 1, 1, len(cycles))).flatten(2))
        rows = signal.flatten(1, -2).double()
        return (rows - rows @ basis @ basis.mT).reshape(signal.shape).to(signal.dtype)

    def _heights(self, signal: Tensor) -> Tensor:
        """Give the greatest relative amplitude of any channel, `(batch, stimuli, harmonics)`."""
        x = signal.diff().double()
        taper = torch.hann_window(x.shape[-1], dtype=x.dtype, device=x.device)
        spectrum = torch.fft.rfft(x * 2 * taper / taper.sum()).abs()
        background = median(spectrum[..., : int(self.top * x.shape[-1] / self.sfreq) + 2], -1)
        at = amplitude_at(x, x.new_tensor(self.hertz.ravel()), self.sfreq)
        heights = (at / background[..., None].clamp(min=1e-30)).amax(1)
        return heights.unflatten(1, self.hertz.shape) * x.new_tensor(self.usable)
