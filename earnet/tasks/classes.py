"""Telling classes apart, judged by accuracy, or by balanced accuracy where they are unequal."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from earnet.tasks.shares import effective_count, of_class_shares, of_share
from earnet.tasks.task import Metric, Task, Terms, Uncertainty, unit_means
from earnet.tasks.within import class_counts, even_weights

FEWEST_WINDOWS = 6  # to learn from
UNEQUAL = 1.1  # the commonest class over the rarest, beyond which each class is weighted
# Plain accuracy's evidence stands under these keys, whatever metric judges.
ACCURACY_KEYS = {
    "score_low": "accuracy_low",
    "score_high": "accuracy_high",
    "score_chance": "chance",
    "p_score": "p_chance",
    "score_subjects_low": "subjects_low",
    "score_subjects_high": "subjects_high",
    "score_gain": "gain",
    "score_gain_low": "gain_low",
    "score_gain_high": "gain_high",
    "p_score_gain": "p_gain",
    "p_score_gain_blocks": "p_gain_blocks",
}


class Accuracy(Metric):
    name = "accuracy"
    title = "Accuracy"
    sentence = "is right in {score} of {decisions}"
    is_mean = True
    scale = 100
    digits = 1
    unit = "%"
    gain_unit = " points"

    def weights(self, rows: pd.DataFrame) -> np.ndarray:
        """Give each decision's share of the score, `(decisions,)`."""
        return np.full(len(rows), 1 / len(rows))

    def terms(self, rows: pd.DataFrame) -> Terms:
        numbers, names = pd.factorize(
            np.concatenate([rows[name].to_numpy() for name in ("label", "predicted")])
        )
        labels, predicted = np.split(numbers, 2)
        one_hot = np.eye(len(names))
        weight = self.weights(rows)
        right = (labels == predicted).astype(float)
        truth = weight[:, None] * one_hot[labels]
        return Terms(float(np.round(weight @ right, 14)), weight, right, truth, one_hot[predicted])

    def best_guess(self, terms: Terms, units: np.ndarray) -> np.ndarray:
        """Answer with each unit's weightiest class, `(decisions, classes)`.

        Classes that tie share the answer.
        """
        weights = unit_means(terms.truth, units)
        best = weights >= (1 - 1e-9) * weights.max(1, keepdims=True)
        return best / best.sum(1, keepdims=True)

    def uncertainty(self, rows: pd.DataFrame) -> Uncertainty:
        right = self.terms(rows).credit
        return of_share(right.mean(), effective_count(right, rows["block"].to_numpy()))


class BalancedAccuracy(Accuracy):
    """The mean of the classes' sensitivities, taken within strata."""

    name = "balanced_accuracy"
    title = "Balanced accuracy"
    sentence = "has a balanced accuracy of {score} over {decisions}"

    def weights(self, rows: pd.DataFrame) -> np.ndarray:
        """Give shares `(decisions,)` by which each class weighs the same."""
        return even_weights(rows)

    def uncertainty(self, rows: pd.DataFrame) -> Uncertainty:
        terms = self.terms(rows)
        return of_class_shares(terms.credit, terms.weight, rows)


class Classes(Task):
    name = "classes"
    target = "label"
    noun = "class"

    def can_train(self, rows: pd.DataFrame) -> bool:
        labels = rows["class_index"].to_numpy()
        return (labels >= 0).sum() >= FEWEST_WINDOWS and len(set(labels[labels >= 0])) > 1

    def predicted(self, scores: np.ndarray) -> np.ndarray:
        """Name the best class of each row of `(windows, classes)`, as `(windows,)`."""
        return np.array(self.classes)[scores.argmax(1)]

    def columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Split `(windows, classes)` into a label and each class's score, each `(windows,)`."""
        label = np.where(np.isnan(scores).any(1), "", self.predicted(scores))
        return {"label": label} | {f"score_{c}": scores[:, k] for k, c in enumerate(self.classes)}

    def metric(self, rows: pd.DataFrame) -> Metric:
        counts = class_counts(rows)
        is_unequal = counts.max(1).sum() > UNEQUAL * counts.min(1).sum()
        return BalancedAccuracy() if is_unequal else Accuracy()

    def describe(self, rows: pd.DataFrame) -> dict[str, Any]:
        labels, predicted = (np.asarray(rows[name]) for name in ("label", "predicted"))
        figures = agreement(confusion(labels, predicted, sorted({*labels, *predicted})))
        return figures | {"balanced_accuracy": BalancedAccuracy().terms(rows).score}

    def marked(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(correct=rows["predicted"] == rows["label"])

    def further_evidence(self, evidence_in: Callable[[Metric], dict[str, Any]]) -> dict[str, Any]:
        figures = evidence_in(Accuracy())
        return {key: figures[score_key] for score_key, key in ACCURACY_KEYS.items()}


def confusion(
    labels: Iterable[str], predicted: Iterable[str], classes: Sequence[str]
) -> np.ndarray:
    """Count the decisions in a confusion matrix, `(true class, predicted class)`."""
    index = {name: i for i, name in enumerate(classes)}
    pairs = zip(np.asarray(labels), np.asarray(predicted), strict=True)
    cells = [len(classes) * index[label] + index[guess] for label, guess in pairs]
    return np.bincount(cells, minlength=len(classes) ** 2).reshape(len(classes), -1)


def agreement(counts: np.ndarray) -> dict[str, float]:
    """Give accuracy, balanced accuracy and kappa, from counts `(true class, predicted class)`.

    Balanced accuracy is over the classes present. Kappa is 0 where it is undefined.
    """
    actual = counts.sum(axis=1)
    total = counts.sum()
    accuracy = counts.trace() / total
    by_luck = actual @ counts.sum(axis=0) / total**2
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.mean(counts.diagonal()[actual > 0] / actual[actual > 0])),
        "kappa": float((accuracy - by_luck) / (1 - by_luck)) if by_luck < 1 else 0.0,
    }


def by_class(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give sensitivity and precision, each `(classes,)`, from `(true class, predicted class)`.

    They are NaN for a class that never occurs, or is never predicted.
    """
    with np.errstate(invalid="ignore"):
        return counts.diagonal() / counts.sum(axis=1), counts.diagonal() / counts.sum(axis=0)
