"""The kernel `exp(-|a - b|^2 / width)`, in bounded memory."""

import copy
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul
from earnet.accelerated.threads import side_by_side

TILE = 1024  # a float32 tile stays in the CPU's cache between its three passes
STRIP = 128  # rows of a float64 matrix that do likewise
CACHED_DISTANCES = 2**26  # 512 MB
# Kernel values stop at 2^-80: smaller ones change nothing and breed slow subnormal numbers.
LOWEST_EXPONENT = -80.0


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """`(len(a), len(b))`, in float64."""
    same = a is b
    origin = b.mean(0, dtype=torch.float64)
    b = b - origin
    a = b if same else a - origin  # sharing memory lets the BLAS compute half of the product
    distances, norms = matmul(a, b.T), b.square().sum(1)
    for block, own in zip(distances.split(STRIP), a.square().sum(1).split(STRIP), strict=True):
        torch.add(norms, block, alpha=-2, out=block).add_(own[:, None]).clamp_(min=0)
    return distances


def kernel(distances: Tensor, width: float, out: Tensor | None = None) -> Tensor:
    exponent = torch.mul(distances, -math.log2(math.e) / width, out=out)
    return exponent.clamp_(min=LOWEST_EXPONENT).exp2_()


def upper_kernel(distances: Tensor, width: float, out: Tensor) -> Tensor:
    """Only the upper triangle is filled, since a Cholesky factorisation reads no more."""
    step = max(STRIP, STRIP * TILE // len(distances))
    for i in range(0, len(distances), step):
        kernel(distances[i : i + step, i:], width, out=out[i : i + step, i:])
    return out


class KernelBlocks:
    """The kernel between rows and centres at any width, a block of rows at a time.

    All widths share the distances where those fit in memory.
    """

    def __init__(self, rows: Tensor, centres: Tensor) -> None:
        self.blocks, self.centres = rows.split(TILE), centres
        fits = len(rows) * len(centres) <= CACHED_DISTANCES
        self.cached = squared_distances(rows, centres).split(TILE) if fits else None

    def of_centres(self, chosen: Tensor) -> "KernelBlocks":
        part = copy.copy(self)
        part.centres = self.centres[chosen]
        part.cached = self.cached and tuple(block[:, chosen] for block in self.cached)
        return part

    def at(self, width: float) -> Iterator[Tensor]:
        """Each block is overwritten by the next."""
        scratch = self.centres.new_empty(TILE, len(self.centres), dtype=torch.float64)
        for distances in self.cached or (squared_distances(b, self.centres) for b in self.blocks):
            yield kernel(distances, width, out=scratch[: len(distances)])


def kernel_product(
    rows: Tensor, centres: Tensor, origin: Tensor, width: Tensor, dual: Tensor
) -> Tensor:
    """`kernel(rows, centres) @ dual`, one tile at a time.

    The kernel is worked out around `origin` and in its precision. The sum over centres is always
    float64, because large dual weights cancel.
    """
    centres = centres.to(origin.dtype) - origin
    # With two more columns, one product gives the whole exponent: 2 a.b - |a|^2 - |b|^2.
    norms = centres.square().sum(1, keepdim=True)
    right = torch.cat([2 * centres, -torch.ones_like(norms), -norms], dim=1)
    right *= (math.log2(math.e) / width).to(origin.dtype)
    tiles = list(zip(right.split(TILE), dual.split(TILE), strict=True))

    def estimate_of(block: Tensor) -> Tensor:
        block = block.to(origin.dtype) - origin
        norms = block.square().sum(1, keepdim=True)
        left = torch.cat([block, norms, torch.ones_like(norms)], dim=1)
        estimate = dual.new_zeros(len(block), dual.shape[1])
        for tile, weights in tiles:
            estimate.addmm_((left @ tile.T).clamp_(min=LOWEST_EXPONENT).exp2_().double(), weights)
        return estimate

    return torch.cat(side_by_side(estimate_of, rows.split(TILE // 2), rows, dual))
