"""PH: the paths of simulated particles that the series drives."""

import numpy as np
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, label, moments, on_cpu, pearson, prefixed, share
from earnet.support.compiling import compiled

operation = family("PH")


def _path(s: Series, path: Tensor) -> Outputs:
    """Describe a particle's path, `(batch, times)`, and how it follows the series."""
    crossings = {"crossings": share((path > s.z).diff()), "with_signal": pearson(path, s.z)}
    return moments(path) | crossings


@operation
def biased_walker(s: Series) -> Outputs:
    """Each step closes one share of the gap to the series when below it, and another when above."""
    outputs: Outputs = {}
    for up, down in ((0.1, 0.1), (0.5, 0.05), (0.02, 0.3)):
        path = on_cpu(_walk, s.z, (s.n,), up, down)
        outputs |= prefixed(label("up{}_down{}", (up, down)), _path(s, path))
    return outputs


@compiled()
def _walk(x: np.ndarray, out: np.ndarray, up: float, down: float) -> None:
    """Write the path of the walker that follows `x` into `out`; both are `(batch, times)`."""
    for row in range(len(x)):
        for t in range(1, x.shape[1]):
            gap = x[row, t - 1] - out[row, t - 1]
            out[row, t] = out[row, t - 1] + gap * (up if gap > 0 else down)


@operation
def double_well(s: Series) -> Outputs:
    """A damped particle, pushed by the series, in the potential x^4 / 4 - x^2 / 2."""
    outputs: Outputs = {}
    for step, friction in ((0.1, 0.2), (0.3, 1.0)):
        path = on_cpu(_roll, s.z.clamp(-5, 5), (s.n,), step, friction)
        statistics = _path(s, path) | {"hops": share((path > 0).diff())}
        outputs |= prefixed(label("step{}", step), statistics)
    return outputs


@compiled()
def _roll(x: np.ndarray, out: np.ndarray, step: float, friction: float) -> None:
    """Write the path of the particle that `x` pushes into `out`; both are `(batch, times)`."""
    for row in range(len(x)):
        place = speed = 0.0
        for t in range(x.shape[1]):
            speed += step * (x[row, t] + place - place**3 - friction * speed)
            place += step * speed
            out[row, t] = place
