"""Classical classifiers: scikit-learn fits them, and tensors store and run them.

A checkpoint can then hold an SVM or a forest without pickling anything.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import ParameterGrid
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier
from torch import Tensor

from earnet.errors import EarnetError, one_of
from earnet.models import classical_rules as rules
from earnet.tensors import Fitted, every_third_group

BLOCK_ROWS = 1024


class Recipe(NamedTuple):
    estimator: Callable[..., Any]
    grid: Mapping[str, Sequence[Any]]  # scikit-learn's arguments, each with the values to try
    rule: type[rules.Rule]


RECIPES = {
    "lda": Recipe(
        LinearDiscriminantAnalysis, {"solver": ["lsqr"], "shrinkage": ["auto"]}, rules.Linear
    ),
    "tree": Recipe(DecisionTreeClassifier, {"min_samples_leaf": [5, 40]}, rules.Trees),
    "forest": Recipe(
        RandomForestClassifier,
        {"n_estimators": [64], "min_samples_leaf": [3], "n_jobs": [-1]},
        rules.Trees,
    ),
    "naive_bayes": Recipe(GaussianNB, {}, rules.NaiveBayes),
    "knn": Recipe(KNeighborsClassifier, {"n_neighbors": [5]}, rules.Neighbours),
    "linear_svm": Recipe(LinearSVC, {"C": [0.01, 1.0]}, rules.Linear),
    "gaussian_svm": Recipe(SVC, {"C": [1.0, 10.0]}, rules.GaussianSvm),
}


def can_fit(labels: Tensor) -> bool:
    return len(labels) >= 6 and len(labels.unique()) > 1


class Classical(Fitted):
    """Map rows `(samples, features)` to scores `(samples, classes)`; the highest wins.

    `grid` replaces or adds to the recipe's settings.
    """

    seen: Tensor  # the classes that the training rows held

    def __init__(
        self,
        name: str,
        n_classes: int,
        seed: int = 0,
        grid: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        super().__init__()
        self.recipe = RECIPES[one_of("The classifier", name, RECIPES)]
        self.n_classes, self.seed = n_classes, seed % 2**32
        self.grid = {**self.recipe.grid, **(grid or {})}
        self.rule = self.recipe.rule()
        self.declare("seen")

    def fit(self, x: Tensor, labels: Tensor, groups: Tensor) -> Self:
        """Settings are chosen on every third group, after fitting the others."""
        rows, classes = x.cpu().double().numpy(), labels.cpu().numpy()
        if not can_fit(labels):
            raise EarnetError("A classifier needs two classes and 6 windows to train on. Add data.")
        held = every_third_group(groups).cpu().numpy()
        cells = list(ParameterGrid(self.grid))
        best = cells[0]
        if len(cells) > 1 and held.any() and len(np.unique(classes[~held])) > 1:
            fits = [self._fitted(cell, rows[~held], classes[~held]) for cell in cells]
            best = cells[np.argmax([fit.score(rows[held], classes[held]) for fit in fits])]
        estimator = self._fitted(best, rows, classes)
        for name, array in self.rule.export(estimator, rows, classes).items():
            setattr(self.rule, name, torch.tensor(np.asarray(array), device=x.device))
        self.seen = torch.tensor(estimator.classes_, device=x.device)
        return self

    def forward(self, x: Tensor) -> Tensor:
        self.require_fit(self.seen)
        known = torch.cat([self.rule(rows.double()) for rows in x.split(BLOCK_ROWS)])
        scores = (known.amin(1, keepdim=True) - 1).repeat(1, self.n_classes)
        return scores.index_copy(1, self.seen, known)

    def _fitted(self, settings: Mapping[str, Any], rows: np.ndarray, classes: np.ndarray) -> Any:
        estimator = self.recipe.estimator(**settings)
        if "random_state" in estimator.get_params():
            estimator.set_params(random_state=self.seed)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return estimator.fit(rows, classes)
