"""A network with one hidden layer, in scikit-learn's style, for the classical wrapper."""

from typing import Any, Self

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start

HELD_SHARE = 0.15


class Perceptron:
    """Cross-entropy by L-BFGS, until validation has not gained for `patience` steps."""

    def __init__(self, hidden: int = 10, epochs: int = 1000, patience: int = 6) -> None:
        self.hidden = hidden
        self.epochs = epochs
        self.patience = patience
        self.random_state = 0

    def fit(self, x: np.ndarray, labels: np.ndarray) -> Self:
        """Fit rows `(samples, features)` to labels `(samples,)`. A random share validates."""
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        rng = np.random.default_rng(self.random_state)
        targets = np.eye(len(self.classes_))[numbers]
        held = rng.permutation(len(x)) < max(1, HELD_SHARE * len(x))
        self.shapes = [(x.shape[1] + 1, self.hidden), (self.hidden + 1, len(self.classes_))]
        start = np.concatenate([rng.normal(0, 0.5 / s[0] ** 0.5, s).ravel() for s in self.shapes])
        self.losses_ = [self.loss(start, x[held], targets[held])[0]]
        path = [start]

        def validate(weights: np.ndarray) -> None:
            """Note the held-out loss of weights `(parameters,)`, and stop once patience ends."""
            path.append(weights.copy())
            self.losses_.append(self.loss(weights, x[held], targets[held])[0])
            if len(path) - 1 - np.argmin(self.losses_) >= self.patience:
                raise StopIteration

        options = {"maxiter": self.epochs, "gtol": 1e-6}
        training = x[~held], targets[~held]
        scipy.optimize.minimize(
            self.loss, start, training, "L-BFGS-B", True, callback=validate, options=options
        )
        self.layers_ = self._layers(path[np.argmin(self.losses_)])
        return self

    def loss(self, weights: np.ndarray, x: np.ndarray, targets: np.ndarray) -> tuple[float, Any]:
        """Return the cross-entropy and its gradient at the flat `weights`, `(parameters,)`.

        `x` is `(samples, features)`, and `targets` is one-hot, `(samples, classes)`. A layer's last
        row is its bias.
        """
        first, second = self._layers(weights)
        hidden = np.tanh(x @ first[:-1] + first[-1])
        logs = scipy.special.log_softmax(hidden @ second[:-1] + second[-1], axis=1)
        outer = (np.exp(logs) - targets) / len(x)
        inner = outer @ second[:-1].T * (1 - hidden**2)
        gradients = [x.T @ inner, inner.sum(0), hidden.T @ outer, outer.sum(0)]
        return -(logs * targets).sum() / len(x), np.concatenate([g.ravel() for g in gradients])

    def _layers(self, weights: np.ndarray) -> list[np.ndarray]:
        """Split flat weights into `(features + 1, hidden)` and `(hidden + 1, classes)`."""
        parts = np.split(weights, [np.prod(self.shapes[0])])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
