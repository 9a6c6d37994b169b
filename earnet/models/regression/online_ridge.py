"""Ridge regression that learns row by row, by recursive least squares."""

from typing import Self

import torch
from torch import Tensor

from earnet.accelerated.algebra import solve_ridge
from earnet.models.regression.regressor import Pair, check_pair, require_width
from earnet.models.regression.ridge import Ridge
from earnet.support.errors import EarnetError, positive
from earnet.support.precision import in_full_precision

MOST_FORGETTING = 0.5


class OnlineRidge(Ridge):
    """Recursive least squares, from `(..., features)` to `(..., targets)`.

    With no forgetting, it equals a `Ridge` on all the rows so far, however they were divided. It
    keeps no row, and updates only their moments. Each call then solves for the weights, since
    updating the inverse instead diverges on the nearly dependent states of a reservoir.

    Args:
        ridge: the penalty, which must be above 0.
        forget: the share by which each new row discounts the earlier ones, so that it remembers
            about `1 / forget` rows. The penalty does not fade with them.

    Examples:
        >>> x, model = torch.randn(300, 5), OnlineRidge(ridge=0.1)
        >>> for rows in x.split(50):
        ...     _ = model.partial_fit(rows, rows[:, :2])
        >>> torch.allclose(model(x), Ridge(0.1).fit(x, x[:, :2])(x), atol=1e-5)
        True
    """

    count: Tensor  # of the rows, each discounted by its age
    mean: Tensor  # (features + targets,)
    scatter: Tensor  # (features, features + targets), about that mean

    def __init__(self, ridge: float = 1e-2, forget: float = 0.0) -> None:
        super().__init__(positive("ridge", ridge))
        self.forget = positive("forget", forget, or_zero=True, at_most=MOST_FORGETTING)
        self.declare("count", "mean", "scatter")

    def fit(self, x: Tensor, y: Tensor, validation: Pair | None = None) -> Self:
        """Start afresh, and learn from these rows.

        Args:
            x: `(samples, features)`.
            y: `(samples, targets)`.
            validation: not used, since there is nothing to choose.
        """
        check_pair(x, y)  # before anything is forgotten
        self.count = self.count.new_empty(0)
        return self.partial_fit(x, y)

    @in_full_precision
    def partial_fit(self, x: Tensor, y: Tensor) -> Self:
        """Learn from further rows, in order of time. No gradient flows back to them.

        Args:
            x: `(samples, features)`.
            y: `(samples, targets)`.
        """
        check_pair(x, y)
        n_features = x.shape[1]
        rows = torch.cat([x.detach().double(), y.detach().double()], dim=1)
        if not self.count.numel():
            self.ridge, self.count = rows.new_tensor([self.ridges[0], 0]).unbind()
            self.mean = rows.new_zeros(rows.shape[1])
            self.scatter = rows.new_zeros(n_features, rows.shape[1])
        require_width(x, len(self.scatter))
        if rows.shape[1] != len(self.mean):
            raise EarnetError(f"Give y with {len(self.mean) - n_features} target(s), as before.")
        self._add(rows, n_features)
        gram, cross = self.scatter.tensor_split([n_features], dim=1)
        self.weight = solve_ridge(gram.contiguous(), self.ridge, cross)
        self.intercept = self.mean[n_features:] - self.mean[:n_features] @ self.weight
        return self

    def _add(self, rows: Tensor, n_features: int) -> None:
        """Merge `(samples, features + targets)` into the moments."""
        kept = 1 - self.forget
        shares = kept ** torch.arange(len(rows) - 1, -1, -1, dtype=rows.dtype, device=rows.device)
        old, new = kept ** len(rows) * self.count, shares.sum()
        mean = shares @ rows / new
        shift = (mean - self.mean) * (old * new / (old + new)).sqrt()
        news = torch.cat([shares.sqrt()[:, None] * (rows - mean), shift[None]])
        self.scatter = kept ** len(rows) * self.scatter + news[:, :n_features].T @ news
        self.mean = self.mean.lerp(mean, new / (old + new))
        self.count = old + new
