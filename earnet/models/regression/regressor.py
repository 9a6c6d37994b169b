"""What all regressors share: the form of their data and the score that tunes them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from earnet.support.errors import EarnetError
from earnet.support.tensors import Fitted, correlation

Pair = tuple[Tensor, Tensor]  # rows (samples, features) and their targets (samples, targets)


class Regressor(Fitted, ABC):
    @abstractmethod
    def fit(self, x: Tensor, y: Tensor, validation: Pair | None = None) -> Self:
        """Fit `y`, `(samples, targets)`, from `x`, `(samples, features)`.

        A list-valued setting is chosen on `validation`.
        """


def mean_correlation(estimates: Tensor, targets: Tensor) -> Tensor:
    """Return Pearson's r of `(..., samples, targets)`, averaged over targets, as `(...)`."""
    return correlation(estimates, targets, dim=-2).mean(-1)


def negative_squared_error(estimates: Tensor, targets: Tensor) -> Tensor:
    """Return minus the mean squared error of `(..., samples, targets)`, as `(...)`.

    Unlike a correlation, it sees an estimate that is shrunk.
    """
    return -(estimates.double() - targets).square().mean((-2, -1))


CRITERIA = {"correlation": mean_correlation, "squared_error": negative_squared_error}


def check_pair(x: Tensor, y: Tensor) -> None:
    """Refuse all but a finite `x`, `(samples, features)`, and `y`, `(samples, targets)`."""
    if x.ndim != 2 or y.ndim != 2 or len(x) != len(y) or len(x) == 0:
        raise EarnetError(
            "Give x as (samples, features) and y as (samples, targets), "
            f"not {tuple(x.shape)} and {tuple(y.shape)}."
        )
    ends = [end for matrix in (x, y) if matrix.numel() for end in matrix.detach().aminmax()]
    if ends and not torch.stack([end.isfinite() for end in ends]).all():
        raise EarnetError("x or y holds NaN or infinity. Leave those rows out.")


def require_width(x: Tensor, n_features: int, batch: Sequence[int] = ()) -> None:
    """Refuse rows `(..., features)` of another width than the fit's, which could be broadcast.

    A `batch` of models needs those leading axes before `(samples, features)`, or none.
    """
    if batch and (x.ndim < 2 or tuple(x.shape[:-2]) not in ((), tuple(batch))):
        axes = ", ".join(map(str, batch))
        raise EarnetError(f"Give x as ({axes}, samples, {n_features}), not {tuple(x.shape)}.")
    if x.shape[-1:] != (n_features,):
        raise EarnetError(
            f"Give x as (..., {n_features}), as in the fit, and not {tuple(x.shape)}."
        )


def require_validation(validation: Pair | None, purpose: str) -> Pair:
    """Return the held-out `(samples, features)` and `(samples, targets)`, once checked."""
    if validation is None:
        raise EarnetError(f"{purpose} needs held-out rows. Pass validation=(x, y) to fit.")
    check_pair(*validation)
    return validation
