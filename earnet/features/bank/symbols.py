"""SB: patterns in a series that is reduced to a few symbols."""

import math
from itertools import permutations, product

import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import (
    Outputs,
    each,
    embed,
    histogram,
    intervals,
    moments,
    prefixed,
    words,
)

operation = family("SB")


@operation
def binary_words(s: Series) -> Outputs:
    """The shares of words of four bits."""
    names = ["".join(bits) for bits in product("01", repeat=4)]
    outputs: Outputs = {}
    for name, x, lag in (("sign", s.z, 3), ("sign", s.z, 7), ("rise", s.z.diff(), 2)):
        outputs |= each(f"{name}_every{lag}_{{}}", names, words(x > 0, 2, 4, lag))
    return outputs | each("size_every10_{}", names, words(s.envelope.symbols(2), 2, 4, 10))


@operation
def transitions(s: Series) -> Outputs:
    """The joint shares of terciles some samples apart. The margins fix the cells left out."""
    cells = list(product(range(2), range(2)))
    outputs: Outputs = {}
    for name, series, lags in (
        ("signal", s, (2, 5, 9, 14, 20)),
        ("envelope", s.envelope, (6, 15, 40)),
    ):
        for lag in lags:
            joint = words(series.symbols(3), 3, 2, lag).view(-1, 3, 3)
            outputs |= each(f"{name}_lag{lag}_{{}}to{{}}", cells, joint[:, :2, :2].flatten(1))
            outputs[f"{name}_lag{lag}_asymmetry"] = (joint - joint.mT).abs().sum((1, 2))
    return outputs


@operation
def run_lengths(s: Series) -> Outputs:
    """Of complete stretches in which a condition holds, and in which it fails."""
    outputs: Outputs = {}
    for name, x in {"sign": s.z, "rise": s.z.diff(), "size": s.envelope.z}.items():
        lengths, ends = intervals((x > 0).diff())
        for side, mask in {"above": x[:, 1:-1] > 0, "below": x[:, 1:-1] <= 0}.items():
            statistics = moments(lengths, ends & mask) | {
                "longest": (lengths * (ends & mask)).amax(1)
            }
            outputs |= prefixed(f"{name}_{side}", statistics)
    return outputs


@operation
def ordinal_patterns(s: Series) -> Outputs:
    """The share of each ordering of a few samples, named by their ranks (Bandt & Pompe 2002)."""
    outputs: Outputs = {}
    for length, lag in ((3, 1), (3, 4), (3, 9), (4, 3), (4, 6)):
        names = ["".join(map(str, ranks)) for ranks in permutations(range(length))]
        outputs |= each(f"every{lag}_{{}}", names, ordinal_shares(s.z, length, lag))
    return outputs


def ordinal_shares(x: Tensor, length: int, lag: int) -> Tensor:
    """Map `(batch, times)` to the share of each ordering of `length` samples, `(batch, length!)`.

    They come in the dictionary order of the ranks, by way of their Lehmer codes.
    """
    rows = embed(x, length, lag)
    codes = torch.zeros_like(rows[:, 0], dtype=torch.uint8)
    for place in range(length - 1):
        codes = codes * (length - place)
        for later in range(place + 1, length):
            codes += rows[:, later] < rows[:, place]
    return histogram(codes.long(), math.factorial(length))
