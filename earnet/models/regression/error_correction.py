"""Ensemble regression and error-correction regression (Kwak & Lee 2020, Eq. 11-15)."""

from collections.abc import Mapping
from functools import cache
from typing import Self

import torch
from torch import Tensor, nn

from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.regression.regressor import Pair, Regressor, mean_correlation, require_validation
from earnet.models.regression.ridge import LeastSquares, Moments, Ridge
from earnet.support.errors import EarnetError, one_of
from earnet.support.precision import in_full_precision


class Ensemble(Regressor):
    """The mean of several regressors, each weighted by its validation correlation.

    It maps `(..., features)` to `(..., targets)`. A negative correlation gives no weight.

    Args:
        members: unfitted regressors, by name.

    Examples:
        >>> x = torch.randn(300, 5)
        >>> y = x[:, :2].sin()
        >>> model = Ensemble({"ridge": Ridge(), "kernel": KernelRidge(width=10)})
        >>> model.fit(x[:200], y[:200], validation=(x[200:], y[200:]))(x).shape
        torch.Size([300, 2])
    """

    weights: Tensor  # (members,)

    def __init__(self, members: Mapping[str, Regressor]) -> None:
        super().__init__()
        if not members or {"er", "ecr"} & set(members):
            raise EarnetError("Give an ensemble at least one member, and name none er or ecr.")
        self.members = nn.ModuleDict(members)
        self.declare("weights")

    @in_full_precision
    def fit(self, x: Tensor, y: Tensor, validation: Pair | None = None) -> Self:
        """Fit every member, and weigh them.

        Args:
            x: `(samples, features)`.
            y: `(samples, targets)`.
            validation: held-out `(x, y)`, which gives the weights.
        """
        self.fit_and_estimate(x, y, require_validation(validation, "Weighting an ensemble"))
        return self

    def fit_and_estimate(self, x: Tensor, y: Tensor, validation: Pair) -> dict[str, Tensor]:
        """Fit as `fit` does, and return the `estimates` that weighting needed.

        They are of the validation rows, each `(validation rows, targets)`.
        """
        estimates = {}
        moments = cache(lambda: Moments.of(x, y))
        for name, member in self.members.items():
            assert isinstance(member, Regressor)
            # Linear members share one eigendecomposition; a subclass may fit in its own way.
            if isinstance(member, Ridge) and type(member) in (Ridge, LeastSquares):
                member.fit_moments(moments(), validation)
            else:
                member.fit(x, y, validation)
            estimates[name] = member(validation[0])
        scores = mean_correlation(torch.stack(list(estimates.values())), validation[1])
        scores = scores.clamp(min=1e-12)
        self.weights = scores / scores.sum()
        return self.with_mean(estimates)

    def estimates(self, x: Tensor) -> dict[str, Tensor]:
        """Return each member's estimate by name, and their weighted mean as `er`.

        `x` is `(..., features)`, and each estimate is `(..., targets)`.
        """
        return self.with_mean({name: member(x) for name, member in self.members.items()})

    @in_full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Map `(..., features)` to the members' weighted mean, `(..., targets)`."""
        return self.estimates(x)["er"]

    def with_mean(self, estimates: dict[str, Tensor]) -> dict[str, Tensor]:
        """Add to the members' estimates, each `(..., targets)`, their weighted mean as `er`."""
        stacked = torch.stack(list(estimates.values()), dim=-1)
        return {**estimates, "er": stacked @ self.weights.to(stacked.dtype)}


