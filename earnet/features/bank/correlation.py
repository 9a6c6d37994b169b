"""CO: linear and higher-order correlation of a series with its own past."""

import math
from itertools import combinations, combinations_with_replacement

import torch

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    blocks,
    each,
    embed,
    first_where,
    moments,
    pearson,
    prefixed,
    rms,
    shape,
    share,
)

operation = family("CO")
LAGS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50)


@operation
def autocorrelation(s: Series) -> Outputs:
    lags = [*range(1, 41), *range(43, 101, 3)]
    return each("lag{}", lags, s.acf[:, lags])


@operation
def partial_autocorrelation(s: Series) -> Outputs:
    """By the Durbin-Levinson recursion."""
    weights = s.acf[:, :0]
    error = s.acf[:, :1]
    outputs: Outputs = {}
    for lag in range(1, 25):
        explained = (weights * s.acf[:, 1:lag].flip(1)).sum(1, keepdim=True)
        k = (s.acf[:, lag : lag + 1] - explained) / error
        weights = torch.cat([weights - k * weights.flip(1), k], 1)
        error = error * (1 - k.square())
        outputs[f"lag{lag}"] = k[:, 0]
    return {name: values for name, values in outputs.items() if name != "lag1"}


@operation
def correlation_times(s: Series) -> Outputs:
    outputs: Outputs = {}
    for name, acf in {"signal": s.acf, "envelope": s.envelope.acf}.items():
        turns = acf.diff() > 0
        outputs |= {
            f"{name}_first_zero": first_where(acf < 0),
            f"{name}_first_minimum": first_where(turns),
            f"{name}_deepest": acf[:, :128].amin(1),
            f"{name}_turns": share(turns[:, :128].diff()),
        }
        energy = blocks(acf[:, 1:129], 32).square().mean(2)
        outputs |= each(name + "_energy{}", range(4), energy)
    return outputs


@operation
def envelope_autocorrelation(s: Series) -> Outputs:
    lags = [*LAGS[1:], 62, 75, 90, 110, 135]
    return each("lag{}", lags, s.envelope.acf[:, lags])


@operation
def volatility(s: Series) -> Outputs:
    """The autocorrelation of squares, beyond what a Gaussian process would have."""
    return each("lag{}", LAGS, (s.squares.acf - s.acf.square())[:, LAGS])


@operation
def rank_autocorrelation(s: Series) -> Outputs:
    """Spearman's, beyond what a Gaussian process would have."""
    gaussian = 6 / math.pi * (s.acf[:, LAGS] / 2).asin()
    return each("lag{}", LAGS, Series(s.ranks.double()).acf[:, LAGS] - gaussian)


@operation
def third_moments(s: Series) -> Outputs:
    """The mean of x(t) x(t + i) x(t + j), whose Fourier transform is the bispectrum."""
    lags = (0, 2, 4, 6, 9, 12, 15, 19, 24, 30)
    x = embed(s.z, 31)
    x = x[:, lags]
    products = (x * x[:, :1]) @ x.mT / x.shape[2]
    pairs = list(combinations_with_replacement(range(len(lags)), 2))[1:]
    return {f"lags{lags[i]}_{lags[j]}": products[:, i, j] for i, j in pairs}


@operation
def fourth_cumulants(s: Series) -> Outputs:
    """Of x(t), x(t + i), x(t + j) and x(t + k); zero for a Gaussian process."""
    lags = (0, 2, 5, 8, 12, 17, 23)
    x = embed(s.z, 24)
    x = x[:, lags]
    outputs: Outputs = {}
    c = x @ x.mT / x.shape[2]
    for i in range(len(lags)):
        m = (x * (x[:, :1] * x[:, i : i + 1])) @ x.mT / x.shape[2]
        m = m - c[:, :1, i : i + 1] * c - c[:, 0, :, None] * c[:, None, i]
        m = m - c[:, i, :, None] * c[:, None, 0]
        for j, k in combinations(range(i, len(lags)), 2):
            outputs[f"lags{lags[i]}_{lags[j]}_{lags[k]}"] = m[:, j, k]
    return outputs


@operation
def time_reversal(s: Series) -> Outputs:
    """The skewness of increments, which reversing time negates."""
    outputs: Outputs = {}
    for name, x in {"signal": s.z, "envelope": s.envelope.z}.items():
        for lag in (1, 3, 5, 7, 10, 14, 20, 28):
            steps = x[:, lag:] - x[:, :-lag]
            outputs[f"{name}_lag{lag}"] = (steps.square() * steps).mean(1) / rms(steps) ** 3
    return outputs


@operation
def leverage(s: Series) -> Outputs:
    """The correlation of a value with the size of a later one, and of an earlier one."""
    size = s.z.abs()
    outputs: Outputs = {}
    for lag in LAGS[::2]:
        outputs[f"later{lag}"] = pearson(s.z[:, :-lag], size[:, lag:])
        outputs[f"earlier{lag}"] = pearson(s.z[:, lag:], size[:, :-lag])
    return outputs


@operation
def delay_plane(s: Series) -> Outputs:
    """The path of (x(t), x(t + lag)): its distance from the origin, and the area that it sweeps."""
    outputs: Outputs = {}
    for lag in (2, 4, 7, 11, 16):
        a, b = s.z[:, :-lag], s.z[:, lag:]
        radius = moments((a.square() + b.square()).sqrt())
        area = a[:, :-1] * b[:, 1:] - a[:, 1:] * b[:, :-1]
        statistics = {"radius": radius["mean"], "radius_skewness": radius["skewness"]}
        statistics |= {"clockwise": share(area < 0)} | prefixed("area", shape(area))
        outputs |= prefixed(f"lag{lag}", statistics)
    return outputs
