"""The kernel `exp(-|a - b|^2 / width)`, in bounded memory."""

import copy
import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, matmul_in_float64, tile_for
from earnet.accelerated.threads import once, side_by_side

TILE = 1024  # a float32 tile stays in the CPU's cache between its three passes
STRIP = 256  # rows of a triangle that are filled at a time
CACHED_DISTANCES = 2**26  # 512 MB
# Kernel values stop at 2^-80: smaller ones change nothing and breed slow subnormal numbers.
LOWEST_EXPONENT = -80.0


def tile_rows(rows: Tensor) -> int:
    """Give the side of a tile of kernel values. A GPU's takes up to 0.5 GB.

    `rows` may have any shape, since only its device counts.
    """
    return tile_for(rows, TILE, 8)


def random_centres(covariance: Tensor, count: int, seed: int) -> Tensor:
    """Draw `(count, features)` from a Gaussian, so that no centre is anybody's signal.

    They depend on the training rows only through their `covariance`, `(features, features)`.
    """
    ridged = covariance + 1e-6 * torch.eye(len(covariance), device=covariance.device)
    normal = np.random.default_rng(seed % 2**64).standard_normal((count, len(covariance)))
    return torch.as_tensor(normal, device=ridged.device) @ torch.linalg.cholesky_ex(ridged).L.T


def squared_distances(a: Tensor, b: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    """Return `|a - b|^2` of two `(rows, features)` as `(len(a), len(b))`, worked out in `dtype`."""
    origin = b.mean(0, dtype=dtype)
    return matmul(_left(a, origin), _right(b, origin).T).clamp_(min=0)


def upper_distances(x: Tensor, dtype: torch.dtype) -> Tensor:
    """Return the squared distances `(rows, rows)` within `x`, `(rows, features)`.

    Only the upper triangle is filled, which is where `upper_kernel` reads them.
    """
    origin = x.mean(0, dtype=dtype)
    left = _left(x, origin)
    right = _right(x, origin)
    distances = origin.new_empty(len(x), len(x))
    for i in range(0, len(x), strip := tile_for(x, STRIP, 8)):
        torch.clamp(matmul(left[i : i + strip], right[i:].T), 0, out=distances[i : i + strip, i:])
    return distances.fill_diagonal_(0)


def _left(a: Tensor, origin: Tensor) -> Tensor:
    """Centre `(rows, features)` on `origin`, and widen it to `(rows, features + 2)`.

    With two more columns on each side, one product gives `|a|^2 + |b|^2 - 2 a.b`.
    """
    centred, norms = _centred(a, origin)
    return torch.cat([centred, norms, torch.ones_like(norms)], dim=1)


def _right(b: Tensor, origin: Tensor, scale: float | Tensor = 1.0) -> Tensor:
    """Return the other side of `_left`'s product, times `scale`, `(rows, features + 2)`."""
    centred, norms = _centred(b, origin)
    return torch.cat([centred, -torch.ones_like(norms) / 2, -norms / 2], dim=1).mul_(-2 * scale)


def _centred(rows: Tensor, origin: Tensor) -> tuple[Tensor, Tensor]:
    """Return `(rows, features)` less `origin`, and those rows' squared lengths, `(rows, 1)`."""
    centred = rows.to(origin.dtype) - origin
    return centred, torch.linalg.vector_norm(centred, dim=1, keepdim=True).square()


def kernel(
    distances: Tensor, width: float, out: Tensor | None = None, lowest: float = LOWEST_EXPONENT
) -> Tensor:
    """Return `exp(-distances / width)` of squared distances, in their shape."""
    exponent = torch.mul(distances, -math.log2(math.e) / width, out=out)
    return exponent.clamp_(min=lowest).exp2_()


def upper_kernel(distances: Tensor, width: float, out: Tensor) -> Tensor:
    """Write the kernel of squared distances `(rows, rows)` into `out`, and return that.

    Only the upper triangle is filled, since a Cholesky factorisation reads no more.
    """
    lowest = LOWEST_EXPONENT / (2 if out.dtype == torch.float32 else 1)  # it multiplies pairs
    for i in range(0, len(distances), strip := tile_for(out, STRIP, 32)):
        kernel(distances[i : i + strip, i:], width, out[i : i + strip, i:], lowest)
    return out


class KernelBlocks:
    """The kernel between rows and centres at any width, a block of rows at a time.

    They are `(rows, features)` and `(centres, features)`. All widths share the distances where
    those fit in memory.
    """

    def __init__(self, rows: Tensor, centres: Tensor, dtype: torch.dtype = torch.float64) -> None:
        self.blocks = rows.split(tile := tile_rows(rows))
        self.centres = centres
        fits = len(rows) * len(centres) <= CACHED_DISTANCES
        self.cached = once(
            lambda dtype: squared_distances(rows, centres, dtype).split(tile) if fits else ()
        )
        self.cached(dtype)  # now, while all cores can help

    def of_centres(self, chosen: Tensor) -> "KernelBlocks":
        """Return the blocks for only the centres with the indices `chosen`, `(chosen,)`."""
        part = copy.copy(self)
        part.centres = self.centres[chosen]
        part.cached = once(
            lambda dtype: tuple(d.index_select(1, chosen) for d in self.cached(dtype))
        )
        return part

    def at(self, width: float, dtype: torch.dtype = torch.float64) -> Iterator[Tensor]:
        """Yield the kernel in blocks `(rows, centres)`. Each block is overwritten by the next."""
        scratch = self.centres.new_empty(len(self.blocks[0]), len(self.centres), dtype=dtype)
        afresh = (squared_distances(block, self.centres, dtype) for block in self.blocks)
        for distances in self.cached(dtype) or afresh:
            yield kernel(distances, width, out=scratch[: len(distances)])


def kernel_sums(exponents: Tensor, weights: Tensor) -> Tensor:
    """Return `2 ** exponents @ weights`, `(rows, targets)`, summed in float64.

    `exponents` is `(rows, centres)` and may be overwritten. `weights` is `(centres, targets)`.
    """
    return matmul_in_float64(exponents.clamp_(min=LOWEST_EXPONENT).exp2_(), weights)


def kernel_product(
    rows: Tensor, centres: Tensor, origin: Tensor, width: Tensor, dual: Tensor
) -> Tensor:
    """Return `kernel(rows, centres) @ dual`, `(rows, targets)`, one tile at a time.

    `rows` is `(rows, features)`, `centres` is `(centres, features)` and `dual` is
    `(centres, targets)`. The kernel is worked out around `origin`, `(features,)`, and in its
    precision. The sum over centres is always float64, because large dual weights cancel.
    """
    right = _right(centres, origin, -math.log2(math.e) / width)
    side = tile_rows(rows)
    tiles = list(zip(right.split(side), dual.split(side), strict=True))

    def estimate_of(block: Tensor) -> Tensor:
        """Map a block `(rows, features)` to its estimates, `(rows, targets)`."""
        left = _left(block, origin)
        estimate = dual.new_zeros(len(block), dual.shape[1])
        for tile, weights in tiles:
            estimate += kernel_sums(matmul(left, tile.T), weights)
        return estimate

    return torch.cat(side_by_side(estimate_of, rows.split(side // 2), rows, dual))
