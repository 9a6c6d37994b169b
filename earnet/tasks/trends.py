"""Slow trends, which a drifting target shares with any drifting signal."""

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

HIGHEST_DEGREE, TRIALS_A_DEGREE, FEWEST_TRIALS = 3, 6, 3


def without_trends(values: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    """Subtract from `(decisions, columns)` a smooth curve through each session and its recordings.

    Sessions of few trials share one curve for their subject. Rows with no times stay as they are.
    """
    if "onset_s" not in rows:
        return values
    residuals = values.copy()
    sessions = rows.groupby(["subject", "session"], sort=False)
    is_short = sessions["trial"].transform("nunique").lt(FEWEST_TRIALS).groupby(rows["subject"])
    periods = sessions.ngroup().mask(is_short.transform("any"), -1)
    for places in rows.groupby(["subject", periods]).indices.values():
        period = rows.iloc[places]
        if (count := period["trial"].nunique()) < FEWEST_TRIALS:
            continue
        degree = int(np.clip(count // TRIALS_A_DEGREE, 1, HIGHEST_DEGREE))
        curves = [_curves(period["window"].rank(method="dense", pct=True), degree)]
        if 1 < period["recording"].nunique() <= count / FEWEST_TRIALS:
            within = period.groupby("recording")["window"].rank(method="dense", pct=True)
            curves.append(_curves(within, degree))
        design = np.hstack(curves)
        residuals[places] -= design @ np.linalg.lstsq(design, values[places], rcond=1e-9)[0]
    return residuals


def independent_count(pairs: np.ndarray, rows: pd.DataFrame) -> float:
    """Say how many independent pairs two series, `(decisions, 2)`, are worth (Bartlett 1935).

    They are worth fewer when both change slowly.
    """
    if "onset_s" not in rows:
        return np.inf
    first = np.unique(rows["window"].to_numpy(), return_index=True)[1]
    pairs = pairs[first]
    subjects = pd.factorize(rows["subject"])[0][first]
    power = np.square(pairs).sum(0).clip(min=1e-300)
    inflation = 1.0
    for lag in range(1, len(pairs) // 2):
        same = subjects[lag:] == subjects[:-lag]
        alike = (pairs[lag:] * pairs[:-lag])[same].sum(0) / power
        if alike.prod() <= 0:
            break
        inflation += 2 * float(alike.prod())
    return len(pairs) / inflation


def _curves(places: pd.Series, degree: int) -> np.ndarray:
    """Give centred Legendre polynomials, `(decisions, degree)`, at places from 0 to 1."""
    curves = legvander(2 * places.to_numpy() - 1, degree)[:, 1:]
    return curves - curves.mean(0)
