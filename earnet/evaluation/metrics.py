"""Accuracy and its relatives."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import scipy.stats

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


def effective_count(correct: pd.Series, trial: pd.Series) -> float:
    """How many independent decisions these are worth, given that those of one block agree.

    It follows Korn and Graubard (1998). A few blocks can look alike by luck, so the spread
    between blocks also counts one that was wholly right and one that was wholly wrong.
    """
    p, n = float(correct.mean()), len(correct)
    blocks = pd.factorize(trial)[0]
    sizes, excess = np.bincount(blocks), np.bincount(blocks, correct.to_numpy(float) - p)
    if (count := len(sizes)) == 1:
        return 1.0
    least = n**2 / float(sizes @ sizes)  # if each block were one decision
    unseen = (n / least) ** 2 * (p**2 + (1 - p) ** 2)
    variance = (float(excess @ excess) * count / (count - 1) + unseen) / n**2
    caution = (Z_95 / scipy.stats.t.ppf(0.975, count - 1)) ** 2
    return float(np.clip(caution * p * (1 - p) / variance, least, n))


def accuracy_interval(correct: pd.Series, trial: pd.Series) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval, on the `effective_count`."""
    n = effective_count(correct, trial)
    right = n * float(correct.mean())
    low = scipy.stats.beta.ppf(0.025, right, n - right + 1) if correct.any() else 0.0
    high = 1.0 if correct.all() else scipy.stats.beta.ppf(0.975, right + 1, n - right)
    return float(low), float(high)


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
