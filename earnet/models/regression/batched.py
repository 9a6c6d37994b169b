"""Fit a leading batch of regressors at once. Each model chooses its own settings."""

from collections.abc import Sequence

import torch
from torch import Tensor

from earnet.accelerated.algebra import eigh
from earnet.models.regression.regressor import CRITERIA, Pair, check_pair, require_validation
from earnet.support.errors import EarnetError


def broadcast_pair(x: Tensor, y: Tensor) -> Pair:
    """Check `x`, `(..., samples, features)`, and give it and its targets in float64.

    `y` is `(samples, targets)` for all the models, or `(..., samples, targets)`.
    """
    if y.ndim < 2 or x.shape[-2] != y.shape[-2] or y.shape[:-2] not in ((), x.shape[:-2]):
        raise EarnetError(
            "Give x as (..., samples, features), and y as (samples, targets) or with the same "
            f"leading axes; not {tuple(x.shape)} and {tuple(y.shape)}."
        )
    y = y.double().expand(*x.shape[:-1], -1)
    check_pair(x.flatten(0, -2), y.flatten(0, -2))
    return x.double(), y


def held_out_pair(validation: Pair | None, purpose: str) -> Pair:
    """Give the checked validation rows `(..., samples, features)`, and their targets."""
    return broadcast_pair(*(validation or require_validation(None, purpose)))


def best_cells(estimates: Tensor, targets: Tensor, criterion: str) -> Tensor:
    """Give each model's best cell, `(...)`, from estimates `(cells, ..., samples, targets)`."""
    return CRITERIA[criterion](estimates, targets).nan_to_num(-torch.inf).argmax(0)


def ridge_batch(
    x: Tensor, y: Tensor, ridges: Sequence[float], validation: Pair | None, criterion: str
) -> tuple[Tensor, Tensor, Tensor]:
    """Give the weights `(..., features, targets)`, intercepts `(..., 1, targets)` and ridges."""
    x, y = broadcast_pair(x, y)
    x_mean, y_mean = x.mean(-2, keepdim=True), y.mean(-2, keepdim=True)
    centred = x - x_mean
    gram, cross = centred.mT @ centred, centred.mT @ (y - y_mean)
    grid = x.new_tensor(ridges)
    with torch.no_grad():  # an eigenproblem's gradient fails on repeated values
        variances, axes = eigh(gram)
        is_real = variances > variances[..., -1:] * x.shape[-1] * torch.finfo(x.dtype).eps
        gains = is_real / (variances + grid.view(-1, *[1] * variances.ndim)).where(is_real, 1)
        weights = axes @ (gains[..., None] * (axes.mT @ cross))  # (ridges, ..., features, targets)
        best = torch.zeros(x.shape[:-2], dtype=torch.long, device=x.device)
        if len(ridges) > 1:
            x_held, y_held = held_out_pair(validation, "Choosing a ridge")
            estimates = torch.einsum("...nf,r...ft->r...nt", x_held - x_mean, weights) + y_mean
            best = best_cells(estimates, y_held, criterion)
    weight = weights.take_along_dim(best[None, ..., None, None], 0)[0]
    if cross.requires_grad:
        ridged = gram + grid[best][..., None, None] * torch.eye(x.shape[-1]).to(x)
        weight = torch.linalg.pinv(ridged, hermitian=True) @ cross
    return weight, y_mean - x_mean @ weight, grid[best]
