"""The sum over all pairs of templates that fuzzy entropy needs, without storing the pairs."""

import torch
import triton
import triton.language as tl
from torch import Tensor

CONSTANTS = {"TILE": 64}


@triton.jit
def sum_strip(
    templates: tl.tensor, sums: tl.tensor, length: int, count: int, TILE: tl.constexpr
) -> None:
    """A program pairs a few templates of one epoch with all later ones.

    `templates` is `(epochs, length, count)`, and `sums` is `(epochs, strips)`.
    """
    epoch, strip = tl.program_id(0).to(tl.int64), tl.program_id(1)
    epoch_start = templates + epoch * length * count
    i = strip * TILE + tl.arange(0, TILE)
    totals = tl.zeros((TILE, TILE), tl.float32)
    for first in range(strip * TILE, count, TILE):
        j = first + tl.arange(0, TILE)
        distance = tl.zeros((TILE, TILE), tl.float32)
        for sample in range(length):
            a = tl.load(epoch_start + sample * count + i, i < count, 0.0)
            b = tl.load(epoch_start + sample * count + j, j < count, 0.0)
            distance = tl.maximum(distance, tl.abs(a[:, None] - b[None, :]))
        counted = (i[:, None] < j[None, :]) & (j[None, :] < count)
        totals += tl.where(counted, tl.exp(-distance * distance), 0.0)
    tl.store(sums + epoch * tl.num_programs(1) + strip, tl.sum(totals))


def run(templates: Tensor) -> Tensor:
    """Sum the similarities of all pairs in `(epochs, samples, templates)`, to `(epochs,)`."""
    n_epochs, length, count = templates.shape
    sums = templates.new_empty(n_epochs, triton.cdiv(count, CONSTANTS["TILE"]))
    sum_strip[tuple(sums.shape)](templates.contiguous(), sums, length, count, **CONSTANTS)
    return sums.sum(1, dtype=torch.float64)
