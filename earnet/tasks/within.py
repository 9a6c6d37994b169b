"""Take a score within each stratum, such as a person's session, and average those scores.

A stratum's favourite class then earns nothing. `earnet.data.units` chooses the strata.
"""

import numpy as np
import pandas as pd


def strata_of(rows: pd.DataFrame) -> np.ndarray:
    """Number the decisions' strata from 0, `(decisions,)`.

    They are all one if the rows name none, or if no stratum holds two targets.
    """
    if "stratum" in rows:
        strata = pd.factorize(rows["stratum"])[0]
        labels = pd.factorize(rows["label"])[0]
        if len(np.unique(strata * len(rows) + labels)) > strata.max() + 1:
            return strata
    return np.zeros(len(rows), int)


def class_counts(rows: pd.DataFrame) -> np.ndarray:
    """Count the decisions, `(strata, classes)`."""
    strata, labels = strata_of(rows), pd.factorize(rows["label"])[0]
    counts = np.zeros((strata.max() + 1, labels.max() + 1))
    np.add.at(counts, (strata, labels), 1)
    return counts


def even_weights(rows: pd.DataFrame) -> np.ndarray:
    """Give weights `(decisions,)`, summing to 1, by which a stratum's classes count the same.

    So do all people. A person's strata count by their windows times their Gini impurity, which for
    two classes is Mantel and Haenszel's weight. A stratum of one class thus has none.
    """
    strata, labels = strata_of(rows), pd.factorize(rows["label"])[0]
    people = pd.factorize(rows["subject"])[0] if "subject" in rows else 0 * strata
    counts = class_counts(rows)
    sizes = counts.sum(1)
    # In a stratum of several people, each is one trial.
    weights = 1 / np.bincount(people)[people]
    cells = strata * counts.shape[1] + labels
    weights /= np.bincount(cells, weights)[cells] * np.count_nonzero(counts, axis=1)[strata]
    if len(counts) > 1:
        worth = sizes - np.square(counts).sum(1) / sizes
        owners = people[np.unique(strata, return_index=True)[1]]
        weights *= (worth / np.bincount(owners, worth)[owners].clip(min=1e-300))[strata]
    return weights / weights.sum()
