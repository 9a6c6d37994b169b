"""Ridge readouts from accumulated statistics. The first feature is a constant, never penalised."""

import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import matmul, solve_cholesky
from earnet.support.tensors import Fitted


def signed_targets(labels: Tensor, n_classes: int) -> Tensor:
    """+1 for each row's class and -1 for the others."""
    return 2 * nn.functional.one_hot(labels, n_classes).float() - 1


def ridge_weights(gram: Tensor, cross: Tensor, ridge: Tensor) -> Tensor:
    """Solve a batch in float64. A ridge below a matrix's rounding error is raised for it."""
    ridge = ridge.expand(gram.shape[:-2])
    floor = 1e-15 * gram.diagonal(dim1=-2, dim2=-1).sum(-1)
    while True:
        matrix = gram.clone()
        diagonal = matrix.diagonal(dim1=-2, dim2=-1)
        diagonal[..., 1:] += ridge[..., None]
        diagonal[..., 0].clamp_(min=1e-12)  # with no rows at all, the weights are zero
        factor, failed = torch.linalg.cholesky_ex(matrix.mT)
        if not failed.any():
            return solve_cholesky(factor, cross)
        ridge = torch.where(failed > 0, torch.maximum(10 * ridge, floor), ridge)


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
        rows = rows.double()
        grams = rows.mT @ rows if rows.is_cuda else torch.stack([matmul(x.T, x) for x in rows])
        self.gram = grams.mul_(weight).add_(self.gram)
        self.cross = self.cross + weight * (rows.mT @ targets.to(rows))

    def solve(self) -> None:
        self.weight = ridge_weights(self.gram, self.cross, self.ridge)

    def forward(self, rows: Tensor) -> Tensor:
        self.require_fit(self.weight)
        return rows.double() @ self.weight
