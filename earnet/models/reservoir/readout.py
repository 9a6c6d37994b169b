"""Ridge readouts from accumulated statistics. The first feature is a constant, never penalised."""

import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import matmul, solve_ridge
from earnet.support.tensors import Fitted


def signed_targets(labels: Tensor, n_classes: int, worth: Tensor | None = None) -> Tensor:
    """Turn labels `(rows,)` into `(rows, classes)`: +1 for a row's class and -1 for the others.

    With each class's `worth`, `(classes,)`, a rarer class gets a higher target.
    """
    hot = nn.functional.one_hot(labels, n_classes).float()
    return 2 * (hot if worth is None else hot * worth.to(hot)[labels, None]) - 1


def penalties_of(ridge: Tensor, n_features: int) -> Tensor:
    """Spread ridges `(...)` over the features, `(..., features)`.

    The constant gets only enough for the weights to be zero when there are no rows.
    """
    return nn.functional.pad(
        ridge[..., None].expand(*ridge.shape, n_features - 1), (1, 0), value=1e-30
    )


class Readout(Fitted):
    """One readout for each reservoir, over rows `(reservoirs, samples, features)`."""

    gram: Tensor
    cross: Tensor
    ridge: Tensor
    weight: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("gram", "cross", "ridge", "weight")

    def reset(self, ridge: float, device: torch.device) -> None:
        self.ridge = torch.full((), ridge, dtype=torch.float64, device=device)
        self.gram = self.cross = torch.zeros_like(self.ridge)

    def fade(self, share: float) -> None:
        self.gram, self.cross = (1 - share) * self.gram, (1 - share) * self.cross

    def add(self, rows: Tensor, targets: Tensor, weight: float) -> None:
        """Add rows `(reservoirs, samples, features)` and their targets, `(samples, classes)`."""
        rows = rows.double()
        grams = rows.mT @ rows if rows.is_cuda else torch.stack([matmul(x.T, x) for x in rows])
        self.gram = grams.mul_(weight).add_(self.gram)
        self.cross = self.cross + weight * (rows.mT @ targets.to(rows))

    def solve(self) -> None:
        penalties = penalties_of(self.ridge, self.gram.shape[-1])
        self.weight = solve_ridge(self.gram, penalties, self.cross)

    def forward(self, rows: Tensor) -> Tensor:
        """Map `(reservoirs, samples, features)` to outputs `(reservoirs, samples, classes)`."""
        self.require_fit(self.weight)
        return rows.double() @ self.weight
