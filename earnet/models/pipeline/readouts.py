"""Readouts map features `(batch, features)` to logits, or to an estimate `(batch, 1)`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor, nn

from earnet.models.classical.calibration import Temperature
from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.regression.regressor import Regressor, negative_squared_error, require_width
from earnet.models.regression.ridge import Moments, Ridge
from earnet.support.errors import positive_grid, whole_number
from earnet.support.precision import in_full_precision
from earnet.support.tensors import Fitted, inner_folds, shuffled
from earnet.tasks.tuning import class_weights

Values = float | Sequence[float]
Cell = tuple[float, ...]
FARTHEST = 5.0  # SDs, at which a feature is clipped
REMEMBERED = 500  # training rows that a checkpoint keeps for `update`
FEWEST_TO_SEARCH = 8  # rows
MOST_EXACT = 2500  # rows of an exact kernel solve


class SolvedReadout(Fitted, ABC):
    """A regression on the classes, each of which weighs the same, or on a number.

    It is solved in closed form, and gradients flow through the solution.

    Args:
        n_outputs: the number of classes; 1 for a number.
    """

    centre: Tensor
    spread: Tensor
    level: Tensor  # the targets' mean
    cell: Tensor  # the settings that were chosen
    rows: Tensor  # some of the training features, and their labels
    labels: Tensor
    regressor: Regressor

    def __init__(self, n_outputs: int, **grid: Values) -> None:
        super().__init__()
        self.n_outputs = n_outputs
        self.temperature = Temperature()
        lists = {key: positive_grid(f"model.readout.{key}", values) for key, values in grid.items()}
        self.grid = lists
        self.cells = list(product(*lists.values()))
        self.declare("centre", "spread", "level", "cell", "rows", "labels")

    @abstractmethod
    def regress(self, x: Tensor, y: Tensor, cell: Cell) -> Regressor:
        """Fit `x`, `(rows, features)`, to `y`, `(rows, targets)`, with one cell's settings.

        Rows have a mean squared length of 1, and targets a mean of 0.
        """

    @abstractmethod
    def estimates(self, x: Tensor, y: Tensor, held_out: Tensor) -> Tensor:
        """Return estimates `(cells, held-out rows, targets)`, from work that the cells share.

        `x` and `y` are as in `regress`, and `held_out` is `(held-out rows, features)`.
        """

    @in_full_precision
    def search(self, features: Tensor, labels: Tensor, folds: Sequence[Tensor]) -> float:
        """Choose the cell by cross-validation, and calibrate on it. Return its squared error.

        Args:
            features: `(rows, features)`.
            labels: class indices or numbers, `(rows,)`.
            folds: masks of the rows to hold out in turn, each `(rows,)`.
        """
        scores, estimates, order = self._cross_validated(features, labels, folds)
        best = int(scores.argmax())
        self.cell = scores.new_tensor(self.cells[best])
        if self.n_outputs > 1:
            self.temperature.fit(estimates[best] + self.level, labels[order])
        return -float(scores[best])

    @in_full_precision
    def fit(self, features: Tensor, labels: Tensor) -> "SolvedReadout":
        """Solve the cell that `search` chose. Failing that, it searches on every fourth row.

        `features` is `(rows, features)`, and `labels` is `(rows,)`.
        """
        cell = self.cell.tolist() or self._searched(features.detach(), labels)
        self.regressor = self.regress(*self._standardised(features, labels), tuple(cell))
        few = shuffled(len(labels), 0, labels.device)[:REMEMBERED]
        self.rows = features.detach()[few]
        self.labels = labels[few]
        return self

    def update(self, features: Tensor, labels: Tensor, forget: float) -> None:
        """Solve again, on new rows and on the remembered ones less a share `forget`.

        `features` is `(rows, features)`, and `labels` is `(rows,)`.
        """
        kept = slice(round((1 - forget) * len(self.labels)))
        self.fit(torch.cat([self.rows[kept], features]), torch.cat([self.labels[kept], labels]))

    @in_full_precision
    def forward(self, features: Tensor) -> Tensor:
        """Map `(batch, features)` to `(batch, outputs)`."""
        self.require_fit(self.centre)
        require_width(features, len(self.centre))
        outputs = self.regressor(self._scaled(features)) + self.level
        return (self.temperature.factor * outputs).to(features.dtype)

    def _searched(self, features: Tensor, labels: Tensor) -> Cell:
        """Choose a cell for these `(rows, features)` alone, so that the next fit searches again."""
        if len(self.cells) == 1 or len(labels) < FEWEST_TO_SEARCH:
            return tuple(values[len(values) // 2] for values in self.grid.values())
        folds = inner_folds(labels.argsort(stable=True).argsort())
        return self.cells[int(self._cross_validated(features, labels, folds)[0].argmax())]

    def _cross_validated(
        self, features: Tensor, labels: Tensor, folds: Sequence[Tensor]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Give each cell's score `(cells,)`, its estimates, and the rows that those are of."""
        x, y = self._standardised(features, labels)
        estimates = torch.cat(
            [self.estimates(x[~held], y[~held], x[held]) for held in folds], dim=1
        )
        order = torch.cat([held.nonzero()[:, 0] for held in folds])
        return negative_squared_error(estimates, y[order]), estimates, order

    def _scaled(self, features: Tensor) -> Tensor:
        z = ((features.double() - self.centre) / self.spread).clamp(-FARTHEST, FARTHEST)
        return z / features.shape[1] ** 0.5

    def _standardised(self, features: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """Fit the scales, and return `(rows, features)` and centred targets `(rows, outputs)`.

        All features get one scale, since a body's small ones are mostly noise.
        """
        self.centre = features.double().mean(0)
        self.spread = (features.double().var(0, correction=0).mean() + 1e-20).sqrt()
        targets = labels.double()[:, None]
        if self.n_outputs > 1:
            hot = nn.functional.one_hot(labels, self.n_outputs)
            targets = hot * class_weights(labels)[labels, None]
        self.level = targets.mean(0)
        return self._scaled(features), targets - self.level


class RidgeReadout(SolvedReadout):
    """A pipeline's readout by ridge regression, from `(batch, features)` to `(batch, outputs)`.

    `fit(features, labels)` solves it in closed form, and passes gradients back to `features`.

    Args:
        n_outputs: the number of classes, or 1 for a number.
        ridge: the penalty, relative to a row's mean squared length. A list is searched.

    Examples:
        >>> features, labels = torch.randn(40, 6), torch.arange(40) % 2
        >>> RidgeReadout(2).fit(features, labels)(features).shape
        torch.Size([40, 2])
    """

    def __init__(self, n_outputs: int, ridge: Values = (0.03, 0.1, 0.3, 1, 3, 10)) -> None:
        super().__init__(n_outputs, ridge=ridge)
        self.regressor = Ridge()

    def regress(self, x: Tensor, y: Tensor, cell: Cell) -> Regressor:
        """Fit `x`, `(rows, features)`, to `y`, `(rows, targets)`, with one cell's settings."""
        return Ridge(cell).fit(x, y)

    def estimates(self, x: Tensor, y: Tensor, held_out: Tensor) -> Tensor:
        """Give every cell's estimates, `(cells, held-out rows, targets)`.

        It fits `x`, `(rows, features)`, to `y`, `(rows, targets)`. `held_out` is
        `(held-out rows, features)`.
        """
        moments = Moments.of(x, y)
        return torch.stack([Ridge(cell).fit_moments(moments)(held_out) for cell in self.cells])


class KernelReadout(SolvedReadout):
    """A pipeline's readout by Gaussian kernel ridge regression. It is used as `RidgeReadout` is.

    Args:
        n_outputs: the number of classes, or 1 for a number.
        width: of the kernel, relative to a row's mean squared length. A list is searched.
        ridge: the penalty. A list is searched.
        landmarks: the rows that the Nystrom solver keeps, which takes over for many windows.

    Examples:
        >>> features, labels = torch.randn(40, 6), torch.arange(40) % 2
        >>> KernelReadout(2).fit(features, labels)(features).shape
        torch.Size([40, 2])
    """

    def __init__(
        self,
        n_outputs: int,
        width: Values = (2, 8),
        ridge: Values = (0.03, 0.1, 0.3, 1),
        landmarks: int = 1000,
    ) -> None:
        super().__init__(n_outputs, width=width, ridge=ridge)
        self.landmarks = whole_number("model.readout.landmarks", landmarks, minimum=1)
        self.regressor = KernelRidge(1.0)

    def regress(self, x: Tensor, y: Tensor, cell: Cell) -> Regressor:
        """Fit `x`, `(rows, features)`, to `y`, `(rows, targets)`, with one cell's settings."""
        return self._model(len(x), *cell).fit(x, y)

    def estimates(self, x: Tensor, y: Tensor, held_out: Tensor) -> Tensor:
        """Give every cell's estimates, `(cells, held-out rows, targets)`.

        It fits `x`, `(rows, features)`, to `y`, `(rows, targets)`. `held_out` is
        `(held-out rows, features)`.
        """
        model = self._model(len(x), *self.grid.values())
        grid = model.search_grid(
            x, y, held_out, lambda estimates: estimates.new_zeros(len(estimates))
        )
        return grid.estimates()

    def _model(self, n_rows: int, *cell: Any) -> KernelRidge:
        solver = "exact" if n_rows <= MOST_EXACT else "nystrom"
        return KernelRidge(*cell, solver=solver, landmarks=self.landmarks, search="exhaustive")


class LinearReadout(Fitted):
    """A pipeline's readout by a linear layer, which is trained by gradients.

    It maps `(batch, features)` to `(batch, outputs)`, once `start` has given it its size and
    scales.

    Args:
        n_outputs: the number of classes, or 1 for a number.

    Examples:
        >>> readout, features = LinearReadout(2), torch.randn(40, 6)
        >>> readout.start(features)
        >>> readout(features).shape
        torch.Size([40, 2])
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, n_outputs: int) -> None:
        super().__init__()
        self.n_outputs = n_outputs
        self.weight = nn.Parameter(torch.empty(n_outputs, 0, device="cpu"))
        self.bias = nn.Parameter(torch.zeros(n_outputs, device="cpu"))
        self.declare("centre", "spread")

    @in_full_precision
    def start(self, features: Tensor) -> None:
        """Take its size and scales from some training features, `(rows, features)`."""
        self.centre = features.mean(0)
        self.spread = (features.var(0, correction=0).sum() + 1e-12).sqrt() / FARTHEST
        self._reset_weight(features.shape[1])

    @in_full_precision
    def forward(self, features: Tensor) -> Tensor:
        """Map `(batch, features)` to `(batch, outputs)`."""
        self.require_fit(self.centre)
        require_width(features, len(self.centre))
        scaled = ((features - self.centre) / self.spread).to(features.dtype)
        return nn.functional.linear(
            scaled, self.weight.to(scaled.dtype), self.bias.to(scaled.dtype)
        )

    def _reset_weight(self, n_features: int) -> None:
        """The parameter stays the same object, since an optimiser may hold it already."""
        self.weight.data = self.weight.new_zeros(self.n_outputs, n_features)
        self.weight.grad = None

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        stored = state_dict.get(f"{prefix}weight", self.weight)
        if stored.shape != self.weight.shape:
            self._reset_weight(stored.shape[1])
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
