"""Solvers for the dual weights of kernel ridge regression. Each shares work between grid cells."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, solve_ridge
from earnet.accelerated.threads import once
from earnet.models.regression.differentiable import JITTER
from earnet.models.regression.gaussian_kernel import (
    KernelBlocks,
    kernel,
    squared_distances,
    tile_rows,
    upper_distances,
    upper_kernel,
)
from earnet.support.tensors import shuffled

SHAREABLE_ROWS = 4000  # beyond, one solve keeps all cores busy, and memory is dear
PROBE_ROWS = 48
# Root mean squares, as shares of each target's deviation: to rank a cell, and to keep it.
RANKING_ERROR, FINAL_ERROR = 2e-2, 2e-3


class Solver(Protocol):
    centres: Tensor  # (centres, features)
    dtype: torch.dtype  # the precision that it tries first
    workers: int  # threads that may solve at once

    def solve(self, width: float, ridges: Sequence[float]) -> Tensor:
        """Dual weights `(ridges, centres, targets)`, good enough to rank the cells, or NaN."""

    def final(self, width: float, ridge: float, dual: Tensor) -> Tensor:
        """Return a cell's weights, `(centres, targets)`, in float64.

        They are solved again if `solve` left `dual` too rough to keep.
        """


class ExactSolver:
    """`dual = (K + ridge I)^-1 Y` by Cholesky factorisation.

    `x` is `(samples, features)`, and `y` is `(samples, targets)`. Every row is a centre.

    With a `dtype` of float32, that is tried first. Its solution is kept if, in float64, it fits a
    sample of the targets closely enough. All its threads together stay within `max_gigabytes`.
    """

    def __init__(
        self, x: Tensor, y: Tensor, dtype: torch.dtype = torch.float64, max_gigabytes: float = 4.0
    ) -> None:
        self.centres = x
        self.targets = y.double()
        self.dtype = dtype
        self.distances = once(lambda dtype: upper_distances(x, dtype))
        self.distances(dtype)  # now, while all cores can help
        # Beside the distances, a worker holds the kernel and a copy of it, at worst in float64.
        matrix = 8 * len(x) ** 2 / 1e9
        room = int((max_gigabytes - self.gigabytes(len(x), dtype) + matrix) / (2 * matrix))
        self.keeps_kernel = len(x) <= SHAREABLE_ROWS and room > 0
        self.workers = room if self.keeps_kernel else 1
        if dtype == torch.float32:
            self.probe = slice(None, None, max(1, len(x) // PROBE_ROWS))
            self.probe_distances = torch.cdist(x[self.probe].double(), x.double()).square_()
            self.variance = self.targets.var(0, correction=0)

    @staticmethod
    def gigabytes(n_rows: int, dtype: torch.dtype = torch.float64) -> float:
        return (20 if dtype == torch.float32 else 16) * n_rows**2 / 1e9

    def solve(self, width: float, ridges: Sequence[float]) -> Tensor:
        """Return the weights `(ridges, centres, targets)`, in float32 if that did for every ridge.

        A GPU's solves are not waited for.
        """
        if self.centres.is_cuda:
            return self._attempt(width, ridges)
        duals = self.targets.new_empty(len(ridges), *self.targets.shape)
        is_good = [False] * len(ridges)
        if self.dtype == torch.float32:
            rough = self._attempt(width, ridges)
            duals = rough.double()
            if all(is_good := self._fit_the_probe(width, ridges, duals, RANKING_ERROR)):
                return rough
        fresh_kernel = self._kernels(width, torch.float64, is_good.count(False))
        for r in (r for r, good in enumerate(is_good) if not good):
            duals[r] = solve_ridge(fresh_kernel, ridges[r], self.targets)
        return duals

    def final(self, width: float, ridge: float, dual: Tensor) -> Tensor:
        """Return `dual`, `(centres, targets)`, in float64, solved again if it is too rough."""
        dual = dual.to(torch.float64, copy=True)
        if self.dtype == torch.float64:
            is_good = not dual.isnan().any()
        else:
            (is_good,) = self._fit_the_probe(width, [ridge], dual[None], FINAL_ERROR)
        if is_good:
            return dual
        return solve_ridge(self._kernels(width, torch.float64, 1), ridge, self.targets)

    def _attempt(self, width: float, ridges: Sequence[float]) -> Tensor:
        """Return the weights `(ridges, centres, targets)`, or NaN where a factorisation fails."""
        targets = self.targets.to(self.dtype)
        fresh_kernel = self._kernels(width, self.dtype, len(ridges))
        return torch.stack([solve_ridge(fresh_kernel, r, targets, retry=False) for r in ridges])

    def _fit_the_probe(
        self, width: float, ridges: Sequence[float], duals: Tensor, error: float
    ) -> list[bool]:
        """Tell which of `duals`, `(ridges, centres, targets)`, fit the probe within `error`."""
        fitted = kernel(self.probe_distances, width) @ duals
        fitted += duals.new_tensor(ridges)[:, None, None] * duals[:, self.probe]
        errors = (fitted - self.targets[self.probe]).square().mean(1)
        return (errors <= error**2 * self.variance).all(1).tolist()

    def _kernels(self, width: float, dtype: torch.dtype, count: int) -> Callable[[], Tensor]:
        """Return a function that fills the kernel, `(centres, centres)`, anew.

        Each of `count` solves overwrites it.
        """
        distances = self.distances(dtype)
        fresh_kernel = partial(upper_kernel, distances, width, torch.empty_like(distances))
        if count > 1 and self.keeps_kernel:
            return partial(torch.empty_like(distances).copy_, fresh_kernel())
        return fresh_kernel


class NystromSolver:
    """Minimise `|K_nm dual - Y|^2 + ridge dual' K_mm dual` over m random landmark rows.

    `x` is `(samples, features)`, and `y` is `(samples, targets)`. Time is linear in the rows and
    memory does not depend on them.
    """

    dtype = torch.float64
    workers = 1

    def __init__(self, x: Tensor, y: Tensor, landmarks: int, seed: int) -> None:
        self.centres = x[shuffled(len(x), seed, x.device)[:landmarks]]
        self.targets = y.double()
        self.distances = squared_distances(self.centres, self.centres).fill_diagonal_(0)
        self.blocks = KernelBlocks(x, self.centres)
        self.statistics: dict[float, tuple[Tensor, Tensor, Tensor]] = {}

    @staticmethod
    def gigabytes(landmarks: int) -> float:
        return 96 * landmarks**2 / 1e9

    def solve(self, width: float, ridges: Sequence[float]) -> Tensor:
        """Return the dual weights at one width, `(ridges, landmarks, targets)`."""
        if width not in self.statistics:
            if len(self.statistics) == 3:  # a search only ever returns to neighbouring widths
                del self.statistics[next(iter(self.statistics))]
            self.statistics[width] = self._gather(width)
        whitener, gram, cross = self.statistics[width]
        return whitener @ torch.stack([solve_ridge(gram, ridge, cross) for ridge in ridges])

    def final(self, width: float, ridge: float, dual: Tensor) -> Tensor:
        """Return a copy of `dual`, `(landmarks, targets)`, which is already in float64."""
        return dual.clone()

    def _gather(self, width: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return the whitener and the Gram matrix, `(m, m)`, and the cross term, `(m, targets)`.

        It whitens before squaring: `K_mn K_nm` itself is too ill-conditioned for float64.
        """
        identity = torch.eye(len(self.centres), dtype=torch.float64, device=self.centres.device)
        jitter = JITTER * len(identity)
        factor = torch.linalg.cholesky(kernel(self.distances, width) + jitter * identity)
        whitener = torch.linalg.solve_triangular(factor.T, identity, upper=True)
        gram = torch.zeros_like(identity)
        cross = identity.new_zeros(len(identity), self.targets.shape[1])
        tiles = self.targets.split(tile_rows(self.targets))
        for block, targets in zip(self.blocks.at(width), tiles, strict=True):
            features = matmul(block, whitener)
            gram += matmul(features.T, features)
            cross += matmul(features.T, targets)
        return whitener, gram, cross
