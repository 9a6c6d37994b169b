"""Classical classifiers: scikit-learn fits them, and tensors store and run them.

A checkpoint can then hold an SVM or a forest without pickling anything.
"""

import pkgutil
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.threads import blas_pools
from earnet.models.classical import rules
from earnet.models.classical.logistic import Logistic
from earnet.models.classical.perceptron import Perceptron
from earnet.models.classical.subspaces import SubspaceDiscriminants
from earnet.support.errors import EarnetError, one_of
from earnet.support.tensors import Fitted, every_third_group
from earnet.tasks.classes import FEWEST_WINDOWS, agreement
from earnet.tasks.tuning import class_weights

BLOCK_ROWS = 1024
FOREST_VALUES = 5e4  # from which threads repay their start
FEW_VALUES = 5e6  # below it, BLAS and OpenMP threads fight for the cores and slow a fit down

_fitting = threading.Lock()  # warnings' filters and liblinear's random state are the process's


class Recipe(NamedTuple):
    estimator: Callable[..., Any]
    grid: Mapping[str, Sequence[Any]]  # scikit-learn's arguments, each with the values to try
    rule: type[rules.Rule]


def _sklearn(name: str) -> Callable[..., Any]:
    """Give an estimator's class by name. Only a fit imports it, since deciding does not need it."""
    return lambda *parts, **settings: pkgutil.resolve_name(f"sklearn.{name}")(*parts, **settings)


RECIPES = {
    "lda": Recipe(
        _sklearn("discriminant_analysis.LinearDiscriminantAnalysis"),
        {"solver": ["lsqr"], "shrinkage": ["auto"]},
        rules.Linear,
    ),
    "tree": Recipe(
        _sklearn("tree.DecisionTreeClassifier"), {"min_samples_leaf": [5, 40]}, rules.Trees
    ),
    "forest": Recipe(
        _sklearn("ensemble.RandomForestClassifier"),
        {"n_estimators": [64], "min_samples_leaf": [3]},
        rules.Trees,
    ),
    "naive_bayes": Recipe(_sklearn("naive_bayes.GaussianNB"), {}, rules.NaiveBayes),
    "knn": Recipe(
        _sklearn("neighbors.KNeighborsClassifier"), {"n_neighbors": [5]}, rules.Neighbours
    ),
    "logistic": Recipe(Logistic, {"C": [0.01, 1.0], "max_iter": [200]}, rules.Linear),
    "linear_svm": Recipe(_sklearn("svm.LinearSVC"), {"C": [0.01, 1.0]}, rules.Linear),
    "gaussian_svm": Recipe(_sklearn("svm.SVC"), {"C": [1.0, 10.0]}, rules.GaussianSvm),
    "subspace": Recipe(SubspaceDiscriminants, {"max_features": [0.2]}, rules.Subspaces),
    "network": Recipe(Perceptron, {}, rules.HiddenLayer),
}
WORDS = {
    "lda": "linear discriminant analysis",
    "tree": "a decision tree",
    "forest": "a random forest",
    "naive_bayes": "naive Bayes",
    "knn": "the five nearest neighbours",
    "logistic": "logistic regression",
    "linear_svm": "a linear support vector machine",
    "gaussian_svm": "a Gaussian support vector machine",
    "subspace": "linear discriminants in random subspaces",
    "network": "a network with one hidden layer",
}


def can_fit(labels: Tensor) -> bool:
    """Tell whether `labels`, `(samples,)`, hold enough windows and at least two classes."""
    return len(labels) >= FEWEST_WINDOWS and len(labels.unique()) > 1


