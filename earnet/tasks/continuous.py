"""Estimating a number for each window, judged by Pearson's correlation within subjects."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from earnet.data.spec import TARGET
from earnet.data.units import EVERYONE
from earnet.tasks.classes import FEWEST_WINDOWS
from earnet.tasks.task import Metric, Task, Terms, Uncertainty, unit_means
from earnet.tasks.trends import independent_count, without_trends

ALMOST_ONE = 1 - 1e-9


class Correlation(Metric):
    """Both sides lose their mean in each stratum, and in each unit that training knew.

    Knowing the subject or the session therefore earns nothing. What slow trends explain counts as
    chance, since any drift of the signal would follow a drifting target.
    """

    name = "correlation"
    title = "Correlation"
    sentence = "has a correlation of {score} with the target over {decisions}"
    lowest = -1.0

    def terms(self, rows: pd.DataFrame) -> Terms:
        y, x = self._standardised(rows).T
        r = float(np.mean(x * y).clip(-1, 1))
        weight = np.full(len(rows), 1 / len(rows))
        influence = x * y - r * (x**2 + y**2) / 2
        credit = r + influence - influence.mean()
        return Terms(r, weight, credit, (weight * y)[:, None], x[:, None])

    def best_guess(self, terms: Terms, units: np.ndarray) -> np.ndarray:
        """Answer with zeros, `(decisions, 1)`, since each unit has lost its mean."""
        return np.zeros_like(terms.answer)

    def advantage(self, rows: pd.DataFrame, terms: Terms) -> np.ndarray:
        """Give each decision's part, `(decisions,)`. What slow trends explain is also chance."""
        quick = terms.weight * without_trends(self._standardised(rows), rows).prod(1)
        return min(super().advantage(rows, terms), quick, key=lambda parts: parts.sum().round(12))

    def detrended(self, rows: pd.DataFrame) -> float:
        """The correlation of what is left without slow trends; 0 if nothing is."""
        y, x = without_trends(self._standardised(rows), rows).T
        return float(x @ y / max(np.sqrt((x @ x) * (y @ y)), 1e-6 * len(rows)))

    def uncertainty(self, rows: pd.DataFrame) -> Uncertainty:
        """Fisher's z, with the jackknife over blocks, and never surer than their number allows."""
        both = self._standardised(rows)
        blocks = pd.factorize(rows["block"])[0]
        y, x = both.T
        count = blocks.max() + 1
        agreement = np.square(unit_means(both, blocks)).mean(0).prod()
        n_windows = rows["window"].nunique()
        worth = n_windows / (1 + (n_windows / count - 1) * agreement)
        worth = min(worth, independent_count(without_trends(both, rows), rows))
        freedom = min(worth - len(np.unique(self._units(rows))) - 2, np.inf if count > 2 else 0)
        if freedom < 1 or not (x.any() and y.any()):
            return Uncertainty(-1.0, 1.0, lambda chance: 1.0)
        xy, xx, yy = (
            products.sum() - np.bincount(blocks, products) for products in (x * y, x * x, y * y)
        )
        without = _fisher(xy / np.sqrt((xx * yy).clip(min=1e-12)))
        error = np.sqrt(max((count - 1) * without.var(), 1 / freedom))
        z = _fisher(np.mean(x * y))
        low, high = np.tanh(z + error * stdtrit(count - 1, [0.025, 0.975])).tolist()
        return Uncertainty(low, high, lambda r: float(stdtr(count - 1, (_fisher(r) - z) / error)))

    def _standardised(self, rows: pd.DataFrame) -> np.ndarray:
        """`(decisions, 2)`: targets and estimates. A side that is constant for a subject is 0."""
        both = np.column_stack([rows[name].to_numpy(float) for name in ("label", "predicted")])
        centred = both - unit_means(both, self._units(rows))
        people = np.where(rows["stratum"] == EVERYONE, -1, pd.factorize(rows["subject"])[0])
        spread = np.sqrt(unit_means(centred**2, people))
        return centred / np.where(spread > 1e-9 * np.abs(both).max(0), spread, np.inf)

    def _units(self, rows: pd.DataFrame) -> np.ndarray:
        stratum, known = (pd.factorize(rows[name])[0] for name in ("stratum", "known"))
        return stratum * len(rows) + known


class Continuous(Task):
    name = "continuous"
    target = TARGET
    noun = "target"

    def can_train(self, rows: pd.DataFrame) -> bool:
        return rows[TARGET].count() >= FEWEST_WINDOWS and rows[TARGET].nunique() > 1

    def predicted(self, scores: np.ndarray) -> np.ndarray:
        """Take the estimates, `(windows,)`, from `(windows, 1)`."""
        return scores[:, 0]

    def columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Give the column `estimate`, `(windows,)`, from `(windows, 1)`."""
        return {"estimate": scores[:, 0]}

    def metric(self, rows: pd.DataFrame) -> Metric:
        return Correlation()

    def describe(self, rows: pd.DataFrame) -> dict[str, Any]:
        rmse = float(np.sqrt(np.mean((rows["predicted"] - rows["label"]) ** 2)))
        r = Correlation().terms(rows).score if rows["label"].nunique() > 1 else np.nan
        figures = {"correlation": r, "rmse": rmse}
        return figures | {"detrended_correlation": Correlation().detrended(rows)}


def _fisher(r: Any) -> Any:
    return np.arctanh(np.clip(r, -ALMOST_ONE, ALMOST_ONE))
