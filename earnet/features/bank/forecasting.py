"""FC: how simple forecasters fail."""

from itertools import product

import numpy as np
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    causal_filter,
    embed,
    label,
    lagged,
    prefixed,
    rms,
    segments,
    shape,
    words,
)

operation = family("FC")


def _errors(error: Tensor) -> Outputs:
    """Describe a forecaster's errors, `(batch, times)`."""
    return {"rms": rms(error), "acf3": lagged(error, 3)} | shape(error)


@operation
def local_mean(s: Series) -> Outputs:
    outputs: Outputs = {}
    for length in (2, 5, 12):
        rows = embed(s.z, length + 1)
        outputs |= prefixed(f"of{length}", _errors(rows[:, -1] - rows[:, :-1].mean(1)))
    return outputs


@operation
def local_line(s: Series) -> Outputs:
    """A straight line through the last few samples, carried on by one."""
    outputs: Outputs = {}
    for length in (2, 4, 9):
        rows = embed(s.z, length + 1)
        centred = np.arange(length) - (length - 1) / 2
        weights = s.constant(1 / length + centred * (length + 1) / 2 / (centred @ centred))
        outputs |= prefixed(f"of{length}", _errors(rows[:, -1] - weights @ rows[:, :-1]))
    return outputs


@operation
def exponential_smoothing(s: Series) -> Outputs:
    """Of the envelope, eight samples ahead."""
    rates = (0.02, 0.1, 0.5)
    x = s.envelope.z
    levels = causal_filter(x, s.constant([a * (1 - a) ** np.arange(s.n) for a in rates]))
    outputs: Outputs = {}
    for rate, level in zip(rates, levels.unbind(1), strict=True):
        outputs |= prefixed(label("rate{}", rate), _errors(x[:, 8:] - level[:, :-8]))
    return outputs


@operation
def surprise(s: Series) -> Outputs:
    """The information in each tercile of the second half, by a Markov chain of the first."""
    symbols = s.symbols(3)
    outputs: Outputs = {}
    for memory, lag in product((1, 2), (2, 5, 9)):
        first, second = (words(x, 3, memory + 1, lag) for x in segments(symbols, 2).unbind(1))
        chances = (first + 1 / s.n).unflatten(1, (-1, 3))
        chances = (chances / chances.sum(2, keepdim=True)).flatten(1)
        outputs[f"memory{memory}_every{lag}"] = -(second * chances.log()).sum(1)
    return outputs
