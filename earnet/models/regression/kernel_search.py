"""Search a width-by-ridge grid while solving few of its cells at full size."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby

import torch
from torch import Tensor

from earnet.accelerated.threads import side_by_side
from earnet.models.regression.gaussian_kernel import KernelBlocks
from earnet.models.regression.kernel_solvers import Solver
from earnet.support.tensors import on_host

Cell = tuple[int, int]  # index of the width, index of the ridge
Score = Callable[[Tensor], Tensor]  # estimates (cells, samples, targets) -> (cells,); high is good

FINALISTS = 2
NEGLIGIBLE_GAIN = 2e-4


class Grid:
    """The validation scores and dual weights of the cells solved so far.

    `held_out` holds the rows to score on, `(held-out rows, features)`, or their kernel blocks.
    """

    def __init__(
        self,
        solver: Solver,
        widths: Sequence[float],
        ridges: Sequence[float],
        held_out: Tensor | KernelBlocks,
        score: Score,
    ) -> None:
        self.solver = solver
        self.widths = widths
        self.ridges = ridges
        self.score = score
        self.held_out = (
            KernelBlocks(held_out, solver.centres, solver.dtype)
            if isinstance(held_out, Tensor)
            else held_out
        )
        self.cells = [(w, r) for w in range(len(widths)) for r in range(len(ridges))]
        self.scores: dict[Cell, float] = {}
        self.duals: dict[Cell, Tensor] = {}

    def solve(self, cells: Iterable[Cell]) -> None:
        unsolved = sorted(set(cells) - set(self.scores))
        rows = [list(row) for _, row in groupby(unsolved, key=lambda cell: cell[0])]
        solved = side_by_side(self._solve_row, rows, self.solver.centres, most=self.solver.workers)
        on_cpu = on_host([scores for scores, _ in solved])
        for row, scores, (_, duals) in zip(rows, on_cpu, solved, strict=True):
            if scores.isnan().any():  # a factorisation failed, so its ridge must be raised
                width = self.widths[row[0][0]]
                ridges = [self.ridges[r] for _, r in row]
                duals = torch.stack([*map(partial(self.solver.final, width), ridges, duals)])
                scores = self._scores(width, duals)
            self.scores.update(zip(row, scores.tolist(), strict=True))
            self.duals.update(zip(row, duals, strict=True))

    def _solve_row(self, row: list[Cell]) -> tuple[Tensor, Tensor]:
        """Solve cells of one width, for scores `(cells,)` and duals `(cells, centres, targets)`."""
        width = self.widths[row[0][0]]
        duals = self.solver.solve(width, [self.ridges[r] for _, r in row])
        return self._scores(width, duals), duals

    def _scores(self, width: float, duals: Tensor) -> Tensor:
        """Return the validation scores `(cells,)` of duals `(cells, centres, targets)`."""
        columns = duals.transpose(0, 1).flatten(1)
        estimates = torch.cat([k @ columns for k in self.held_out.at(width, duals.dtype)])
        return self.score(estimates.unflatten(1, (len(duals), -1)).transpose(0, 1))

    def estimates(self) -> Tensor:
        """Return the estimates `(cells, held-out rows, targets)`, once every cell is solved."""
        by_width = []
        for w, width in enumerate(self.widths):
            duals = torch.stack([self.duals[w, r] for r in range(len(self.ridges))])
            by_width.append(torch.cat([k @ duals for k in self.held_out.at(width, duals.dtype)], 1))
        return torch.cat(by_width)

    def ranking(self) -> list[Cell]:
        """Solved cells, best first; ties go to the smoother model."""
        return sorted(self.scores, key=lambda cell: (self.scores[cell], cell), reverse=True)

    def climb(self, screened: Sequence[Cell]) -> None:
        """Solve the best cells of a cheaper ranking, then walk uphill from the best of those.

        The walk matters because the optimum moves as rows are added.
        """
        best_by_width: dict[int, Cell] = {}
        for cell in screened:
            best_by_width.setdefault(cell[0], cell)
        self.solve(list(best_by_width.values())[:FINALISTS])
        reached = -math.inf
        while self.scores[best := self.ranking()[0]] > reached + NEGLIGIBLE_GAIN:
            reached = self.scores[best]
            self.solve(cell for cell in self.cells if math.dist(cell, best) == 1)
