"""IN: what a series tells about its own future, in nats, from equally filled bins."""

import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, each, first_where, shannon, words

operation = family("IN")


def _mutual(symbols: Tensor, bins: int, lag: int) -> Tensor:
    """Give the information between symbols `(batch, times)` a lag apart, `(batch,)` in nats."""
    joint = words(symbols, bins, 2, lag).view(-1, bins, bins)
    return shannon(joint.sum(1)) + shannon(joint.sum(2)) - shannon(joint)


@operation
def automutual_information(s: Series) -> Outputs:
    lags = [*range(1, 17), 19, 23, 28, 34, 42]
    symbols = s.symbols(6)
    curve = torch.stack([_mutual(symbols, 6, lag) for lag in lags], dim=1)
    return each("lag{}", lags, curve) | {"first_minimum": 1 + first_where(curve[:, :16].diff() > 0)}


@operation
def envelope_information(s: Series) -> Outputs:
    symbols = s.envelope.symbols(4)
    return {f"lag{lag}": _mutual(symbols, 4, lag) for lag in (2, 5, 9, 15, 24, 40, 64)}


@operation
def conditional_information(s: Series) -> Outputs:
    """Between samples two lags apart, given the one midway."""
    symbols = s.symbols(4)
    outputs: Outputs = {}
    for lag in (1, 2, 3, 4, 6, 8, 11, 15):
        joint = words(symbols, 4, 3, lag).view(-1, 4, 4, 4)
        margins = shannon(joint.sum(1)) + shannon(joint.sum(3)) - shannon(joint.sum((1, 3)))
        outputs[f"lag{lag}"] = margins - shannon(joint)
    return outputs