class Classical(Fitted):
    """Map rows `(samples, features)` to scores `(samples, classes)`; the highest wins.

    `grid` replaces or adds to the recipe's settings. If the classes are unequal, `even` weighs them
    the same, as balanced accuracy does, wherever the classifier can, and chooses the settings by
    that metric. Otherwise they are chosen by Cohen's kappa, by which sleep stagers are judged.
    """

    seen: Tensor  # the classes that the training rows held

    def __init__(
        self,
        name: str,
        n_classes: int,
        seed: int = 0,
        grid: Mapping[str, Sequence[Any]] | None = None,
        even: bool = True,
    ) -> None:
        super().__init__()
        self.name = one_of("The classifier", name, RECIPES)
        self.n_classes = n_classes
        self.even = even
        self.seed = seed % 2**32
        self.grid = {**self.recipe.grid, **(grid or {})}
        self.rule = self.recipe.rule()
        self.declare("seen")
        self.held_out: tuple[Tensor, Tensor] | None = None

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.name]

    def fit(self, x: Tensor, labels: Tensor, groups: Tensor, validate: bool = False) -> Self:
        """Fit rows `(samples, features)`, whose `labels` and `groups` are `(samples,)`.

        Settings are chosen on every third group, after fitting the others. `held_out` keeps the
        scores and labels of that third; with `validate`, even if there is nothing to choose.
        """
        device = x.device
        x, labels, groups = x.cpu(), labels.cpu(), groups.cpu()  # where scikit-learn works
        if not can_fit(labels):
            raise EarnetError("A classifier needs two classes and 6 windows to train on. Add data.")
        held = every_third_group(groups)
        cells = list(_sklearn("model_selection.ParameterGrid")(self.grid))
        best = 0
        self.held_out = None
        if (validate or len(cells) > 1) and held.any() and can_fit(labels[~held]):
            scores = [self._fit_cell(cell, x[~held], labels[~held])(x[held]) for cell in cells]
            best = int(np.argmax([self._merit(s.argmax(1), labels, held) for s in scores]))
            self.held_out = scores[best].to(device), labels[held].to(device)
        return self._fit_cell(cells[best], x, labels).to(device)

    def forward(self, x: Tensor) -> Tensor:
        """Return the scores `(samples, classes)` of rows `(samples, features)`."""
        self.require_fit(self.seen)
        known = torch.cat([self.rule(rows.double()) for rows in x.split(BLOCK_ROWS)])
        scores = (known.amin(1, keepdim=True) - 1).repeat(1, self.n_classes)
        return scores.index_copy(1, self.seen, known)

    def _merit(self, answers: Tensor, labels: Tensor, held: Tensor) -> float:
        """Judge the `answers` for the rows of `labels`, `(samples,)`, that `held` picks."""
        if self.even:
            return float(class_weights(labels)[labels[held]] @ (answers == labels[held]).double())
        cells = (self.n_classes * labels[held] + answers).bincount(minlength=self.n_classes**2)
        return agreement(cells.view(self.n_classes, -1).numpy())["kappa"]

    def _fit_cell(self, settings: Mapping[str, Any], x: Tensor, labels: Tensor) -> Self:
        """Fit rows `(samples, features)` and labels `(samples,)` with one cell of the grid."""
        rows = x.double().numpy()
        classes = labels.numpy()
        estimator = self.recipe.estimator(**settings)
        if self.even and (class_weights(labels) != 1).any():
            _weigh_evenly(getattr(estimator, "estimator", estimator), len(labels.unique()))
        if hasattr(estimator, "random_state"):
            estimator.random_state = self.seed
        if self.name == "forest" and rows.size > FOREST_VALUES:
            estimator.n_jobs = torch.get_num_threads()
        threads = None if rows.size > FEW_VALUES else 1
        with _fitting, warnings.catch_warnings(), blas_pools().limit(limits=threads):
            warnings.filterwarnings("ignore", category=UserWarning, module="sklearn")
            estimator.fit(rows, classes)
        for name, array in self.rule.export(estimator, rows, classes).items():
            setattr(self.rule, name, torch.tensor(np.asarray(array), device=x.device))
        self.seen = torch.tensor(estimator.classes_, device=x.device)
        return self


def _weigh_evenly(estimator: Any, n_classes: int) -> None:
    """Set whichever of scikit-learn's two settings for that the estimator has."""
    if hasattr(estimator, "priors"):
        estimator.priors = np.full(n_classes, 1 / n_classes)
    elif hasattr(estimator, "class_weight"):
        estimator.class_weight = "balanced"
