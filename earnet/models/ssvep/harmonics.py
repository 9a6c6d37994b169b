"""The channels' cross-spectra at each stimulus's harmonics, and beside them."""

from collections.abc import Sequence

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor

from earnet.accelerated.portable.matrices import inverse_and_log_determinant
from earnet.accelerated.tracing import is_traced
from earnet.signal.mains import on_mains
from earnet.signal.spectra import wave_products
from earnet.support.tensors import Fitted

NEIGHBOURHOOD = 2.5  # Hz on each side of a harmonic, in which noise is measured
DETUNINGS = (-0.4, 0, 0.4)  # in bins; screens and amplifiers do not keep time exactly


class HarmonicModel(Fitted):
    """The harmonics that are `usable` lie up to `top` Hz, and off the mains or its `multiples`."""

    def __init__(
        self,
        frequencies: Sequence[float],
        sfreq: float,
        harmonics: int,
        top: float,
        multiples: bool = True,
    ) -> None:
        super().__init__()
        self.sfreq = sfreq
        self.hertz = np.outer(frequencies, np.arange(1, harmonics + 1))
        self.usable = (self.hertz <= top) & ~on_mains(self.hertz, sfreq, multiples=multiples)
        self.usable[:, 0] = True

    def measure(self, signal: Tensor) -> Tensor:
        """Give the cross-spectra of `(batch, channels, times)` at each harmonic, and around it.

        They are complex, `(batch, stimuli, harmonics, 2, channels, channels)`.
        """
        x = signal.diff()  # flattens the spectrum, so that little leaks from low frequencies
        n_times = x.shape[-1]
        device = x.device
        offsets = np.arange(2, 2 + max(3, int(NEIGHBOURHOOD * n_times / self.sfreq)))
        cycles = self.hertz[..., None] / self.sfreq + np.r_[DETUNINGS, -offsets, offsets] / n_times
        taper = torch.as_tensor(scipy.signal.windows.tukey(n_times, 0.1), device=device).to(x)
        parts = wave_products(x * taper, torch.as_tensor(cycles.ravel(), device=device))
        z = torch.complex(*parts).to(torch.complex128)
        z = z.unflatten(-1, cycles.shape).movedim(1, -2) / n_times**0.5
        at, around = z[..., : len(DETUNINGS)], z[..., len(DETUNINGS) :]
        return torch.stack(
            [at @ at.mH / at.shape[-1], (around @ around.mH).real / around.shape[-1]], dim=3
        )


def deviance(covariance: Tensor, outer: Tensor) -> Tensor:
    """Give `log det(covariance) + trace(covariance^-1 outer)`, `(...)`.

    Both arguments are complex, `(..., channels, channels)`.
    """
    if is_traced(covariance):  # as the real matrix of twice the size that it stands for
        real, imaginary = covariance.real, covariance.imag
        n = covariance.shape[-1]
        halves = torch.cat([real, -imaginary], dim=-1), torch.cat([imaginary, real], dim=-1)
        inverse, log_determinant = inverse_and_log_determinant(torch.cat(halves, dim=-2))
        both = torch.cat([outer.real, -outer.imag], dim=-1)
        return log_determinant / 2 + (inverse[..., :n, :] * both).sum((-2, -1))
    root = torch.linalg.cholesky_ex(covariance).L
    log_determinant = 2 * root.diagonal(dim1=-2, dim2=-1).real.log().sum(-1)
    return log_determinant + trace(torch.cholesky_solve(outer, root)).real


def trace(matrices: Tensor) -> Tensor:
    """Sum the diagonals of `(..., n, n)`, which gives `(...)`."""
    return matrices.diagonal(dim1=-2, dim2=-1).sum(-1)
