"""Ridge regression over lags: a backward model of the envelope, or a forward one of the EEG."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from earnet.accelerated.algebra import solve_ridge
from earnet.models.tracking.lags import LagMoments, filtered
from earnet.support.errors import EarnetError, positive_grid
from earnet.support.tensors import Fitted

RIDGES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
TOLERANCE, MOST_STEPS = 1e-5, 200  # of the held-out weights
ROUNDING = 1e-7  # of the greatest eigenvalue, in float32


class LagRidge(Fitted):
    """Map `(windows, channels, times)` to `(windows, targets, times)`. It has no intercept.

    Args:
        lags: the input's samples that each output sample reads, counted from its own time.
        ridge: relative to the inputs' mean power. Of a list, the value is kept whose held-out
            estimates correlate best with the targets.
    """

    weight: Tensor  # (lags * channels, targets)
    ridge: Tensor

    def __init__(self, lags: range, ridge: float | Sequence[float] = RIDGES) -> None:
        super().__init__()
        self.lags = lags
        self.ridges = positive_grid("ridge", ridge)
        self.declare("weight", "ridge")

    def fit(self, x: Tensor, y: Tensor, folds: Sequence[Tensor] = ()) -> Self:
        """Learn to map `x`, `(windows, channels, times)`, to `y`, `(windows, targets, times)`.

        `folds` are masks `(windows,)` that divide the windows. A list of ridges needs two or more.
        """
        if len(folds) > 1:
            self.fit_moments(LagMoments.by_fold(x, y, folds, self.lags))
        elif len(self.ridges) > 1:
            raise EarnetError("Choosing a ridge needs windows to hold out. Give folds.")
        else:
            self.ridge = x.new_tensor(self.ridges[0], dtype=torch.float64)
            self.weight = _solved(LagMoments.of(x, y, self.lags), self.ridge)
        return self

    def fit_moments(self, folds: LagMoments) -> Tensor:
        """Fit on the folds' moments, and keep each ridge's score in `scores`.

        It returns the weights that each fold was held out from,
        `(folds, lags * channels, targets)`.
        """
        ridges = folds.xx.new_tensor(self.ridges)
        whole = folds.total()
        rows = _without_each(folds, whole, ridges)
        shape = (len(ridges), -1)
        power = (rows @ folds.xx * rows).sum(2).unflatten(1, shape)
        scale = (power * folds.yy.diagonal(dim1=1, dim2=2)[:, None]).sqrt().clamp(min=1e-300)
        weights = rows.unflatten(1, shape).mT
        self.scores = ((weights * folds.xy[:, None]).sum(2) / scale).nan_to_num().mean((0, 2))
        self.ridge = ridges[best := self.scores.argmax()]
        self.weight = _solved(whole, self.ridge)
        return weights[:, best]

    def forward(self, x: Tensor) -> Tensor:
        """Map `(windows, channels, times)` to `(windows, targets, times)`."""
        self.require_fit(self.weight)
        return filtered(x, self.weight, self.lags)


def _solved(moments: LagMoments, ridge: Tensor) -> Tensor:
    return solve_ridge(moments.xx, ridge * moments.xx.diagonal().mean() + 1e-30, moments.xy)


def _without_each(folds: LagMoments, whole: LagMoments, ridges: Tensor) -> Tensor:
    """The weights `(folds, ridges * targets, inputs)` with each fold left out.

    All these systems are much like that of all the folds. So its one eigenproblem preconditions
    them, and conjugate gradients solve them together in a few steps.
    """
    total = whole.xx.trace().clamp(min=1e-300)
    n_targets = whole.xy.shape[1]
    shares = 1 - folds.xx.diagonal(dim1=1, dim2=2).sum(1)[:, None, None] / total
    values, axes = (factor.double() for factor in torch.linalg.eigh((whole.xx / total).float()))
    relative = ridges.repeat_interleave(n_targets)[:, None] / len(values)
    penalties = shares * total * relative + 1e-30
    inverse = 1 / (shares * total * values.clamp(min=ROUNDING * values[-1]) + penalties)
    rest = (whole.xy - folds.xy).mT.repeat(1, len(ridges), 1)
    weights = torch.zeros_like(rest)
    direction = torch.zeros_like(rest)
    sizes = list[Tensor]()
    for _ in range(MOST_STEPS):
        step = (rest @ axes * inverse) @ axes.T
        sizes.append(size := (rest * step).sum(2, keepdim=True).clamp(min=1e-300))
        if (size <= TOLERANCE**2 * sizes[0] + 1e-300).all():
            break
        direction = step + size / sizes[-2:][0] * direction
        change = direction @ whole.xx - direction @ folds.xx + penalties * direction
        length = size / (direction * change).sum(2, keepdim=True).clamp(min=1e-300)
        weights, rest = weights + length * direction, rest - length * change
    return weights
