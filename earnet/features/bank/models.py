"""MF: autoregressive and other models, their coefficients and what they leave unexplained."""

import math
from itertools import combinations_with_replacement

import numpy as np
import torch

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    each,
    embed,
    mean_where,
    prefixed,
    regress,
    rms,
    sd,
    segments,
    shape,
    slope,
    standardise,
)

operation = family("MF")


@operation
def autoregression(s: Series) -> Outputs:
    outputs: Outputs = {}
    for order in (2, 4, 7, 11, 16):
        outputs |= each(f"order{order}_a{{}}", range(1, order + 1), s.burg[order][0])
    return outputs


@operation
def order_selection(s: Series) -> Outputs:
    """What each further lag gains in log residual variance, and the best orders."""
    errors = torch.stack([rms(residuals).log() * 2 for _, residuals in s.burg], dim=1)
    orders = s.constant(range(errors.shape[1]))
    best = {
        name: (s.n * errors + penalty * orders).argmin(1)
        for name, penalty in {"aic": 2, "bic": math.log(s.n)}.items()
    }
    return each("gain{}", range(3, 17), -errors.diff()[:, 2:]) | best


@operation
def residuals(s: Series) -> Outputs:
    outputs: Outputs = {}
    for order in (2, 4, 6, 10, 16):
        left = Series(s.burg[order][1])
        lags = (1, 2, 3, 5, 8, 12)
        weights = left.n * (left.n + 2) / (left.n - left.constant(range(1, 21)))
        statistics = {
            "rms": rms(s.burg[order][1]),
            "ljung_box": left.acf[:, 1:21].square() @ weights,
        }
        statistics |= shape(left.z) | each("acf{}", lags, left.acf[:, lags])
        outputs |= prefixed(f"order{order}", statistics)
    return outputs


