"""NW: the degrees of graphs that link samples which can see each other."""

import numpy as np

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    each,
    histogram,
    lagged,
    moments,
    on_cpu,
    pearson,
    prefixed,
    shannon,
)
from earnet.support.compiling import compiled

operation = family("NW")

HORIZON = 100  # samples; it keeps the natural graph's cost linear


def _degrees(s: Series, horizontal: bool) -> Outputs:
    outputs: Outputs = {}
    for side, x in {"above": s.z, "below": -s.z}.items():
        earlier, later = on_cpu(_count_links, x, (2, s.n), horizontal).unbind(1)
        degrees = earlier + later
        shares = [histogram(d.long().clamp(max=40), 41) for d in (degrees, earlier, later)]
        statistics = moments(degrees) | {
            "entropy": shannon(shares[0]),
            "with_height": pearson(degrees, x),
        }
        statistics |= {
            "acf1": lagged(degrees, 1),
            "irreversibility": (shares[1] - shares[2]).abs().sum(1),
        }
        outputs |= prefixed(side, statistics | each("degree{}", (3, 5, 8), shares[0][:, [3, 5, 8]]))
    return outputs


@operation
def natural_graph(s: Series) -> Outputs:
    """Lacasa et al. (2008)."""
    return _degrees(s, horizontal=False)


@operation
def horizontal_graph(s: Series) -> Outputs:
    """Luque et al. (2009)."""
    return _degrees(s, horizontal=True)


@compiled()
def _count_links(x: np.ndarray, out: np.ndarray, horizontal: bool) -> None:
    """Count each sample's links to earlier and to later ones into `out`, `(batch, 2, times)`."""
    for row in range(len(x)):
        heights = x[row]
        for i in range(len(heights)):
            highest = -1e300
            for j in range(i + 1, min(len(heights), i + HORIZON + 1)):
                sight = heights[j] if horizontal else (heights[j] - heights[i]) / (j - i)
                if sight > highest:
                    highest = sight
                    out[row, 0, j] += 1
                    out[row, 1, i] += 1
                    if horizontal and sight >= heights[i]:
                        break