class ErrorCorrection(Regressor):
    """Kwak and Lee's regression: the best first stage, minus an estimate of its error.

    The first stage is the ensemble or one of its members. It fits `(x, y)` and is tuned on
    `validation`. The corrector fits the first stage's errors on `validation`. It is tuned within
    those rows, because on its own training rows the first stage makes almost no errors to tune on.

    Args:
        ensemble: the candidates for the first stage.
        corrector: the kernel ridge that estimates the error.
        choose_on: the rows, `validation` or `training`, whose correlation picks the first stage.

    Examples:
        >>> x = torch.randn(300, 5)
        >>> y = x[:, :2].sin()
        >>> model = ErrorCorrection(Ensemble({"ridge": Ridge()}), KernelRidge(width=10))
        >>> model.fit(x[:150], y[:150], validation=(x[150:], y[150:]))(x).shape
        torch.Size([300, 2])
    """

    choice: Tensor  # one-hot over the ensemble's estimates

    def __init__(
        self, ensemble: Ensemble, corrector: KernelRidge, *, choose_on: str = "validation"
    ) -> None:
        super().__init__()
        self.ensemble = ensemble
        self.corrector = corrector
        self.choose_on = one_of("choose_on", choose_on, ["validation", "training"])
        self.declare("choice")

    @property
    def first_stage(self) -> str:
        self.require_fit(self.choice)
        return [*self.ensemble.members, "er"][int(self.choice.argmax())]

    @in_full_precision
    def fit(
        self, x: Tensor, y: Tensor, validation: Pair | None = None, trials: Tensor | None = None
    ) -> Self:
        """Fit both stages.

        Args:
            x: `(samples, features)`.
            y: `(samples, targets)`.
            validation: held-out `(x, y)`, which the corrector fits.
            trials: each validation row's trial number, `(validation rows,)`, so that tuning never
                splits a trial.
        """
        x_held, y_held = require_validation(validation, "Error correction")
        self.corrector.check_fit(x_held, y_held)
        estimates = self.ensemble.fit_and_estimate(x, y, (x_held, y_held))
        if self.choose_on == "training":
            scores = mean_correlation(torch.stack(list(self.ensemble.estimates(x).values())), y)
        else:
            scores = mean_correlation(torch.stack(list(estimates.values())), y_held)
        self.choice = nn.functional.one_hot(scores.argmax(), len(scores)).double()

        first = estimates[self.first_stage]
        if trials is None:
            trials = torch.arange(len(x_held), device="cpu")
        self.corrector.fit_cell(x_held, first - y_held, *self._tune(x_held, y_held, first, trials))
        return self

    def estimates(self, x: Tensor) -> dict[str, Tensor]:
        """Return the ensemble's estimates, and the corrected one as `ecr`.

        `x` is `(..., features)`, and each estimate is `(..., targets)`.
        """
        return self.corrected(self.ensemble.estimates(x), self.corrector(x))

    def corrected(self, estimates: dict[str, Tensor], error: Tensor) -> dict[str, Tensor]:
        """Add `ecr` to the estimates: the first stage's less `error`. Each is `(..., targets)`."""
        stacked = torch.stack(list(estimates.values()), dim=-1)
        return {**estimates, "ecr": stacked @ self.choice.to(stacked.dtype) - error}

    @in_full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Map `(..., features)` to the corrected estimate, `(..., targets)`."""
        return self.estimates(x)["ecr"]

    def _tune(self, x: Tensor, y: Tensor, first: Tensor, trials: Tensor) -> tuple[float, float]:
        """Return the width and ridge that correct best on the last third of the trials.

        `x` is `(rows, features)`, `y` and the first stage's estimate `first` are `(rows, targets)`,
        and `trials` is `(rows,)`.
        """
        corrector = self.corrector
        if not corrector.has_grid:
            return corrector.widths[0], corrector.ridges[0]
        trials = trials.cpu()
        numbers = trials.unique()
        if len(numbers) < 2:
            raise EarnetError("Tuning the corrector needs 2 validation trials or more. Add trials.")
        is_held = trials >= numbers[2 * len(numbers) // 3]
        fitted, held = (mask.nonzero()[:, 0].to(x.device) for mask in (~is_held, is_held))
        first_held = first[held]
        y_held = y[held]
        grid = corrector.search_grid(
            x[fitted],
            (first - y)[fitted],
            x[held],
            lambda errors: mean_correlation(first_held - errors, y_held),
        )
        w, r = grid.ranking()[0]
        return corrector.widths[w], corrector.ridges[r]
