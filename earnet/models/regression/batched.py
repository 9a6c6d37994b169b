"""Fit a leading batch of regressors at once. Each model chooses its own settings."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from earnet.accelerated.algebra import eigh, tile_for
from earnet.models.regression.regressor import (
    CRITERIA,
    Pair,
    check_pair,
    require_validation,
    require_width,
)
from earnet.support.errors import EarnetError

CACHED_VALUES = 2**18


def broadcast_pair(x: Tensor, y: Tensor) -> Pair:
    """Check `x`, `(..., samples, features)`, and give it with its targets in float64.

    `y` is `(samples, targets)` for all the models, or `(..., samples, targets)`.
    """
    if y.ndim < 2 or x.shape[-2] != y.shape[-2] or y.shape[:-2] not in ((), x.shape[:-2]):
        raise EarnetError(
            "Give x as (..., samples, features), and y as (samples, targets) or with the same "
            f"leading axes; not {tuple(x.shape)} and {tuple(y.shape)}. For one readout of several "
            "sequences, join them first, as states.flatten(2, 3) does for a reservoir's."
        )
    y = y.double().expand(*x.shape[:-1], -1)
    ends = torch.stack([x.detach().amin(-2), x.detach().amax(-2)]) if x.numel() else x
    check_pair(*[ends.flatten(0, -2)] * 2)
    check_pair(*[y.flatten(0, -2)] * 2)
    return x, y


def held_out_pair(validation: Pair | None, x: Tensor, y: Tensor, purpose: str) -> Pair:
    """Give the validation rows `(..., samples, features)` and targets, if they fit `x` and `y`."""
    held = broadcast_pair(*(validation or require_validation(None, purpose)))
    require_width(held[0], x.shape[-1], x.shape[:-2])
    if held[1].shape[-1] != y.shape[-1]:
        raise EarnetError(f"Give the validation's y {y.shape[-1]} target(s), as in the fit.")
    return held


def best_cells(estimates: Tensor, targets: Tensor, criterion: str) -> Tensor:
    """Give each model's best cell, `(...)`, from estimates `(cells, ..., samples, targets)`."""
    return CRITERIA[criterion](estimates, targets).nan_to_num(-torch.inf).argmax(0)


def products(x: Tensor, weight: Tensor) -> Tensor:
    """Multiply `(..., samples, features)` by `(..., features, targets)`, in float64."""
    x = x.expand(*weight.shape[:-2], -1, -1)
    return _by_model(lambda rows, columns: [rows.double() @ columns], x, weight)[0]


def _moments(x: Tensor, y: Tensor) -> list[Tensor]:
    """Give the mean of `(models, samples, features)`, its scatter, and its products with `y`."""
    x = x.to(torch.float64, copy=True)
    mean = x.mean(-2, keepdim=True)
    centred = x.sub_(mean)
    return [mean, centred.mT @ centred, centred.mT @ y]


def _by_model(work: Callable[..., list[Tensor]], x: Tensor, other: Tensor) -> list[Tensor]:
    """Do batched work on as many models at a time as stay in the cache, once in float64."""
    count = max(1, tile_for(x, CACHED_VALUES, 512) // x.shape[-2:].numel())
    parts = map(work, x.flatten(0, -3).split(count), other.flatten(0, -3).split(count))
    return [torch.cat(column).unflatten(0, x.shape[:-2]) for column in zip(*parts, strict=True)]


def ridge_batch(
    x: Tensor, y: Tensor, ridges: Sequence[float], validation: Pair | None, criterion: str
) -> tuple[Tensor, Tensor, Tensor]:
    """Give the weights `(..., features, targets)`, intercepts `(..., 1, targets)` and ridges."""
    x, y = broadcast_pair(x, y)
    y_mean = y.mean(-2, keepdim=True)
    x_mean, gram, cross = _by_model(_moments, x, y - y_mean)
    grid = y.new_tensor(ridges)
    with torch.no_grad():  # an eigenproblem's gradient fails on repeated values
        variances, axes = eigh(gram)
        is_real = variances > variances[..., -1:] * x.shape[-1] * torch.finfo(y.dtype).eps
        gains = is_real / (variances + grid.view(-1, *[1] * variances.ndim)).where(is_real, 1)
        weights = axes @ (gains[..., None] * (axes.mT @ cross))  # (ridges, ..., features, targets)
        best = torch.zeros(x.shape[:-2], dtype=torch.long, device=x.device)
        if len(ridges) > 1:
            x_held, y_held = held_out_pair(validation, x, y, "Choosing a ridge")
            columns = weights.movedim(0, -2).flatten(-2)
            estimates = products(x_held, columns) - x_mean @ columns
            estimates = estimates.unflatten(-1, (len(ridges), -1)).movedim(-2, 0) + y_mean
            best = best_cells(estimates, y_held, criterion)
    weight = weights.take_along_dim(best[None, ..., None, None], 0)[0]
    if cross.requires_grad:
        ridged = gram + grid[best][..., None, None] * torch.eye(x.shape[-1]).to(y)
        weight = torch.linalg.pinv(ridged, hermitian=True) @ cross
    return weight, y_mean - x_mean @ weight, grid[best]
