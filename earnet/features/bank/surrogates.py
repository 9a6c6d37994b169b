"""SD: statistics of a series as z-scores among its surrogates (Theiler et al. 1992)."""

import numpy as np
import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, rms, sd, segments, share, standardise

operation = family("SD")

COUNT = 8


def _statistics(x: Tensor) -> Outputs:
    """Map series `(..., times)` to statistics that are each `(...)`."""
    z = standardise(x)
    steps = z[..., 3:] - z[..., :-3]
    sizes = z.abs()
    return {
        "time_reversal": (steps.square() * steps).mean(-1),
        "step_size": steps.abs().mean(-1),
        "volatility": (sizes[..., 10:] * sizes[..., :-10]).mean(-1),
        "unsteadiness": sd(rms(segments(z, 10))),
        "crossings": share((z > 0).diff()),
        "turns": share((z.diff() > 0).diff()),
    }


def _z_scores(s: Series, surrogates: Tensor) -> Outputs:
    """Give each statistic's z-score among the surrogates, which are `(batch, COUNT, n)`."""
    statistics = _statistics(torch.cat([s.z[:, None], surrogates], dim=1))
    return {name: (v[:, 0] - v[:, 1:].mean(1)) / sd(v[:, 1:]) for name, v in statistics.items()}


def _with_random_phases(s: Series) -> Tensor:
    """Give surrogates `(batch, COUNT, n)` with the series' spectrum.

    Every window gets the same phases, so that a feature depends on its window alone.
    """
    phases = np.outer(np.arange(1, COUNT + 1), np.arange(s.n // 2 + 1) ** 2) * 2**0.5 % 1
    turns = torch.polar(s.constant(1), s.constant(2 * np.pi * phases))
    return torch.fft.irfft(s.fourier[:, None] * turns, s.n)


@operation
def phase_randomised(s: Series) -> Outputs:
    """Against a linear Gaussian process of the same spectrum."""
    return _z_scores(s, _with_random_phases(s))


@operation
def amplitude_adjusted(s: Series) -> Outputs:
    """Against such a process that is then given the series' own values, rank for rank."""
    order = _with_random_phases(s).float().argsort()
    values = s.ordered[:, None].expand_as(order)
    return _z_scores(s, torch.empty_like(values).scatter_(2, order, values))
