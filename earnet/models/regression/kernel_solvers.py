"""Solvers for the dual weights of kernel ridge regression. Each shares work between grid cells."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, solve_positive_definite
from earnet.models.regression.gaussian_kernel import (
    TILE,
    KernelBlocks,
    kernel,
    squared_distances,
    upper_kernel,
)
from earnet.tensors import shuffled

SHAREABLE_ROWS = 4000  # beyond, one solve keeps all cores busy, and memory is dear


class Solver(Protocol):
    centres: Tensor  # (centres, features)
    is_shareable: bool  # whether several threads may solve at once

    def solve(self, width: float, ridges: Sequence[float]) -> Tensor:
        """Dual weights `(ridges, centres, targets)`."""


class ExactSolver:
    """`dual = (K + ridge I)^-1 Y` by Cholesky factorisation."""

    def __init__(self, x: Tensor, y: Tensor) -> None:
        self.centres, self.targets = x, y.double()
        self.distances = squared_distances(x, x).fill_diagonal_(0)
        self.is_shareable = len(x) <= SHAREABLE_ROWS

    @staticmethod
    def gigabytes(n_rows: int) -> float:
        return 16 * n_rows**2 / 1e9

    def solve(self, width: float, ridges: Sequence[float]) -> Tensor:
        fresh_kernel = partial(
            upper_kernel, self.distances, width, torch.empty_like(self.distances)
        )
        if len(ridges) > 1 and self.is_shareable:
            fresh_kernel = partial(torch.empty_like(self.distances).copy_, fresh_kernel())
        return torch.stack([_ridge_solve(fresh_kernel, ridge, self.targets) for ridge in ridges])


class NystromSolver:
    """Minimise `|K_nm dual - Y|^2 + ridge dual' K_mm dual` over m random landmark rows.

    Time is linear in the rows and memory does not depend on them.
    """

    is_shareable = False

    def __init__(self, x: Tensor, y: Tensor, landmarks: int, seed: int) -> None:
        self.centres, self.targets = x[shuffled(len(x), seed, x.device)[:landmarks]], y.double()
        self.distances = squared_distances(self.centres, self.centres).fill_diagonal_(0)
        self.blocks = KernelBlocks(x, self.centres)
        self.statistics: dict[float, tuple[Tensor, Tensor, Tensor]] = {}

    @staticmethod
    def gigabytes(landmarks: int) -> float:
        return 96 * landmarks**2 / 1e9

    def solve(self, width: float, ridges: Sequence[float]) -> Tensor:
        if width not in self.statistics:
            if len(self.statistics) == 3:  # a search only ever returns to neighbouring widths
                del self.statistics[next(iter(self.statistics))]
            self.statistics[width] = self._gather(width)
        whitener, gram, cross = self.statistics[width]
        return whitener @ torch.stack([_ridge_solve(gram.clone, ridge, cross) for ridge in ridges])

    def _gather(self, width: float) -> tuple[Tensor, Tensor, Tensor]:
        """Whiten before squaring: `K_mn K_nm` itself is too ill-conditioned for float64."""
        identity = torch.eye(len(self.centres), dtype=torch.float64, device=self.centres.device)
        jitter = 1e-12 * len(identity)  # keeps duplicate landmarks factorisable
        factor = torch.linalg.cholesky(kernel(self.distances, width) + jitter * identity)
        whitener = torch.linalg.solve_triangular(factor.T, identity, upper=True)
        gram = torch.zeros_like(identity)
        cross = identity.new_zeros(len(identity), self.targets.shape[1])
        for block, targets in zip(self.blocks.at(width), self.targets.split(TILE), strict=True):
            features = matmul(block, whitener)
            gram += matmul(features.T, features)
            cross += matmul(features.T, targets)
        return whitener, gram, cross


def _ridge_solve(fresh_matrix: Callable[[], Tensor], ridge: float, targets: Tensor) -> Tensor:
    """A ridge below the matrix's rounding error is raised until the factorisation holds."""
    while True:
        matrix = fresh_matrix()
        matrix.diagonal().add_(ridge)
        solution = solve_positive_definite(matrix, targets)
        if solution is not None:
            return solution
        ridge = max(10 * ridge, 1e-15 * len(matrix))
