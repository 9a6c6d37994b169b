"""Linear estimates of a number from a window's views, and their blend."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.models.classical.blend import least_squares_weights
from earnet.models.classical.folds import tuning_folds
from earnet.models.state.centre import VIEWS
from earnet.models.state.readouts import BalancedRidge, Views
from earnet.support.tensors import Fitted

METHODS = ("auto", *VIEWS)


class NumberRidge(BalancedRidge):
    """Ridge regression on a standardised number. Each row weighs the same."""

    def _strata(self, labels: Tensor) -> Tensor:
        return torch.zeros_like(labels, dtype=torch.long)

    def _targets(self, labels: Tensor) -> tuple[Tensor, Tensor]:
        return labels[:, None], torch.full_like(labels[:, None], 1 / len(labels))


class Estimates(Fitted):
    """Map a window's views to the estimate `(windows, 1)` of each of `METHODS`."""

    units: Tensor  # the targets' mean and SD
    shares: Tensor  # of each view in the blend

    def __init__(self, ridges: Sequence[float]) -> None:
        super().__init__()
        self.members: Any = nn.ModuleDict(
            {name: NumberRidge(1, ridges, name != "tangent") for name in VIEWS}
        )
        self.declare("units", "shares")

    def fit(self, views: Views, targets: Tensor, groups: Tensor) -> Self:
        """Learn from views, each `(windows, features)`, with targets and groups `(windows,)`.

        A group's own mean is left out of the blend, as the metric leaves out a subject's.
        """
        self.units = torch.stack([targets.mean(), targets.std().clamp(min=1e-300)])
        y = (targets - self.units[0]) / self.units[1]
        folds = tuning_folds(None, groups, most=8)
        held_out = torch.cat(
            [self.members[name].fit(views[name], y, folds) for name in VIEWS], dim=1
        )
        for held in folds:
            held_out[held] -= held_out[held].mean(0)
        self.shares = least_squares_weights(held_out, y)
        return self

    def forward(self, views: Views, method: str) -> Tensor:
        """Map views, each `(windows, features)`, to `(windows, 1)` in the targets' unit."""
        self.require_fit(self.units)
        by_view = torch.cat([self.members[name](views[name]) for name in VIEWS], dim=1)
        estimate = by_view @ self.shares if method == "auto" else by_view[:, VIEWS.index(method)]
        return self.units[0] + self.units[1] * estimate[:, None]
