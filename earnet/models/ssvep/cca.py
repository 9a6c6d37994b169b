"""Canonical correlation with sine and cosine references, in closed form."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated.portable import matrices
from earnet.accelerated.tracing import is_traced
from earnet.signal.mains import on_mains
from earnet.signal.spectra import phases
from earnet.support.errors import EarnetError, candidates, positive, whole_number
from earnet.support.precision import in_full_precision
from earnet.support.tensors import constant

RANK_TOLERANCE = 1e-10  # of a channel's variance; float32 rounding lies near 1e-14
KEPT_BASES = 16  # one for each length of window


class CCA(nn.Module):
    """Canonical correlation analysis against sines and cosines, the usual SSVEP detector.

    It maps `(batch, channels, times)` to each frequency's largest canonical correlation, `(batch,
    frequencies)`. Flat or linearly dependent channels add nothing.

    Args:
        frequencies: of the stimuli, in Hz.
        sfreq: the sampling rate in Hz.
        harmonics: the multiples of each frequency to use, as far as they lie below the Nyquist.
        avoid_mains: leave out harmonics on 50 or 60 Hz or their multiples.

    Examples:
        >>> signal = torch.sin(2 * torch.pi * 10 * torch.arange(500) / 250) + torch.randn(1, 3, 500)
        >>> int(CCA([8, 10, 12], sfreq=250)(signal).argmax())
        1
    """

    def __init__(
        self,
        frequencies: Sequence[float],
        sfreq: float,
        harmonics: int = 2,
        avoid_mains: bool = False,
    ) -> None:
        super().__init__()
        self.sfreq = positive("sfreq", sfreq)
        self.frequencies = [
            positive("A frequency", f) for f in candidates("frequencies", frequencies)
        ]
        self.harmonics = whole_number("harmonics", harmonics, minimum=1)
        if max(self.frequencies) >= sfreq / 2:
            raise EarnetError(
                f"A rate of {sfreq:g} Hz cannot hold {max(self.frequencies):g} Hz. "
                "Check sfreq, and that the labels give frequencies and not marker codes."
            )
        hertz = np.outer(self.frequencies, np.arange(1, self.harmonics + 1))
        usable = (hertz < sfreq / 2) & ~(avoid_mains & on_mains(hertz, sfreq))
        usable[:, 0] = True
        self.cycles = hertz / sfreq * usable  # a sample; 0 for a harmonic that is left out
        self._bases: dict[tuple[int, torch.device], Tensor] = {}

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to correlations, `(batch, frequencies)`."""
        return self.of_subsets(signal, [np.arange(signal.shape[-2])])[0]

    def of_subsets(self, signal: Tensor, subsets: Sequence[np.ndarray]) -> list[Tensor]:
        """Give the correlations of each subset of the channels, from one pass over the samples.

        The signal is `(batch, channels, times)`, and each subset lists indices of channels. Its
        correlations are `(batch, frequencies)`.
        """
        cross = self._whitened_products(signal, subsets)
        is_tall = cross[0].shape[-2] >= cross[0].shape[-1] or len(cross) > 1
        squares = torch.stack([x.mT @ x if is_tall else x @ x.mT for x in cross])
        if squares.device.type == "cpu" and not is_traced(squares):
            largest = torch.linalg.eigvalsh(squares)[..., -1]
        else:  # a GPU would make the host wait for its eigenvalues
            largest = matrices.largest_eigenvalue(squares)
        return list(largest.clamp(0, 1).sqrt().to(signal.dtype))

    def explained(self, signal: Tensor) -> Tensor:
        """Give the share of each channel's variance that each frequency's references explain.

        Each channel first loses what the channels before it hold. The sum over the first `n`
        channels is therefore the sum of their squared canonical correlations (Pillai's trace).

        Args:
            signal: `(batch, channels, times)`.

        Returns:
            `(batch, frequencies, channels)`, in float64.
        """
        (cross,) = self._whitened_products(signal, [np.arange(signal.shape[-2])])
        return cross.square().sum(-1)

    def shortest(self, n_chans: int) -> int:
        """Give the fewest samples in a window on which so many channels can be scored."""
        return n_chans + 2 * self.harmonics + 1

    def basis_for(self, signal: Tensor) -> Tensor:
        """Give the `basis`, `(frequencies, 2 * harmonics, times)`, for a signal `(..., times)`.

        An exported model stores only its small whitener, and makes the waves itself.
        """
        n_times = signal.shape[-1]
        if not is_traced(signal):
            return self.basis(n_times, signal.device)
        waves = _references(self.cycles, n_times, signal.device)
        return _whitener(waves @ waves.mT) @ _references(
            self.cycles, n_times, signal.device, signal
        )

    def basis(self, n_times: int, device: torch.device) -> Tensor:
        """Orthonormal rows that span the references, `(frequencies, 2 * harmonics, times)`."""
        if (basis := self._bases.get((n_times, device))) is None:
            references = _references(self.cycles, n_times, device)
            basis = _whitener(references @ references.mT) @ references
            if len(self._bases) < KEPT_BASES and not basis.is_inference():
                self._bases[n_times, device] = basis
        return basis

    def _whitened_products(self, signal: Tensor, subsets: Sequence[np.ndarray]) -> list[Tensor]:
        """Give each subset's whitened rows times the basis: `(batch, frequencies, rows, 2h)`."""
        n_chans, n_times = max(map(len, subsets)), signal.shape[-1]
        if n_times < (shortest := self.shortest(n_chans)):
            raise EarnetError(
                f"A window of {n_times} samples is too short for CCA with {n_chans} channels and "
                f"{2 * self.harmonics} references. The shortest usable window is {shortest} "
                f"samples ({shortest / self.sfreq:.3g} s)."
            )
        centred = _centred(signal)
        basis = self.basis_for(centred)
        references = basis.flatten(0, 1).T
        if is_traced(signal):
            rows = (matrices.orthonormal_rows(centred[..., s.tolist(), :]) for s in subsets)
            cross = [orthonormal @ references for orthonormal in rows]
        else:
            cross = _whitened_subsets(centred @ centred.mT, centred @ references, subsets)
        return [x.unflatten(-1, basis.shape[:2]).transpose(-3, -2) for x in cross]


def _whitened_subsets(
    scatter: Tensor, products: Tensor, subsets: Sequence[np.ndarray]
) -> list[Tensor]:
    """Whiten each subset's rows of `products`. Subsets of one size are one batch."""
    whitened: dict[int, Tensor] = {}
    for size in set(map(len, subsets)):
        places = [place for place, subset in enumerate(subsets) if len(subset) == size]
        rows = constant(np.stack([subsets[place] for place in places]), scatter.device)
        batch = _whitener(scatter[..., rows[..., None], rows[:, None]]) @ products[..., rows, :]
        whitened.update(zip(places, batch.unbind(-3), strict=True))
    return [whitened[place] for place in range(len(subsets))]


def _references(
    cycles: np.ndarray, n_times: int, device: torch.device, like: Tensor | None = None
) -> Tensor:
    """Centred sines and cosines, `(frequencies, 2 * harmonics, times)`. 0 cycles give zeros."""
    rates = constant(cycles.ravel(), device)
    phase = phases(rates, n_times, rates if like is None else like).T.unflatten(0, cycles.shape)
    return _centred(torch.cat([phase.sin(), phase.cos()], dim=1))


def _centred(signal: Tensor) -> Tensor:
    """Copy `(..., times)` to float64, and subtract each row's mean."""
    centred = signal.to(torch.float64, copy=True)
    centred -= centred[..., :1].clone()  # makes a flat row exactly zero, which its mean might not
    return centred.sub_(centred.mean(-1, keepdim=True))


def _whitener(scatter: Tensor) -> Tensor:
    """Give the lower triangular matrix that makes rows with this scatter matrix orthonormal.

    Both matrices are `(..., rows, rows)`. A tiny ridge silences a row that the earlier ones span,
    so no rank has to be read back from a GPU. One Newton step then takes the ridge's bias out of
    the other rows.
    """
    power = scatter.diagonal(dim1=-2, dim2=-1)
    unit = (power > 0) / power.where(power > 0, 1).sqrt()  # so that rank does not depend on scale
    identity = torch.eye(scatter.shape[-1], dtype=scatter.dtype, device=scatter.device)
    ridged = unit[..., :, None] * scatter * unit[..., None, :] + RANK_TOLERANCE * identity
    factor = torch.linalg.cholesky_ex(ridged).L
    inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
    bias = (RANK_TOLERANCE * inverse @ inverse.mT).tril() * (1 - identity / 2)
    return (inverse + bias @ inverse) * unit[..., None, :]
