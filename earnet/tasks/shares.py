"""How sure a share of right answers is, when the answers within a block agree."""

import numpy as np
import pandas as pd
import scipy.stats

from earnet.tasks.task import Uncertainty

Z_95 = 1.959964


def effective_count(right: np.ndarray, blocks: np.ndarray, most: float = 1.0) -> float:
    """Say how many independent decisions these are worth; at best, `most` for each.

    `right` and `blocks` are `(decisions,)`. It follows Korn and Graubard (1998). A few blocks can
    look alike by luck, so the spread between blocks also counts one that was wholly right and one
    that was wholly wrong.
    """
    p = float(right.mean())
    n = len(right)
    places = pd.factorize(blocks)[0]
    excess = np.bincount(places, right - p)
    if (count := len(excess)) == 1:
        return 1.0
    least = _whole_blocks(blocks)
    unseen = (n / least) ** 2 * (p**2 + (1 - p) ** 2) / most
    variance = (float(excess @ excess) * count / (count - 1) + unseen) / n**2
    caution = (Z_95 / scipy.stats.t.ppf(0.975, count - 1)) ** 2
    return float(np.clip(caution * p * (1 - p) / variance, least, most * n))


def of_share(share: float, count: float) -> Uncertainty:
    """Clopper and Pearson's interval and test."""
    right = count * share
    beta = scipy.stats.beta
    low = beta.ppf(0.025, right, count - right + 1) if share > 0 else 0.0
    high = beta.ppf(0.975, right + 1, count - right) if share < 1 else 1.0

    def p_of(chance: float) -> float:
        return float(beta.cdf(chance, right, count - right + 1)) if share > 0 else 1.0

    return Uncertainty(float(low), float(high), p_of)


def of_class_shares(
    right: np.ndarray, classes: np.ndarray, blocks: np.ndarray, reach: float = 1, most: float = 1
) -> Uncertainty:
    """Give the interval and test for the mean of each class's share, whose variances add up.

    `right`, `classes` and `blocks` are `(decisions,)`.

    Args:
        reach: how many times as far as that mean the score moves, when a decision changes.
    """
    members = [classes == label for label in np.unique(classes)]
    shares = np.array([right[in_class].mean() for in_class in members])
    counts = np.array(
        [effective_count(right[in_class], blocks[in_class], most) for in_class in members]
    )
    eased = (counts * shares + 1) / (counts + 2)  # a perfect class still has a variance
    variance = (eased * (1 - eased) / counts).sum() * (reach / len(members)) ** 2
    # A block that holds several classes can be good or bad for all of them at once.
    places = pd.factorize(blocks)[0]
    excess = np.stack(
        [np.bincount(places, in_class * (right - right[in_class].mean())) for in_class in members]
    )
    excess = excess / np.sum(members, axis=1, keepdims=True)
    variance *= max(1, np.square(excess.sum(0)).sum() / max(np.square(excess).sum(), 1e-300))
    least = min(_whole_blocks(blocks[in_class]) for in_class in members)
    return of_share(shares.mean(), max(least, eased.mean() * (1 - eased.mean()) / variance))


def _whole_blocks(blocks: np.ndarray) -> float:
    """The count if each block were one decision."""
    sizes = np.bincount(pd.factorize(blocks)[0])
    return len(blocks) ** 2 / float(sizes @ sizes)
