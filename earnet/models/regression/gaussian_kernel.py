"""The kernel `exp(-|a - b|^2 / width)`, in bounded memory."""

import copy
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, matmul_in_float64
from earnet.accelerated.threads import once, side_by_side

TILE = 1024  # a float32 tile stays in the CPU's cache between its three passes
STRIP = 128  # rows of a float64 matrix that do likewise
CACHED_DISTANCES = 2**26  # 512 MB
# Kernel values stop at 2^-80: smaller ones change nothing and breed slow subnormal numbers.
LOWEST_EXPONENT = -80.0


def squared_distances(a: Tensor, b: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    """`(len(a), len(b))`, worked out in `dtype`."""
    same = a is b
    origin = b.mean(0, dtype=dtype)
    b = b.to(dtype) - origin
    a = (
        b if same else a.to(dtype) - origin
    )  # sharing memory lets the BLAS compute half of the product
    distances, norms = matmul(a, b.T), b.square().sum(1)
    for block, own in zip(distances.split(STRIP), a.square().sum(1).split(STRIP), strict=True):
        torch.add(norms, block, alpha=-2, out=block).add_(own[:, None]).clamp_(min=0)
    return distances


def kernel(
    distances: Tensor, width: float, out: Tensor | None = None, lowest: float = LOWEST_EXPONENT
) -> Tensor:
    exponent = torch.mul(distances, -math.log2(math.e) / width, out=out)
    return exponent.clamp_(min=lowest).exp2_()


def upper_kernel(distances: Tensor, width: float, out: Tensor) -> Tensor:
    """Only the upper triangle is filled, since a Cholesky factorisation reads no more."""
    step = max(STRIP, STRIP * TILE // len(distances))
    lowest = LOWEST_EXPONENT / (2 if out.dtype == torch.float32 else 1)  # it multiplies pairs
    for i in range(0, len(distances), step):
        kernel(distances[i : i + step, i:], width, out[i : i + step, i:], lowest)
    return out


class KernelBlocks:
    """The kernel between rows and centres at any width, a block of rows at a time.

    All widths share the distances where those fit in memory.
    """

    def __init__(self, rows: Tensor, centres: Tensor, dtype: torch.dtype = torch.float64) -> None:
        self.blocks, self.centres = rows.split(TILE), centres
        fits = len(rows) * len(centres) <= CACHED_DISTANCES
        self.cached = once(
            lambda dtype: squared_distances(rows, centres, dtype).split(TILE) if fits else ()
        )
        self.cached(dtype)  # now, while all cores can help

    def of_centres(self, chosen: Tensor) -> "KernelBlocks":
        part = copy.copy(self)
        part.centres = self.centres[chosen]
        part.cached = once(
            lambda dtype: tuple(d.index_select(1, chosen) for d in self.cached(dtype))
        )
        return part

    def at(self, width: float, dtype: torch.dtype = torch.float64) -> Iterator[Tensor]:
        """Each block is overwritten by the next."""
        scratch = self.centres.new_empty(TILE, len(self.centres), dtype=dtype)
        afresh = (squared_distances(block, self.centres, dtype) for block in self.blocks)
        for distances in self.cached(dtype) or afresh:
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
            estimate += matmul_in_float64(
                (left @ tile.T).clamp_(min=LOWEST_EXPONENT).exp2_(), weights
            )
        return estimate

    return torch.cat(side_by_side(estimate_of, rows.split(TILE // 2), rows, dual))
