"""Linear discriminants in random subspaces (Ho 1998), all solved from one covariance."""

from typing import Self

import numpy as np

MEMBERS = 64


class SubspaceDiscriminants:
    """It equals scikit-learn's `BaggingClassifier` of `lsqr` discriminants, without bootstrap.

    Args:
        max_features: the number of features that each member sees, or their share.
    """

    random_state = 0
    priors: np.ndarray | None = None  # by default the classes' shares

    def __init__(self, max_features: float) -> None:
        self.max_features = max_features

    def fit(self, x: np.ndarray, labels: np.ndarray) -> Self:
        """Fit rows `(samples, features)` to labels `(samples,)`.

        It sets `coef_`, `(members, classes, features)`, and `intercept_`, `(members, classes)`.
        """
        self.classes_, places, counts = np.unique(labels, return_inverse=True, return_counts=True)
        priors = counts / len(x) if self.priors is None else self.priors
        means = np.stack([x[labels == label].mean(0) for label in self.classes_])
        residuals = x - means[places]
        covariance = (residuals.T * (priors / counts)[places]) @ residuals
        subspaces = self._subspaces(x.shape[1])
        blocks = covariance[subspaces[:, :, None], subspaces[:, None]]
        weights = np.linalg.pinv(blocks, hermitian=True) @ means.T[subspaces]
        self.coef_ = np.zeros((MEMBERS, *means.shape))
        self.coef_[np.arange(MEMBERS)[:, None], :, subspaces] = weights
        self.intercept_ = np.log(priors) - (self.coef_ * means).sum(2) / 2
        return self

    def _subspaces(self, n_features: int) -> np.ndarray:
        """Draw each member's features, `(members, max_features)`, as scikit-learn would."""
        from sklearn.utils.random import sample_without_replacement  # late, as only a fit needs it

        size = self.max_features
        size = size if isinstance(size, int) else max(1, int(size * n_features))
        seeds = np.random.RandomState(self.random_state).randint(2**31 - 1, size=MEMBERS)
        return np.stack(
            [sample_without_replacement(n_features, size, random_state=seed) for seed in seeds]
        )
