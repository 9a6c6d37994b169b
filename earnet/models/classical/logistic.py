"""Logistic regression whose penalty is set the same way on every release of scikit-learn."""

from typing import Self

import numpy as np


class Logistic:
    """scikit-learn 1.10 deprecates `C`. To weigh every row by `C` is the same objective."""

    def __init__(self, C: float = 1.0, **options: object) -> None:
        from sklearn.linear_model import LogisticRegression  # late, since only a fit needs it

        self.row_weight = C
        self.estimator = LogisticRegression(**options)

    def fit(self, x: np.ndarray, labels: np.ndarray) -> Self:
        """Fit rows `(samples, features)` to their labels, `(samples,)`."""
        fitted = self.estimator.fit(x, labels, np.full(len(x), self.row_weight))
        self.coef_ = fitted.coef_
        self.intercept_ = fitted.intercept_
        self.classes_ = fitted.classes_
        return self

    def decision_function(self, x: np.ndarray) -> np.ndarray:
        """Score rows `(samples, features)` as `(samples, classes)`.

        With two classes, the scores are `(samples,)`.
        """
        return self.estimator.decision_function(x)
