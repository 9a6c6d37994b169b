"""The six classifiers of Kuatsjah et al. on selected features, and the choice among them."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.features.scaling import RobustSigmoid
from earnet.models.classical.folds import group_folds
from earnet.models.classical.wrapper import Classical
from earnet.signal.smoothing import centred_mean
from earnet.support.errors import EarnetError
from earnet.support.tensors import Fitted
from earnet.tasks.tuning import class_weights

CLASSIFIERS = ("lda", "linear_svm", "subspace", "gaussian_svm", "network", "forest")
AVERAGED = 5  # decisions
THRESHOLDS = (0.4, 0.6, 0.2, 0.8, 0.0)  # the mean must exceed it; a tie goes to the first
PREDICTORS = 4  # for each tree's split and each discriminant

Picks = list[tuple[int, int]]  # channel and feature


class Panel(Fitted):
    """Maps the picked features of windows, `(windows, picks)`, to each member's scores.

    `auto` is the member that scores best in cross-validation, where features are picked
    anew in each fold. Those decisions also set each member's threshold for smoothing.
    """

    winner: Tensor
    thresholds: Tensor

    def __init__(self, names: Sequence[str], n_classes: int, seed: int) -> None:
        super().__init__()
        self.names = list(names)
        self.n_classes = n_classes
        self.scaler = RobustSigmoid()
        self.members: Any = nn.ModuleDict({n: Classical(n, n_classes, seed) for n in self.names})
        self.declare("winner", "thresholds")
        self.picks: Picks = []

    def fit(
        self,
        features: Tensor,
        labels: Tensor,
        groups: Tensor,
        runs: Tensor,
        select: Callable[[Tensor, Tensor], Picks],
        validate: bool = True,
    ) -> Self:
        """Pick features and fit every member. With `validate`, cross-validate them first.

        `features` is `(windows, channels, features)`, in order of time within each run. `labels`,
        `groups` and `runs` are `(windows,)`.
        """
        worth = class_weights(labels)[labels]
        hits = worth.new_zeros(len(self.names), 1 + len(THRESHOLDS))
        for held in group_folds(labels, groups) if validate else []:
            self._fit_members(features[~held], labels[~held], select)
            for run in runs[held].unique():
                rows = held & (runs == run)
                hits += self.hits(self.picked(features[rows]), labels[rows], worth[rows])
        self.choose(hits)
        self._fit_members(features, labels, select)
        return self

    def picked(self, features: Tensor) -> Tensor:
        """Take the picks `(windows, picks)` from features `(windows, channels, features)`."""
        channels, columns = (list(part) for part in zip(*self.picks, strict=True))
        return features[:, channels, columns]

    def forward(self, x: Tensor, name: str = "auto", smoothed: bool = False) -> Tensor:
        """Return one member's scores `(windows, classes)` of `x`, `(windows, picks)`.

        With `smoothed`, the rows must be consecutive windows.
        """
        index = int(self.winner) if name == "auto" else self.names.index(name)
        scores = self.members[self.names[index]](self._scaled(x))
        return self._smooth(scores, self.thresholds[index]) if smoothed else scores

    def hits(self, x: Tensor, labels: Tensor, worth: Tensor) -> Tensor:
        """Sum the `worth` of one run's right decisions, as `(members, 1 + thresholds)`.

        The first column is unsmoothed, and the others are smoothed at each threshold. `x` is
        `(windows, picks)`, and `labels` and `worth` are `(windows,)`.
        """
        counts = []
        inner = slice(AVERAGED // 2, -(AVERAGED // 2))
        for name in self.names:
            scores = self(x, name)
            right = [worth * (scores.argmax(1) == labels)]
            smoothed = (self._smooth(scores, t).argmax(1) for t in THRESHOLDS)
            right += [(worth * (decisions == labels))[inner] for decisions in smoothed]
            counts.append(torch.stack([r.sum() for r in right]))
        return torch.stack(counts)

    def choose(self, hits: Tensor, smoothed: bool = False) -> None:
        """Set the winner and each member's threshold from `hits`, `(members, 1 + thresholds)`."""
        self.thresholds = hits.new_tensor(THRESHOLDS, dtype=torch.float64)[hits[:, 1:].argmax(1)]
        self.winner = (hits[:, 1:].amax(1) if smoothed else hits[:, 0]).argmax()

    def _smooth(self, scores: Tensor, threshold: Tensor | float) -> Tensor:
        """Return each class's share of the decisions around a window, `(windows, classes)`.

        With two classes, the shares are shifted by the threshold.
        """
        votes = nn.functional.one_hot(scores.argmax(1), self.n_classes).double()
        shares = centred_mean(votes, AVERAGED)
        if self.n_classes > 2:
            return shares
        second = shares[:, 1] + 0.5 - (threshold + 0.5 / AVERAGED)
        return torch.stack([1 - second, second], dim=1)

    def _scaled(self, x: Tensor) -> Tensor:
        return 4 * (self.scaler(x).nan_to_num(0.5) - 0.5)  # a variance near 1

    def _fit_members(
        self, features: Tensor, labels: Tensor, select: Callable[[Tensor, Tensor], Picks]
    ) -> None:
        """Pick among `(windows, channels, features)`, and fit the scaler and every member."""
        self.picks = select(features, labels)
        if not self.picks:
            raise EarnetError("Every feature is constant or undefined. Check the signal.")
        self.scaler.fit(self.picked(features))
        few = [min(PREDICTORS, len(self.picks))]
        settings: dict[str, Any] = {
            "linear_svm": {"C": [1.0]},
            "gaussian_svm": {"C": [1.0]},
            "subspace": {"max_features": few},
            "forest": {"max_features": few, "min_samples_leaf": [1]},
        }
        for name, member in self.members.items():
            member.grid |= settings.get(name, {})
            member.fit(self._scaled(self.picked(features)), labels, labels)
