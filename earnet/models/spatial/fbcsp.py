"""Filter-bank CSP (Ang et al. 2008): CSP in each band, the most informative features, an SVM."""

from collections.abc import Sequence
from itertools import product
from typing import Self

import torch
from torch import Tensor

from earnet.features.information import mutual_information
from earnet.models.classical.folds import group_folds
from earnet.models.classical.wrapper import Classical
from earnet.models.spatial.csp import CSP
from earnet.support.errors import candidates, switch, whole_number
from earnet.support.tensors import Fitted
from earnet.tasks.tuning import class_weights

Cell = tuple[int, int]  # k, pairs


class Fbcsp(Fitted):
    """Map band covariances `(trials, bands, channels, channels)` to scores `(trials, classes)`.

    Lists of `pairs`, `k` and `relative` are searched by cross-validation over `fit`'s groups.

    Args:
        pairs: of CSP filters in each band.
        k: features to choose by mutual information (MIBIF). Each brings the other of its pair.
        relative: divide each variance by the sum over its band's filters, as Ang et al. do. That
            ignores a change of overall power, be it the effect or a difference between people.
    """

    selected: Tensor  # positions in the flattened (bands, filters), the most informative first
    mean: Tensor
    spread: Tensor
    is_relative: Tensor

    def __init__(
        self,
        n_classes: int,
        *,
        pairs: int | Sequence[int],
        k: int | Sequence[int],
        shrinkage: float,
        relative: bool | Sequence[bool] = False,
    ) -> None:
        super().__init__()
        self.pairs, self.k = (
            sorted({whole_number(name, n, minimum=1) for n in candidates(name, setting)})
            for name, setting in (("model.pairs", pairs), ("model.k", k))
        )
        self.relative = sorted(
            {switch("model.relative", r) for r in candidates("model.relative", relative)}
        )
        self.csp = CSP(self.pairs[-1], shrinkage)
        self.svm = Classical("gaussian_svm", n_classes, grid={"C": [1.0]})
        self.declare("selected", "mean", "spread", "is_relative")
        self.chosen: dict[str, int] = {}

    def fit(self, covariances: Tensor, labels: Tensor, groups: Tensor) -> Self:
        """Learn from `(trials, bands, channels, channels)`, with labels and groups `(trials,)`."""
        cells = list(product(self.relative, self.k, self.pairs))  # a tie goes to the first
        hits = dict.fromkeys(cells, 0.0)
        for held in group_folds(labels, groups) if len(cells) > 1 else []:
            self.csp.fit(covariances[~held], labels[~held])
            for relative in self.relative:
                self.is_relative = labels.new_tensor(relative, dtype=torch.bool)
                worths = self._validate(self._features(covariances), labels, held)
                for (k, pairs), worth in worths.items():
                    hits[relative, k, pairs] += worth
        relative, k, pairs = max(cells, key=hits.__getitem__)
        self.chosen = {"pairs": pairs, "k": k, "relative": relative}
        self.is_relative = labels.new_tensor(relative, dtype=torch.bool)
        self.csp.fit(covariances, labels)
        features = self._features(covariances)
        self._fit_svm(features, labels, self._selections(features, labels)[k, pairs])
        return self

    def forward(self, covariances: Tensor) -> Tensor:
        """Map `(trials, bands, channels, channels)` to scores, `(trials, classes)`."""
        return self._score(self._features(covariances))

    def _features(self, covariances: Tensor) -> Tensor:
        """Map band covariances to log variances, `(trials, bands, filters)`."""
        features = self.csp(covariances)
        return features - self.is_relative * features.logsumexp(-1, keepdim=True)

    def _validate(self, features: Tensor, labels: Tensor, held: Tensor) -> dict[Cell, float]:
        """The worth of right decisions on the held rows. Cells that select alike share an SVM."""
        selections = self._selections(features[~held], labels[~held])
        hits = {}
        worth = class_weights(labels)[labels[held]]
        for selected in {frozenset(s.tolist()): s for s in selections.values()}.values():
            self._fit_svm(features[~held], labels[~held], selected)
            right = self._score(features[held]).argmax(1) == labels[held]
            hits[frozenset(selected.tolist())] = float(worth @ right.double())
        return {cell: hits[frozenset(s.tolist())] for cell, s in selections.items()}

    def _selections(self, features: Tensor, labels: Tensor) -> dict[Cell, Tensor]:
        """What MIBIF selects in each cell. CSP with fewer pairs is a part of that with most."""
        n_filters = features.shape[-1]
        rows = features.flatten(1)
        n_classes = len(labels.unique())
        filters_a_pair = 2 if n_classes == 2 else 2 * n_classes
        ranking = mutual_information(rows, labels).argsort(descending=True, stable=True).tolist()
        in_span = self.csp.filters.any(-1).flatten().tolist()
        selections = {}
        for pairs in self.pairs:
            allowed = [i for i in ranking if i % n_filters < pairs * filters_a_pair and in_span[i]]
            for k in self.k:
                chosen = dict.fromkeys(j for i in allowed[:k] for j in (i, i ^ 1) if in_span[j])
                selections[k, pairs] = labels.new_tensor(list(chosen))
        return selections

    def _fit_svm(self, features: Tensor, labels: Tensor, selected: Tensor) -> None:
        x = features.flatten(1)[:, selected]
        self.selected = selected
        self.mean = x.mean(0)
        self.spread = x.std(0).clamp(min=1e-6)
        self.svm.fit((x - self.mean) / self.spread, labels, labels)

    def _score(self, features: Tensor) -> Tensor:
        """Map features `(trials, bands, filters)` to scores, `(trials, classes)`."""
        return self.svm((features.flatten(1)[:, self.selected] - self.mean) / self.spread)
