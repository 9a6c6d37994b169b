"""How sure a share of right answers is, when the answers within a block agree."""

import numpy as np
import pandas as pd
import scipy  # each part loads at its first use, which speeds up the start

from earnet.tasks.task import Uncertainty

Z_95 = 1.959964


def effective_count(
    right: np.ndarray, blocks: np.ndarray, weights: np.ndarray | None = None, most: float = 1.0
) -> float:
    """Say how many independent decisions these are worth; at best, `most` for each.

    `right`, `blocks` and `weights` are `(decisions,)`. It follows Korn and Graubard (1998). A few
    blocks can look alike by luck, so the spread between blocks also counts one that was wholly
    right and one that was wholly wrong.
    """
    weights = np.full(len(right), 1 / len(right)) if weights is None else weights / weights.sum()
    p = float(weights @ right)
    excess = np.bincount(pd.factorize(blocks)[0], weights * (right - p))
    if (count := len(excess)) == 1:
        return 1.0
    least = _whole_blocks(blocks, weights)
    unseen = (p**2 + (1 - p) ** 2) / least**2 / most
    variance = float(excess @ excess) * count / (count - 1) + unseen
    caution = (Z_95 / scipy.stats.t.ppf(0.975, count - 1)) ** 2
    return float(np.clip(caution * p * (1 - p) / variance, least, most / (weights @ weights)))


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
    right: np.ndarray, weights: np.ndarray, rows: pd.DataFrame, reach: float = 1, most: float = 1
) -> Uncertainty:
    """Give the interval and test for a weighted share, in which the classes' variances add up.

    `right` and `weights` are `(decisions,)`.

    Args:
        reach: how many times as far as that share the score moves, when a decision changes.
    """
    counted = weights > 0
    right, weights = right[counted], weights[counted]
    classes, blocks = (pd.factorize(rows[name][counted])[0] for name in ("label", "block"))
    members = [classes == label for label in np.unique(classes)]
    totals = np.bincount(classes, weights)
    shares = (np.bincount(classes, weights * right) / totals).clip(0, 1)
    counts = np.array([effective_count(right[m], blocks[m], weights[m], most) for m in members])
    eased = (counts * shares + 1) / (counts + 2)  # a perfect class still has a variance
    variance = (eased * (1 - eased) / counts) @ (reach * totals) ** 2
    # A block that holds several classes can be good or bad for all of them at once.
    excess = np.stack(
        [np.bincount(blocks, m * weights * (right - shares[classes])) for m in members]
    )
    variance *= max(1, np.square(excess.sum(0)).sum() / max(np.square(excess).sum(), 1e-300))
    least = min(_whole_blocks(blocks[in_class], weights[in_class]) for in_class in members)
    share = float(np.round(totals @ shares, 14))
    return of_share(share, max(least, (totals @ eased) * (1 - totals @ eased) / variance))


def _whole_blocks(blocks: np.ndarray, weights: np.ndarray) -> float:
    """The count if each block were one decision."""
    sizes = np.bincount(pd.factorize(blocks)[0], weights)
    return float(sizes.sum() ** 2 / (sizes @ sizes))
