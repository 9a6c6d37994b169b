"""Linear readouts of a window's views, and their blend, all tuned on held-out training groups."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.models.classical.blend import Blends
from earnet.models.classical.folds import tuning_folds
from earnet.models.classical.wrapper import Classical
from earnet.models.regression.shared_ridge import SharedRidge
from earnet.models.state.centre import VIEWS
from earnet.support.tensors import Fitted

METHODS = ("auto", "tangent", "course", "lda")
Views = Mapping[str, Tensor]
FARTHEST = 4.0  # SDs, at which a feature is clipped
PRIOR_WINDOWS = 20  # as which all that was learned counts against new labelled windows


class BalancedRidge(Fitted):
    """Ridge regression on one-hot classes, each of which weighs the same.

    Args:
        ridges: relative to the features' mean variance. The one whose held-out scores correlate
            best with the classes is kept: accuracy would be a noisier guide.
        standardise: each feature by its own SD, and not all by one.
    """

    scale: Tensor  # (features,)
    weight: Tensor  # (features + 1, classes); the last row is the bias
    ridge: Tensor

    def __init__(self, n_classes: int, ridges: Sequence[float], standardise: bool) -> None:
        super().__init__()
        self.n_classes = n_classes
        self.ridges = ridges
        self.standardise = standardise
        self.declare("scale", "weight", "ridge")

    def fit(self, x: Tensor, labels: Tensor, folds: Sequence[Tensor]) -> Tensor:
        """Learn from `(rows, features)`. The labels and each fold's mask are `(rows,)`.

        It returns each row's scores from the fit that held it out, `(rows, classes)`.
        """
        variances = x.var(0, correction=0)
        variances = variances if self.standardise else variances.mean().expand_as(variances)
        self.scale = torch.where(variances > 1e-12, variances.rsqrt(), 0)
        rows = self._rows(x)
        ridges = x.new_tensor(self.ridges)
        scores = x.new_zeros(len(ridges), len(x), self.n_classes)
        system = SharedRidge(rows[:, :-1], self._strata(labels), min(self.ridges))
        for held in folds:
            weights = system.solve(~held, *self._targets(labels[~held]), self.ridges)
            scores[:, held] = rows[held] @ weights
        targets, shares = self._targets(labels)
        agreement = (shares * scores * targets).sum((1, 2))
        best = (agreement / (shares * scores.square()).sum((1, 2)).sqrt()).nan_to_num(-1).argmax()
        self.ridge = ridges[best]
        every = torch.ones_like(labels, dtype=torch.bool)
        self.weight = system.solve(every, targets, shares, [float(self.ridge)])[0]
        return scores[best]

    def update(self, x: Tensor, labels: Tensor, forget: float) -> None:
        """Fit what the weights miss on new rows, with the weights as the prior's mean.

        The rows are `(rows, features)`, and their labels `(rows,)`.
        """
        rows = self._rows(x)
        targets, shares = self._targets(labels)
        kept = 1 - forget
        rows, targets = rows * (len(x) * shares).sqrt(), targets * (len(x) * shares).sqrt()
        firmness = PRIOR_WINDOWS * max(kept, 0.05)
        variance = torch.cat([(1 / (1 + self.ridge)).expand(x.shape[1]), x.new_ones(1)]) / firmness
        gram = rows * variance @ rows.T + torch.eye(len(x), device=x.device)
        missed = torch.linalg.solve(gram, targets - kept * rows @ self.weight)
        self.weight = kept * self.weight + (rows * variance).T @ missed

    def forward(self, x: Tensor) -> Tensor:
        """Map `(rows, features)` to scores, `(rows, classes)`."""
        self.require_fit(self.weight)
        return self._rows(x) @ self.weight

    def _rows(self, x: Tensor) -> Tensor:
        """Scale and clip the features, and append a 1, which gives `(rows, features + 1)`."""
        return nn.functional.pad((x * self.scale).clamp(-FARTHEST, FARTHEST), (0, 1), value=1)

    def _strata(self, labels: Tensor) -> Tensor:
        """Rows of one stratum always have the same share of the loss."""
        return labels

    def _targets(self, labels: Tensor) -> tuple[Tensor, Tensor]:
        """Give centred targets `(rows, classes)`, and each row's share of the loss, `(rows, 1)`."""
        hot = nn.functional.one_hot(labels, self.n_classes).double()
        shares = 1 / hot.sum(0)[labels, None]
        return hot - 1 / self.n_classes, shares / shares.sum()


class Readouts(nn.Module):
    """Map a window's views to the class probabilities of each of `METHODS`."""

    def __init__(self, n_classes: int, ridges: Sequence[float], seed: int) -> None:
        super().__init__()
        self.members: Any = nn.ModuleDict(
            {name: BalancedRidge(n_classes, ridges, name != "tangent") for name in VIEWS}
        )
        self.blends = Blends(VIEWS, METHODS[:3])
        self.lda = Classical("lda", n_classes, seed)

    def fit(self, views: Views, labels: Tensor, groups: Tensor) -> Self:
        """Learn from views, each `(windows, features)`, with labels and groups `(windows,)`."""
        folds = tuning_folds(labels, groups, most=8)
        scores = {name: self.members[name].fit(views[name], labels, folds) for name in VIEWS}
        self.blends.fit(scores, labels)
        self.lda.fit(views["power"], labels, groups)
        return self

    def update(self, views: Views, labels: Tensor, forget: float) -> None:
        """Adapt the ridges to new views, each `(windows, features)`, and labels `(windows,)`."""
        for name, member in self.members.items():
            member.update(views[name], labels, forget)

    def forward(self, views: Views, method: str) -> Tensor:
        """Map views, each `(windows, features)`, to probabilities, `(windows, classes)`."""
        if method == "lda":
            logits = self.lda(views["power"])  # of two classes, it gives the margin both ways
            return (logits / 2 if len(self.lda.seen) == 2 else logits).softmax(1)
        scores = {name: member(views[name]) for name, member in self.members.items()}
        return self.blends(scores, method)
