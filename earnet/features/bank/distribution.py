"""DN: the distribution of values, whatever their order."""

import numpy as np
import torch

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, each, histogram, shannon

operation = family("DN")


@operation
def standard_moments(s: Series) -> Outputs:
    return {f"order{k}": (s.z**k).mean(1) for k in range(3, 7)} | {"mean_size": s.z.abs().mean(1)}


@operation
def quantiles(s: Series) -> Outputs:
    """The lower of the two nearest samples."""
    percents = (0, 1, 5, 15, 25, 40, 50, 60, 75, 85, 95, 99, 100)
    outputs: Outputs = {}
    for name, series in {"signal": s, "envelope": s.envelope, "step": s.steps}.items():
        places = [percent * (series.n - 1) // 100 for percent in percents]
        outputs |= each(name + "_percent{}", percents, series.ordered[:, places])
    return outputs


@operation
def l_moments(s: Series) -> Outputs:
    """Hosking's ratios, by plotting positions."""
    basis = np.polynomial.legendre.legvander((2 * np.arange(s.n) + 1) / s.n - 1, 5)[:, 1:]
    moments = s.ordered @ s.constant(basis)
    return each("ratio{}", range(3, 7), moments[:, 1:] / moments[:, :1])


@operation
def occupancy(s: Series) -> Outputs:
    """The shares of bins a third of an SD wide; the outer two are open."""
    shares = histogram((3 * s.z + 8).floor().clamp(0, 15).long(), 16)
    return each("bin{}", range(16), shares) | {"entropy": shannon(shares)}


@operation
def normality(s: Series) -> Outputs:
    """Distances from the standard normal distribution."""
    cdf = torch.special.ndtr(s.ordered)
    middles = (s.constant(range(s.n)) + 0.5) / s.n
    tails = torch.special.log_ndtr(s.ordered) + torch.special.log_ndtr(-s.ordered.flip(1))
    return {
        "kolmogorov_smirnov": (cdf - middles).abs().amax(1) + 0.5 / s.n,
        "cramer_von_mises": (cdf - middles).square().sum(1) + 1 / (12 * s.n),
        "anderson_darling": -s.n - 2 * tails @ middles,
    }
