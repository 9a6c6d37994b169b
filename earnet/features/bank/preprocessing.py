"""PP: what is left of a series after a transformation."""

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.algebra import median
from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    each,
    lagged,
    prefixed,
    sd,
    segments,
    shape,
    share,
    standardise,
)

operation = family("PP")


def _character(x: Tensor) -> Outputs:
    """Describe series `(batch, times)`, whatever their mean and scale."""
    z = standardise(x)
    outputs = {"mean_size": z.abs().mean(1), "outliers": share(z.abs() > 2.5), "acf4": lagged(z, 4)}
    return outputs | {"unsteadiness": sd(sd(segments(z, 8)))} | shape(z)


@operation
def differenced(s: Series) -> Outputs:
    return {
        f"order{order}_{name}": values
        for order in (1, 2, 4)
        for name, values in _character(s.z.diff(order)).items()
    }


@operation
def median_filtered(s: Series) -> Outputs:
    """What a running median keeps, and what it removes."""
    outputs: Outputs = {}
    for length in (5, 11):
        kept = median(s.z.unfold(1, length, 1), 2)
        removed = s.z[:, length // 2 : -(length // 2)] - kept
        outputs |= prefixed(f"of{length}_kept", _character(kept) | {"sd": sd(kept)})
        outputs |= prefixed(f"of{length}_removed", _character(removed))
    return outputs


@operation
def whitened(s: Series) -> Outputs:
    """The strongest tenth of the Fourier components, each given the same size."""
    sizes = s.fourier.abs()
    strong = sizes >= sizes.topk(sizes.shape[1] // 10).values[:, -1:]
    return _character(torch.fft.irfft(s.fourier.sgn() * strong, s.n))


@operation
def polynomial_trend(s: Series) -> Outputs:
    """The envelope's Legendre coefficients."""
    basis = s.constant(np.polynomial.legendre.legvander(np.linspace(-1, 1, s.n), 8))
    weights = torch.linalg.solve_ex(basis.T @ basis, basis.T @ s.envelope.z.T).result
    return each("degree{}", range(1, 9), weights[1:].T)
