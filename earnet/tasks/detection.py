"""Finding one of two classes, however rare, judged by the area under the ROC curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # each part loads at its first use, which speeds up the start

from earnet.support.errors import EarnetError
from earnet.tasks.classes import Classes
from earnet.tasks.shares import of_class_shares
from earnet.tasks.task import Metric, Terms, Uncertainty, unit_means
from earnet.tasks.within import even_weights, strata_of

RANK_WORTH = 3  # a rank has a third of the variance of a right-or-wrong answer


class Auc(Metric):
    """The chance that a window of the second class outranks one of the first, in its stratum."""

    name = "auc"
    title = "AUC"
    sentence = "has an AUC of {score} over {decisions}"

    def __init__(self, classes: Sequence[str]) -> None:
        self.first, self.second = classes

    def terms(self, rows: pd.DataFrame) -> Terms:
        """Each window is credited by its placement among the other class (DeLong et al. 1988)."""
        is_second = (rows["label"] == self.second).to_numpy()
        weight = even_weights(rows)
        if is_second.all() or not is_second.any():
            nothing = np.zeros((len(rows), 1))
            return Terms(np.nan, weight, nothing[:, 0], nothing, nothing)
        margins = self._margins(rows)
        strata = strata_of(rows)
        ranks, sizes = _ranks_within(margins, strata)
        ranks_in_class, class_sizes = _ranks_within(margins, 2 * strata + is_second)
        placements = (ranks - ranks_in_class) / (sizes - class_sizes).clip(min=1)
        placements = np.where(is_second, placements, 1 - placements)
        score = float(np.round(weight @ placements, 14))
        truth = np.where(is_second, 2, -2) * weight
        answer = (ranks - 0.5) / sizes
        return Terms(score, weight, 2 * placements - score, truth[:, None], answer[:, None])

    def best_guess(self, terms: Terms, units: np.ndarray) -> np.ndarray:
        """Rank the decisions by their unit's share of the second class, as `(decisions, 1)`."""
        shares = unit_means((terms.truth > 0).astype(float), units)
        return (scipy.stats.rankdata(shares, axis=0) - 0.5) / len(shares)

    def uncertainty(self, rows: pd.DataFrame) -> Uncertainty:
        terms = self.terms(rows)
        placements = ((terms.credit + terms.score) / 2).clip(0, 1)
        return of_class_shares(placements, terms.weight, rows, 2, RANK_WORTH)

    def _margins(self, rows: pd.DataFrame) -> np.ndarray:
        """Give the second class's score less the first's, `(decisions,)`.

        A method that gives no scores is ranked by its answers.
        """
        answers = rows["predicted"] == self.second
        names = (self.first, self.second)
        if f"score_{self.second}" not in rows:
            return answers.to_numpy(float)
        first, second = (rows[f"score_{name}"].to_numpy(float) for name in names)
        return np.where(np.isnan(second), answers, second - first)


class Detection(Classes):
    name = "detection"

    def __init__(self, classes: Sequence[str]) -> None:
        if len(classes) != 2:
            raise EarnetError(
                f"task=detection needs two classes, and labels has {len(classes)}. Map the markers "
                "to two classes, or set task=classes."
            )
        super().__init__(classes)

    def metric(self, rows: pd.DataFrame) -> Metric:
        return Auc(self.classes)

    def describe(self, rows: pd.DataFrame) -> dict[str, Any]:
        return super().describe(rows) | {"auc": Auc(self.classes).terms(rows).score}


def _ranks_within(values: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each value's rank in its group, and that group's size. All are `(decisions,)`."""
    sizes = np.bincount(groups)
    ranks = scipy.stats.rankdata(groups * len(values) + scipy.stats.rankdata(values, "dense"))
    return ranks - (sizes.cumsum() - sizes)[groups], sizes[groups]
