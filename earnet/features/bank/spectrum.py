"""SP: the spectrum. Frequencies are in cycles a sample; bins count 1/256 of one."""

import math
from itertools import combinations, combinations_with_replacement

import numpy as np

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    blocks,
    each,
    lagged,
    moments,
    pearson,
    shannon,
    share,
    slope,
    standardise,
)

operation = family("SP")


@operation
def band_powers(s: Series) -> Outputs:
    """Log shares of power: bin by bin up to a quarter of the rate, then in eighths of the rest."""
    fine = each("bin{}", range(1, 65), s.welch[:, :64].log())
    return fine | each("high{}", range(8), blocks(s.welch[:, 64:], 8).sum(2).log())


@operation
def spectral_shape(s: Series) -> Outputs:
    cycles = s.constant(range(1, 129)) / 256
    centroid = s.welch @ cycles
    away = cycles - centroid[:, None]
    variance = (s.welch * away**2).sum(1)
    return {
        "centroid": centroid,
        "spread": variance.sqrt(),
        "skewness": (s.welch * away**3).sum(1) / variance**1.5,
        "kurtosis": (s.welch * away**4).sum(1) / variance**2,
        "entropy": shannon(s.welch),
        "flatness": s.welch.log().mean(1),
        "exponent": slope(s.welch.log(), cycles.log()),
        "peak": cycles[s.welch.argmax(1)],
        "peak_share": s.welch.amax(1),
        "roughness": s.welch.diff().abs().sum(1),
    }


@operation
def spectral_edges(s: Series) -> Outputs:
    """The frequency below which a share of the periodogram lies."""
    totals = s.fourier.abs().square().cumsum(1)
    shares = (5, 15, 30, 50, 70, 85, 95, 99)
    below = totals[:, None] < totals[:, -1, None, None] * s.constant(shares)[:, None] / 100
    return each("percent{}", shares, below.sum(2).double() / s.n)


@operation
def cepstrum(s: Series) -> Outputs:
    """The cosine transform of the log spectrum, floored so that a stop band does not rule it."""
    basis = np.cos(np.pi * np.outer(np.arange(128) + 0.5, np.arange(1, 41)) / 128) / 128
    return each("c{}", range(1, 41), (s.welch + 1e-4).log() @ s.constant(basis))


@operation
def spectral_kurtosis(s: Series) -> Outputs:
    """How intermittent each frequency is from frame to frame; zero for Gaussian noise."""
    power = s.frame_power[..., 1:33]
    return each("bin{}", range(2, 65, 2), power.square().mean(1) / power.mean(1).square() - 2)


@operation
def bicoherence(s: Series) -> Outputs:
    """The phase coupling of two frequencies with their sum (Kim & Powers 1979)."""
    pairs = list(combinations_with_replacement((3, 5, 7, 9, 11, 13, 15), 2))
    first, second = (list(bins) for bins in zip(*pairs, strict=True))
    both = s.frames[..., first] * s.frames[..., second]
    total = s.frames[..., [i + j for i, j in pairs]]
    power = both.abs().square().mean(1) * total.abs().square().mean(1)
    coupling = (both * total.conj()).mean(1).abs().square() / power
    return each("bins{}_{}", [(2 * i, 2 * j) for i, j in pairs], coupling)


@operation
def comodulation(s: Series) -> Outputs:
    """The correlation of two bands' log powers over frames; a band is 6 bins wide."""
    power = standardise(blocks(s.frame_power[..., 1:28], 3).sum(3).log().mT)
    both = power @ power.mT / power.shape[2]
    return {f"bands{i}_{j}": both[:, i, j] for i, j in combinations(range(9), 2)}


@operation
def modulation_spectrum(s: Series) -> Outputs:
    """Log shares of the envelope's power."""
    return each("bin{}", range(1, 25), s.envelope.welch[:, :24].log())


@operation
def instantaneous_frequency(s: Series) -> Outputs:
    cycles = (s.analytic[:, 1:] * s.analytic[:, :-1].conj()).angle() / (2 * math.pi)
    outputs = moments(cycles) | {f"acf{lag}": lagged(cycles, lag) for lag in (1, 4, 12)}
    return outputs | {"with_size": pearson(cycles, s.envelope.z[:, 1:]), "back": share(cycles < 0)}
