"""Kernel ridge in plain PyTorch and float64, for inputs that need gradients."""

import torch
from torch import Tensor

from earnet.accelerated.algebra import solve_ridge

JITTER = 1e-12  # a landmark; it keeps duplicates factorisable


def needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def gaussian(a: Tensor, b: Tensor, width: float | Tensor) -> Tensor:
    """Return `exp(-|a - b|^2 / width)` of two `(..., rows, features)`, as `(..., a's, b's)`."""
    origin = b.detach().mean(-2, keepdim=True, dtype=torch.float64)
    a, b = a - origin, b - origin
    lengths = a.square().sum(-1, keepdim=True) + b.square().sum(-1)[..., None, :]
    return ((2 * a @ b.mT - lengths) / width).exp()


def exact_dual(x: Tensor, y: Tensor, width: float | Tensor, ridge: float | Tensor) -> Tensor:
    """Return the dual weights `(samples, targets)` that fit `x`, `(samples, features)`, to `y`."""
    return solve_ridge(gaussian(x, x, width), ridge, y.double())


def nystrom_dual(
    x: Tensor, y: Tensor, centres: Tensor, width: float | Tensor, ridge: float | Tensor
) -> Tensor:
    """Return the dual weights `(centres, targets)` of `centres`, `(centres, features)`.

    They fit `x`, `(samples, features)`, to `y`, `(samples, targets)`.
    """
    identity = torch.eye(centres.shape[-2], dtype=torch.float64, device=centres.device)
    jitter = JITTER * len(identity) * identity
    factor = torch.linalg.cholesky(gaussian(centres, centres, width) + jitter)
    features = torch.linalg.solve_triangular(factor, gaussian(centres, x, width), upper=False).mT
    weight = solve_ridge(features.mT @ features, ridge, features.mT @ y.double())
    return torch.linalg.solve_triangular(factor.mT, weight, upper=True)
