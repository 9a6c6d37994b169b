"""SY: whether a series keeps its character through the window."""

from itertools import product

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    blocks,
    each,
    embed,
    lagged,
    prefixed,
    regress,
    rms,
    sd,
    segments,
    shape,
    share,
    slope,
)

operation = family("SY")


@operation
def stat_av(s: Series) -> Outputs:
    """The SD of the means of segments (Pincus et al. 1993)."""
    return {f"of{n}": sd(segments(s.z, n).mean(2)) for n in (2, 4, 8, 16, 32, 64)}


@operation
def local_statistics(s: Series) -> Outputs:
    """The spread, trend and persistence of statistics from segment to segment."""
    outputs: Outputs = {}
    for count in (5, 16):
        x = segments(s.z, count)
        local = {"sd": sd(x), "acf1": lagged(x, 1), "acf5": lagged(x, 5)} | shape(x)
        local["crossings"] = share((x > 0).diff())
        for name, values in local.items():
            course = {
                "spread": sd(values),
                "trend": slope(values),
                "persistence": lagged(values, 1),
            }
            course["skewness"] = shape(values)["skewness"]
            outputs |= prefixed(f"of{count}_{name}", course)
    return outputs


@operation
def kpss(s: Series) -> Outputs:
    """The statistic of Kwiatkowski et al. (1992) for a constant level."""
    outputs: Outputs = {}
    for (name, series), lags in product({"signal": s, "squares": s.squares}.items(), (4, 32)):
        bartlett = 1 - s.constant(range(1, lags + 1)) / (lags + 1)
        long_run = 1 + 2 * series.acf[:, 1 : lags + 1] @ bartlett
        outputs[f"{name}_lags{lags}"] = series.z.cumsum(1).square().mean(1) / (s.n * long_run)
    return outputs


@operation
def dickey_fuller(s: Series) -> Outputs:
    """The augmented t statistic, with no constant."""
    outputs: Outputs = {}
    for (name, x), lags in product({"signal": s.z, "envelope": s.envelope.z}.items(), (1, 4, 10)):
        steps = embed(x.diff(), lags + 1).contiguous()
        level, change = (regress(steps[:, :-1], y)[1] for y in (x[:, lags:-1], steps[:, -1]))
        weight, error = regress(level[:, None], change)
        freedom = error.shape[1] - lags - 1
        outputs[f"{name}_lags{lags}"] = weight[:, 0] * rms(level) / rms(error) * freedom**0.5
    return outputs


@operation
def spectral_change(s: Series) -> Outputs:
    """Hellinger distances of frames' spectra from the next frame's, and from the mean."""
    roots = (s.frame_power / s.frame_power.sum(2, keepdim=True)).sqrt()
    typical = roots.square().mean(1, keepdim=True).sqrt()
    outputs: Outputs = {}
    for name, change in {"next": roots.diff(dim=1), "mean": roots - typical}.items():
        distances = (change.square().sum(2) / 2).sqrt()
        statistics = {"mean": distances.mean(1), "sd": sd(distances), "trend": slope(distances)}
        outputs |= prefixed(name, statistics | {"most": distances.amax(1)})
    return outputs


@operation
def band_trends(s: Series) -> Outputs:
    """The drift of log power through the window, in bands 1/64 cycle a sample wide."""
    return each("band{}", range(16), slope(blocks(s.frame_power[..., 1:33], 2).sum(3).log().mT))
