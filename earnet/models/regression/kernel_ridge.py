"""Kernel ridge regression with a Gaussian kernel."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Self

import torch
from torch import Tensor

from earnet.accelerated.portable.matrices import gaussian_product
from earnet.accelerated.tracing import Valueless, is_traced
from earnet.models.regression.batched import best_cells, broadcast_pair, held_out_pair
from earnet.models.regression.differentiable import (
    exact_dual,
    gaussian,
    needs_gradient,
    nystrom_dual,
)
from earnet.models.regression.gaussian_kernel import kernel_product
from earnet.models.regression.kernel_search import Grid, Score
from earnet.models.regression.kernel_solvers import ExactSolver, NystromSolver, Solver
from earnet.models.regression.regressor import (
    CRITERIA,
    Pair,
    Regressor,
    check_pair,
    require_validation,
    require_width,
)
from earnet.support.errors import EarnetError, one_of, positive, positive_grid, whole_number
from earnet.support.precision import in_full_precision
from earnet.support.tensors import shuffled

SCREEN_SHARE = 0.2
SCREEN_ROWS = (300, 1500)
FLOAT32_ERROR = 1e-3  # the greatest, as a share of the estimates' SD


class KernelRidge(Regressor):
    """Kernel ridge regression with a Gaussian kernel, from `(..., features)` to `(..., targets)`.

    `y(x) = sum_j exp(-|x - x_j|^2 / width) dual_j`, with `dual = (K + ridge I)^-1 Y`. Gradients
    flow from an estimate back to the rows and targets that were fitted.

    Args:
        width: of the kernel, in squared units of `x`. A list is searched.
        ridge: the penalty. A list is searched.
        solver: `exact`, or `nystrom` to fit any number of rows on a sample of them.
        landmarks: the size of that sample.
        search: `screen` ranks the grid on a fifth of the rows and solves only the best cells and
            their neighbours on all rows. `exhaustive` solves every cell on all rows, in float64.
        max_gigabytes: a fit whose matrices need more is refused before it allocates them. A search
            uses only as many threads as fit in it together.
        seed: of the samples of rows.
        criterion: `correlation` or `squared_error`, by which lists are searched.

    Examples:
        >>> x = torch.randn(300, 5)
        >>> y = x[:, :2].sin()
        >>> model = KernelRidge(width=[0.1, 10], ridge=[1e-3, 1e-1])
        >>> float(model.fit(x[:200], y[:200], validation=(x[200:], y[200:])).width)
        10.0
    """

    centres: Tensor  # (centres, features)
    dual: Tensor  # (centres, targets)
    origin: Tensor  # the centres' mean, in the precision that prediction needs
    width: Tensor  # the values chosen
    ridge: Tensor

    def __init__(
        self,
        width: float | Sequence[float],
        ridge: float | Sequence[float] = 1e-2,
        *,
        solver: str = "exact",
        landmarks: int = 2000,
        search: str = "screen",
        max_gigabytes: float = 4.0,
        seed: int = 0,
        criterion: str = "correlation",
    ) -> None:
        super().__init__()
        self.widths = positive_grid("width", width)
        self.ridges = positive_grid("ridge", ridge)
        self.solver = one_of("solver", solver, ["exact", "nystrom"])
        self.landmarks = whole_number("landmarks", landmarks, minimum=1)
        self.search = one_of("search", search, ["screen", "exhaustive"])
        self.max_gigabytes = positive("max_gigabytes", max_gigabytes)
        self.seed = whole_number("seed", seed)
        self.criterion = one_of("criterion", criterion, CRITERIA)
        self.declare("centres", "dual", "origin", "width", "ridge")

    @property
    def has_grid(self) -> bool:
        return len(self.widths) * len(self.ridges) > 1

    @in_full_precision
    def fit(self, x: Tensor, y: Tensor, validation: Pair | None = None) -> Self:
        """Fit the rows, and keep the chosen `width` and `ridge`.

        Args:
            x: `(samples, features)`. With leading axes, each is a model of its own, which then
                takes `(..., samples, features)`. Such a batch solves every cell, in float64.
            y: `(samples, targets)`, or with those leading axes too.
            validation: held-out `(x, y)`, needed if a setting is a list.
        """
        if x.ndim > 2:
            return self._fit_batch(*broadcast_pair(x, y), validation)
        if not self.has_grid:
            return self.fit_cell(x, y, self.widths[0], self.ridges[0])
        x_held, y_held = require_validation(validation, "Choosing a width and ridge")
        score = partial(CRITERIA[self.criterion], targets=y_held.detach())
        grid = self.search_grid(x.detach(), y.detach(), x_held.detach(), score)
        w, r = grid.ranking()[0]
        if needs_gradient(x, y):
            return self.fit_cell(x, y, self.widths[w], self.ridges[r])
        return self._keep(grid.solver, grid.duals[w, r], self.widths[w], self.ridges[r])

    def fit_cell(self, x: Tensor, y: Tensor, width: float, ridge: float) -> Self:
        """Fit `(samples, features)` to `(samples, targets)` at one width and ridge."""
        self.check_fit(x, y)
        if needs_gradient(x, y):
            return self._fit_with_gradients(x, y, width, ridge)
        x, y = x.detach(), y.detach()
        solver = self._solver(x, y)
        return self._keep(solver, solver.solve(width, [ridge])[0], width, ridge)

    def search_grid(self, x: Tensor, y: Tensor, held_out: Tensor, score: Score) -> Grid:
        """Solve cells on `(samples, features)` and `(samples, targets)`, and return the grid.

        `score` ranks them by their estimates for `held_out`, `(held-out rows, features)`.
        """
        self.check_fit(x, y)
        grid = Grid(self._solver(x, y), self.widths, self.ridges, held_out, score)
        n_screen = min(max(SCREEN_ROWS[0], round(SCREEN_SHARE * len(x))), SCREEN_ROWS[1])
        if self.search == "exhaustive" or n_screen >= len(x):
            grid.solve(grid.cells)
            return grid
        few = shuffled(len(x), self.seed, x.device)[:n_screen]
        held = grid.held_out.of_centres(few) if self.solver == "exact" else held_out
        solver = ExactSolver(x[few], y[few], grid.solver.dtype, self.max_gigabytes / 2)
        screen = Grid(solver, self.widths, self.ridges, held, score)
        screen.solve(screen.cells)
        grid.climb(screen.ranking())
        return grid

    def check_fit(self, x: Tensor, y: Tensor) -> None:
        """Refuse `(samples, features)` and `(samples, targets)` that are invalid or too large."""
        self._check_room(len(x), 1)
        check_pair(x, y)

    def _check_room(self, n_rows: int, n_models: int) -> None:
        if self.solver == "exact":
            needed = n_models * ExactSolver.gigabytes(n_rows)
            cure = "Set solver=nystrom, fit fewer rows"
        else:
            needed = n_models * NystromSolver.gigabytes(min(n_rows, self.landmarks))
            cure = "Lower landmarks"
        if needed > self.max_gigabytes:
            raise EarnetError(
                f"Kernel ridge on {n_rows:,} rows needs {needed:.1f} GB, and the limit is "
                f"{self.max_gigabytes:g} GB. {cure}, or raise max_gigabytes."
            )

    @in_full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Map `(..., features)` to estimates `(..., targets)`."""
        self.require_fit(self.dual)
        require_width(x, self.centres.shape[-1], self.centres.shape[:-2])
        if self.centres.ndim > 2:
            return (gaussian(x, self.centres, self.width[..., None, None]) @ self.dual).to(x.dtype)
        rows = x.reshape(-1, x.shape[-1])
        if isinstance(rows, Valueless):
            estimate = gaussian_product(rows, self.centres, self.width, self.dual)
        elif needs_gradient(rows, self.centres, self.dual) or is_traced(rows):
            estimate = gaussian(rows, self.centres, self.width) @ self.dual
        else:
            fitted = self.centres.detach(), self.origin, self.width, self.dual.detach()
            estimate = kernel_product(rows.detach(), *fitted)
        return estimate.to(x.dtype).reshape(*x.shape[:-1], self.dual.shape[1])

    def hold(self, centres: Tensor, dual: Tensor, width: float, ridge: float) -> None:
        """Take `(centres, features)` and their solved weights, `(centres, targets)`."""
        self.centres = centres
        self.dual = dual
        self.width, self.ridge = dual.new_full((), width), dual.new_full((), ridge)
        self.origin = centres.detach().mean(0, dtype=torch.float64)

    def _fit_batch(self, x: Tensor, y: Tensor, validation: Pair | None) -> Self:
        """Fit `(..., samples, features)` to `(..., samples, targets)`, in plain PyTorch."""
        self._check_room(x.shape[-2], 2 * x.shape[:-2].numel())  # it needs room for two copies
        is_exact = self.solver == "exact"
        chosen = shuffled(x.shape[-2], self.seed, x.device)[: self.landmarks]
        centres = x.clone() if is_exact else x[..., chosen, :]

        def solved(width: Tensor, ridge: Tensor) -> Tensor:
            cell = width[..., None, None], ridge[..., None]
            return exact_dual(x, y, *cell) if is_exact else nystrom_dual(x, y, centres, *cell)

        cells = y.new_tensor([*product(self.widths, self.ridges)])
        best = torch.zeros(x.shape[:-2], dtype=torch.long, device=x.device)
        if self.has_grid:
            x_held, y_held = held_out_pair(validation, x, y, "Choosing a width and ridge")
            with torch.no_grad():
                estimates = [gaussian(x_held, centres, w) @ solved(w, r) for w, r in cells]
            best = best_cells(torch.stack(estimates), y_held, self.criterion)
        self.width, self.ridge = cells[best].unbind(-1)
        self.centres = centres
        self.origin = centres.detach().mean(-2)
        self.dual = solved(self.width, self.ridge)
        return self

    def _fit_with_gradients(self, x: Tensor, y: Tensor, width: float, ridge: float) -> Self:
        if self.solver == "exact":
            self.centres = x.clone()
            self.dual = exact_dual(x, y, width, ridge)
        else:
            self.centres = x[shuffled(len(x), self.seed, x.device)[: self.landmarks]]
            self.dual = nystrom_dual(x, y, self.centres, width, ridge)
        self.hold(self.centres, self.dual, width, ridge)
        return self

    def _solver(self, x: Tensor, y: Tensor) -> Solver:
        if self.solver == "exact":
            has_room = ExactSolver.gigabytes(len(x), torch.float32) <= self.max_gigabytes
            is_rough = x.dtype == torch.float32 and self.search == "screen" and has_room
            is_rough &= not x.is_cuda  # each check of float32 would make the host wait for a GPU
            return ExactSolver(
                x, y, torch.float32 if is_rough else torch.float64, self.max_gigabytes
            )
        return NystromSolver(x, y, self.landmarks, self.seed)

    def _keep(self, solver: Solver, dual: Tensor, width: float, ridge: float) -> Self:
        """Hold the solver's centres with the final form of `dual`, `(centres, targets)`."""
        centres = solver.centres
        dual = solver.final(width, ridge, dual)
        self.hold(centres.clone(), dual, width, ridge)
        if centres.dtype == torch.float32 and not centres.is_cuda:
            # Float32 is twice as fast, but the huge weights of a small ridge magnify its error.
            probe = centres[:: max(1, len(centres) // 128)]
            exact, fast = (
                kernel_product(probe, centres, origin, self.width, dual)
                for origin in (self.origin, self.origin.float())
            )
            if (fast - exact).abs().max() <= FLOAT32_ERROR * exact.std(correction=0):
                self.origin = self.origin.float()
        return self
