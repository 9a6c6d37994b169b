"""Accuracy and its relatives."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

Z_95 = 1.959964


def confusion(
    labels: Iterable[str], predicted: Iterable[str], classes: Sequence[str]
) -> np.ndarray:
    """Counts `(true class, predicted class)`."""
    index = {name: i for i, name in enumerate(classes)}
    pairs = zip(np.asarray(labels), np.asarray(predicted), strict=True)
    cells = [len(classes) * index[label] + index[guess] for label, guess in pairs]
    return np.bincount(cells, minlength=len(classes) ** 2).reshape(len(classes), -1)


def agreement(counts: np.ndarray) -> dict[str, float]:
    """Balanced accuracy is over the classes present. Kappa is 0 where it is undefined."""
    actual, total = counts.sum(axis=1), counts.sum()
    accuracy = counts.trace() / total
    by_luck = actual @ counts.sum(axis=0) / total**2
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.mean(counts.diagonal()[actual > 0] / actual[actual > 0])),
        "kappa": float((accuracy - by_luck) / (1 - by_luck)) if by_luck < 1 else 0.0,
    }


def by_class(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each class's sensitivity and precision; NaN if it never occurs or is never predicted."""
    with np.errstate(invalid="ignore"):
        return counts.diagonal() / counts.sum(axis=1), counts.diagonal() / counts.sum(axis=0)


def accuracy_interval(correct: pd.Series, trial: pd.Series) -> tuple[float, float]:
    """Wilson's 95% interval, widened as far as the decisions on one trial agree with each other."""
    p, n = float(correct.mean()), float(len(correct))
    by_trial = (correct - p).groupby(trial).sum()
    variance = float((by_trial**2).sum()) / n**2
    n = min(n, p * (1 - p) / variance) if variance > 0 else len(by_trial)
    centre = (p + Z_95**2 / (2 * n)) / (1 + Z_95**2 / n)
    margin = Z_95 * math.sqrt(p * (1 - p) / n + Z_95**2 / (4 * n**2)) / (1 + Z_95**2 / n)
    return max(0.0, min(p, centre - margin)), min(1.0, max(p, centre + margin))


def mean_itr(decisions: pd.DataFrame, seconds: str, n_classes: int) -> float:
    """Worked out for each subject and then averaged, as Kwak & Lee do."""
    correct, times, subject = (
        decisions[name].to_numpy() for name in ("correct", seconds, "subject")
    )
    own = [subject == name for name in set(subject)]
    return float(np.mean(sorted(itr(correct[r].mean(), n_classes, times[r].mean()) for r in own)))


def itr(accuracy: float, n_classes: int, seconds: float) -> float:
    """Wolpaw's information transfer rate in bits a minute; 0 at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return 60 * bits / seconds
