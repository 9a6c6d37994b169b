"""How far a score varies when both the targets and the answers follow a pattern in time.

Shift the targets circularly against the answers, and the score's variance is the sum over lags of
the two series' autocovariances multiplied (Bartlett 1935). That sum is taken here, and not the
shifts themselves: a shift of alternating classes gives them back, and would hide a real effect.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from earnet.tasks.task import Terms, unit_means
from earnet.tasks.within import strata_of

REACH = 1.5  # times the root of a stratum's blocks: the longest lag
MOST_ABSORBED = 0.7  # of the variance, by the effect that is fitted in each stratum


class Scatter(NamedTuple):
    error: float  # the score's standard error
    freedom: float  # its degrees of freedom


def serial_scatter(terms: Terms, rows: pd.DataFrame) -> Scatter:
    """The series has a value for each block, in order of time. Any effect is taken out first."""
    alike = rows["alike"].to_numpy()
    truth, answer = (x - unit_means(x, alike) for x in (terms.truth, terms.answer))
    blocks = pd.factorize(rows["block"])[0]
    firsts = np.unique(blocks, return_index=True)[1]
    targets, answers = (unit_means(x, blocks)[firsts] for x in (truth, answer))
    truths = targets * np.bincount(blocks)[:, None]
    strata = strata_of(rows)[firsts]
    members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    longest = int(min(REACH * (typical := len(firsts) / len(members)) ** 0.5, typical / 4))
    for places in members:
        fit = np.linalg.lstsq(targets[places], answers[places], rcond=1e-9)[0]
        answers[places] -= targets[places] @ fit
    of_truth, of_answers = (
        sum(_lagged_products(series[places], longest) for places in members)
        for series in (truths, answers)
    )
    shared = np.einsum("kcd,kcd->k", of_truth, of_answers)
    if not shared[0] > 1e-12 * np.square(truths).sum():
        return Scatter(0.0, np.inf)
    lags = np.arange(longest + 1)
    taper = np.where(lags > 0, 2, 1) * np.cos(np.pi / 2 * lags / (longest + 1)) ** 2
    pattern = np.einsum("kcd,kcd->k", of_truth, of_truth)
    width = float(taper @ pattern / pattern[0])  # 1 for targets in random order
    absorbed = min(MOST_ABSORBED, width / typical)
    if_unrelated = np.square((truths * answers).sum(1)).sum()
    variance = if_unrelated * max(0, taper @ shared / shared[0]) / (1 - absorbed)
    return Scatter(float(variance**0.5), max(1.0, len(firsts) / width))


def _lagged_products(series: np.ndarray, longest: int) -> np.ndarray:
    """Sum the products of `(steps, columns)` at each lag from 0, as `(lags, columns, columns)`."""
    return np.stack(
        [series[: max(0, len(series) - lag)].T @ series[lag:] for lag in range(longest + 1)]
    )
