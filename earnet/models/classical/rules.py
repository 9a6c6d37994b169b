"""The decision rule of each scikit-learn classifier, as tensors. Rows come in float64."""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from earnet.support.tensors import Fitted


class Rule(Fitted, ABC):
    """A subclass's annotated attributes are its buffers, and `export` gives their values."""

    def __init__(self) -> None:
        super().__init__()
        self.declare(*type(self).__annotations__)

    @staticmethod
    @abstractmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Return the buffers' values by name, from an estimator and the data that it fitted.

        `x` is `(samples, features)`, and `labels` is `(samples,)`.
        """


class Linear(Rule):
    weight: Tensor
    bias: Tensor

    @staticmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Give the weights `(classes, features)` and biases `(classes,)`.

        Two classes have one row. The rows `x` are `(samples, features)`, and `labels` is
        `(samples,)`.
        """
        return {"weight": estimator.coef_, "bias": estimator.intercept_}

    def forward(self, x: Tensor) -> Tensor:
        """Map rows `(samples, features)` to linear scores `(samples, classes)`."""
        scores = x @ self.weight.T + self.bias
        return torch.cat([-scores, scores], dim=1) if len(self.bias) == 1 else scores


class NaiveBayes(Rule):
    mean: Tensor
    variance: Tensor
    prior: Tensor

    @staticmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Give the means and variances, `(classes, features)`, and the priors, `(classes,)`.

        The rows `x` are `(samples, features)`, and `labels` is `(samples,)`.
        """
        variance = estimator.var_.clip(min=1e-30)
        return {"mean": estimator.theta_, "variance": variance, "prior": estimator.class_prior_}

    def forward(self, x: Tensor) -> Tensor:
        """Map rows `(samples, features)` to probabilities `(samples, classes)`."""
        deviance = (x[:, None] - self.mean).square() / self.variance + self.variance.log()
        return (self.prior.log() - deviance.sum(-1) / 2).softmax(1)


class Neighbours(Rule):
    rows: Tensor
    votes: Tensor  # (rows, classes), one-hot
    weights: Tensor  # (neighbours,)

    @staticmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Give the rows themselves, their votes `(samples, classes)` and equal weights.

        The rows `x` are `(samples, features)`, and `labels` is `(samples,)`.
        """
        votes = labels[:, None] == estimator.classes_
        count = estimator.n_neighbors
        return {"rows": x, "votes": votes, "weights": np.full(count, 1 / count)}

    def forward(self, x: Tensor) -> Tensor:
        """Map rows `(samples, features)` to shares of the votes, `(samples, classes)`."""
        nearest = torch.cdist(x, self.rows).topk(len(self.weights), largest=False).indices
        return self.weights @ self.votes[nearest].double()


class Trees(Rule):
    """All trees' nodes in one array. A leaf is its own child, so every walk can go equally deep."""

    roots: Tensor
    branches: Tensor  # (nodes, 2)
    feature: Tensor
    threshold: Tensor
    shares: Tensor  # (nodes, classes)
    levels: Tensor  # its length is the greatest depth

    @staticmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Give all trees' nodes, end to end, and each tree's root among them, `(trees,)`.

        The rows `x` are `(samples, features)`, and `labels` is `(samples,)`.
        """
        trees = [member.tree_ for member in getattr(estimator, "estimators_", [estimator])]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        children = np.concatenate([np.c_[t.children_left, t.children_right] for t in trees])
        itself = np.arange(len(children))[:, None]
        return {
            "roots": roots,
            "branches": np.where(children < 0, itself, children + roots.repeat(sizes)[:, None]),
            "feature": np.concatenate([tree.feature for tree in trees]).clip(min=0),
            "threshold": np.concatenate([tree.threshold for tree in trees]),
            "shares": np.concatenate([tree.value[:, 0] for tree in trees]),
            "levels": np.arange(max(tree.max_depth for tree in trees)),
        }

    def forward(self, x: Tensor) -> Tensor:
        """Map rows `(samples, features)` to the leaves' mean shares, `(samples, classes)`."""
        x = x.float()  # scikit-learn splits in float32
        nodes = self.roots.expand(len(x), -1)
        for _ in range(len(self.levels)):
            goes_right = x.gather(1, self.feature[nodes]) > self.threshold[nodes]
            nodes = self.branches[nodes, goes_right.long()]
        return self.shares[nodes].mean(1)


class GaussianSvm(Rule):
    """One against one. Scores are votes with ties broken by margin; for two classes, the margin."""

    vectors: Tensor
    gamma: Tensor
    dual: Tensor  # (vectors, pairs)
    bias: Tensor
    sides: Tensor  # (pairs, classes): +1 for the class that a positive margin favours, -1 its rival

    @staticmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Give the support vectors `(vectors, features)` and their weights `(vectors, pairs)`.

        The rows `x` are `(samples, features)`, and `labels` is `(samples,)`.
        """
        n_classes = len(estimator.classes_)
        owner = np.arange(n_classes).repeat(estimator.n_support_)
        pairs = list(combinations(range(n_classes), 2))
        coefficients = estimator.dual_coef_
        dual = [
            coefficients[j - 1] * (owner == i) + coefficients[i] * (owner == j) for i, j in pairs
        ]
        sides = np.array([np.eye(n_classes)[i] - np.eye(n_classes)[j] for i, j in pairs])
        return {
            "vectors": estimator.support_vectors_,
            "gamma": estimator._gamma,
            "dual": np.transpose(dual),
            "bias": estimator.intercept_,
            "sides": -sides if n_classes == 2 else sides,  # scikit-learn flips the binary sign
        }

    def forward(self, x: Tensor) -> Tensor:
        """Map rows `(samples, features)` to scores `(samples, classes)`."""
        margins = (
            -self.gamma * torch.cdist(x, self.vectors).square()
        ).exp() @ self.dual + self.bias
        confidence = margins @ self.sides
        if len(self.sides) == 1:
            return confidence
        votes = (margins[..., None] * self.sides > 0).sum(1)
        return votes + confidence / (3 * (confidence.abs() + 1))


class Subspaces(Rule):
    """The mean probabilities of linear discriminants, each on a few of the features."""

    weight: Tensor  # (members, classes, features)
    bias: Tensor

    @staticmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Give the weights `(members, classes, features)` and biases `(members, classes)`.

        The rows `x` are `(samples, features)`, and `labels` is `(samples,)`.
        """
        return {"weight": estimator.coef_, "bias": estimator.intercept_}

    def forward(self, x: Tensor) -> Tensor:
        """Map rows `(samples, features)` to probabilities `(samples, classes)`."""
        return (x @ self.weight.mT + self.bias[:, None]).softmax(-1).mean(0)


class HiddenLayer(Rule):
    first: Tensor  # (features + 1, hidden)
    second: Tensor

    @staticmethod
    def export(estimator: Any, x: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
        """Give the layers, `(features + 1, hidden)` and `(hidden + 1, classes)`.

        The rows `x` are `(samples, features)`, and `labels` is `(samples,)`.
        """
        return dict(zip(("first", "second"), estimator.layers_, strict=True))

    def forward(self, x: Tensor) -> Tensor:
        """Map rows `(samples, features)` to probabilities `(samples, classes)`."""
        hidden = (x @ self.first[:-1] + self.first[-1]).tanh()
        return (hidden @ self.second[:-1] + self.second[-1]).softmax(1)