@operation
def poles(s: Series) -> Outputs:
    """The resonances of Burg's models, by frequency."""
    outputs: Outputs = {}
    for order in (4, 8, 12):
        weights = s.burg[order][0].nan_to_num()
        shift = s.constant(np.eye(order - 1, order)).expand(len(weights), -1, -1)
        roots = torch.linalg.eigvals(torch.cat([weights[:, None], shift], dim=1))
        order_of = (roots.angle().abs() - 1e-9 * roots.abs()).argsort(1)
        roots = roots.gather(1, order_of)[:, ::2]
        outputs |= each(f"order{order}_radius{{}}", range(order // 2), roots.abs())
        cycles = roots.angle().abs() / (2 * math.pi)
        outputs |= each(f"order{order}_frequency{{}}", range(order // 2), cycles)
    return outputs


@operation
def steps_ahead(s: Series) -> Outputs:
    """The error of linear prediction at several horizons."""
    outputs: Outputs = {}
    horizons = (2, 4, 7, 11, 16, 24)
    rows = embed(s.z, 36)
    rows = rows[:, [*range(11, -1, -1), *(11 + horizon for horizon in horizons)]]
    gram = rows @ rows.mT / rows.shape[2]
    # The Cholesky factor splits what the past explains into each further lag's part.
    factor = torch.linalg.cholesky_ex(gram[:, :12, :12] + s.constant(1e-13 * np.eye(12))).L
    parts = torch.linalg.solve_triangular(factor, gram[:, :12, 12:], upper=False).square()
    for order in (3, 6, 12):
        left = gram.diagonal(dim1=1, dim2=2)[:, 12:] - parts[:, :order].sum(1)
        outputs |= each(f"order{order}_ahead{{}}", horizons, left.sqrt())
    return outputs


@operation
def sparse_autoregression(s: Series) -> Outputs:
    """Least squares on every few lags, of the signal and of its envelope."""
    outputs: Outputs = {}
    for name, x, lags in (("signal", s.z, (2, 3, 5, 8)), ("envelope", s.envelope.z, (5, 12))):
        for lag in lags:
            rows = embed(x, 7, lag)
            weights, error = regress(rows[:, :-1], rows[:, -1])
            fit = each("a{}", range(6, 0, -1), weights) | {"rms": rms(error)}
            outputs |= prefixed(f"{name}_every{lag}", fit)
    return outputs


@operation
def arma(s: Series) -> Outputs:
    """Hannan and Rissanen's estimate, with the innovations of Burg's longest model."""
    x = s.z[:, 16:]
    innovations = s.burg[16][1]
    outputs: Outputs = {}
    for p, q in ((1, 1), (2, 2), (4, 3)):
        columns = [embed(x[:, :-1], p), embed(innovations[:, p - q : -1], q)]
        weights, _ = regress(torch.cat(columns, dim=1), x[:, p:])
        outputs |= each(f"order{p}_{q}_ar{{}}", range(p, 0, -1), weights[:, :p])
        outputs |= each(f"order{p}_{q}_ma{{}}", range(q, 0, -1), weights[:, p:])
    return outputs


@operation
def arch(s: Series) -> Outputs:
    """Engle's regression of squared residuals on their own past."""
    outputs: Outputs = {}
    for order in (2, 8):
        rows = embed(standardise(s.burg[order][1].square()), 6)
        weights, error = regress(rows[:, :-1], rows[:, -1])
        fit = each("a{}", range(5, 0, -1), weights) | {"unexplained": rms(error)}
        outputs |= prefixed(f"order{order}", fit)
    return outputs


@operation
def threshold_autoregression(s: Series) -> Outputs:
    """How a model on lags 2 to 8 differs between the times when a switch is high and low."""
    rows = embed(s.z, 5, 2)
    outputs: Outputs = {}
    switches = {"value": s.z[:, 6:-2], "step": s.z.diff()[:, 5:-2], "size": s.envelope.z[:, :-8]}
    for name, switch in switches.items():
        masks = switch > 0, switch <= 0
        high, low = (regress(rows[:, :-1] * m[:, None], rows[:, -1] * m) for m in masks)
        outputs |= each(name + "_a{}", (8, 6, 4, 2), high[0] - low[0])
        errors = [mean_where(fit[1].square(), m) for fit, m in zip((high, low), masks, strict=True)]
        outputs[f"{name}_error_ratio"] = (errors[0] / errors[1]).log()
    return outputs


@operation
def volterra(s: Series) -> Outputs:
    """The quadratic terms of a polynomial model on four lags."""
    pairs = list(combinations_with_replacement(range(4), 2))
    outputs: Outputs = {}
    for lag in (1, 3, 6):
        rows = embed(s.z, 5, lag)
        past, target = rows[:, :-1].flip(1), rows[:, -1]
        terms = [past[:, i] * past[:, j] for i, j in pairs] + [torch.ones_like(target)]
        weights, error = regress(torch.cat([torch.stack(terms, dim=1), past], dim=1), target)
        fit = each("b{}{}", [(i + 1, j + 1) for i, j in pairs], weights[:, : len(pairs)])
        fit["gain"] = (rms(regress(past, target)[1]) / rms(error)).log()
        outputs |= prefixed(f"every{lag}", fit)
    return outputs


@operation
def local_models(s: Series) -> Outputs:
    """How a model on lags 2 to 8 varies when it is fitted to segments apart."""
    outputs: Outputs = {}
    for count in (3, 8):
        rows = embed(segments(s.z, count), 5, 2)
        weights, error = regress(rows[:, :, :-1], rows[:, :, -1])
        variation = each("sd_a{}", (8, 6, 4, 2), sd(weights.mT))
        variation |= each("trend_a{}", (8, 6, 4, 2), slope(weights.mT))
        outputs |= prefixed(f"of{count}", variation | {"sd_error": sd(rms(error).log())})
    return outputs


@operation
def sinusoids(s: Series) -> Outputs:
    """The strongest Fourier components: their frequencies, and the variance that they explain."""
    power, bins = (2 * s.fourier[:, 1:].abs().square() / s.n**2).topk(32)
    counts = (1, 3, 8, 32)
    explained = each("explained_by{}", counts, power.cumsum(1)[:, [n - 1 for n in counts]])
    return explained | each("frequency{}", range(4), (bins[:, :4] + 1).double() / s.n)
