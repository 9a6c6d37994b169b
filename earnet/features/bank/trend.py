"""ST: simple statistics of the waveform, and trends."""

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    blocks,
    each,
    lagged,
    pearson,
    prefixed,
    sd,
    segments,
    share,
)

operation = family("ST")


@operation
def hjorth(s: Series) -> Outputs:
    first, second, third = (sd(s.z.diff(order)) for order in (1, 2, 3))
    return {"mobility": first, "complexity": second / first**2, "chaos": third * first / second**2}


@operation
def level_crossings(s: Series) -> Outputs:
    levels = (-2.5, -1.8, -1.2, -0.6, 0, 0.6, 1.2, 1.8, 2.5)
    return each("at{}", levels, share((s.z[:, None] > s.constant(levels)[:, None]).diff()))


@operation
def local_extremes(s: Series) -> Outputs:
    """The highest and lowest value of each block."""
    outputs: Outputs = {}
    for length in (8, 25, 60):
        high, low = blocks(s.z, length).amax(2), blocks(s.z, length).amin(2)
        statistics = {"range": (high - low).mean(1), "balance": (high + low).mean(1)}
        statistics |= {"range_sd": sd(high - low), "together": pearson(high, low)}
        outputs |= prefixed(f"of{length}", statistics | {"persistence": lagged(high - low, 1)})
    return outputs


@operation
def mann_kendall(s: Series) -> Outputs:
    """Kendall's tau against time, for statistics of 20 segments."""
    x = segments(s.z, 20)
    local = {"mean": x.mean(2), "sd": sd(x), "roughness": sd(x.diff()) / sd(x), "most": x.amax(2)}
    return {
        name: (values[:, None] - values[..., None]).sign().triu(1).sum((1, 2)) / 190
        for name, values in local.items()
    }
