"""Paired comparisons of methods."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.stats

from earnet.tasks.evidence import t_test


def spread(values: pd.Series) -> pd.DataFrame:
    """The second level of the index as columns; rows and columns in their order of appearance."""
    rows, columns = (values.index.unique(level) for level in (0, 1))
    return values.unstack().reindex(index=rows, columns=columns)  # pandas 2 needs it to sort


def paired_means(decisions: pd.DataFrame, column: str = "correct") -> pd.DataFrame:
    """A column a method and a row a subject; with one subject, a recording, or else a block.

    Folds would not do: repeats and transfers test the same windows again.
    """
    units = [name for name in ("subject", "recording") if decisions[name].nunique() > 1]
    return spread(decisions.groupby([[*units, "trial"][0], "method"], sort=False)[column].mean())


def mean_interval(values: pd.Series) -> tuple[float, float, float]:
    """The mean, and Student's 95% interval of it; NaN with fewer than two values."""
    x = values.dropna().to_numpy(float)
    if len(x) < 2:
        return float(x[0]) if len(x) else np.nan, np.nan, np.nan
    margin = t_test(x).margin
    return float(x.mean()), float(x.mean() - margin), float(x.mean() + margin)


def holm(p_values: pd.Series) -> pd.Series:
    """Holm's correction for testing them all. NaN is no test, and stays."""
    ordered = p_values.dropna().sort_values(kind="stable")
    corrected = (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
    return corrected.reindex(p_values.index)


def paired_t_test(a: pd.Series, b: pd.Series, comparisons: int = 1) -> float:
    """Return the p-value of `t_test` for the pairs' differences, with Bonferroni's correction."""
    return float(np.minimum(1, comparisons * t_test((a - b).dropna().to_numpy(float)).p))


def wilcoxon(a: pd.Series, b: pd.Series) -> float:
    """Return the two-sided p-value of the signed-rank test, or NaN with fewer than two pairs.

    It is exact for up to 50 unequal pairs, or 13 if their differences tie. Beyond that, SciPy takes
    the normal approximation.
    """
    differences = (a - b).dropna().to_numpy(float).round(12)  # so that equal differences tie
    if len(differences) < 2:
        return np.nan
    unequal = differences[differences != 0]
    return float(scipy.stats.wilcoxon(unequal).pvalue) if len(unequal) > 1 else 1.0


class Omnibus(NamedTuple):
    name: str
    statistic: float
    p: float
    normality_p: float  # Shapiro-Wilk's, the least of the conditions'
    sphericity_p: float  # Mauchly's
    outliers: int = 0  # scores beyond their condition's boxplot whiskers


def repeated_measures(scores: pd.DataFrame) -> Omnibus | None:
    """Do the columns differ? By ANOVA if its assumptions hold, or else by ranks.

    The assumptions are no outlier in a boxplot, and normality and sphericity at 0.05.
    Rows are subjects. None if there are fewer than three, or a single column.
    """
    x = scores.dropna().to_numpy(float)
    n, k = x.shape
    if n < 3 or k < 2:
        return None
    residuals = x - x.mean(0) - x.mean(1, keepdims=True) + x.mean()
    normality = min(scipy.stats.shapiro(c).pvalue if np.ptp(c) > 1e-12 else 0.0 for c in x.T)
    sphericity = mauchly(x)
    low, high = np.percentile(x, [25, 75], axis=0)
    reach = 1.5 * (high - low) + 1e-12
    outliers = int(((x < low - reach) | (x > high + reach)).sum())
    if normality >= 0.05 and sphericity >= 0.05 and not outliers:
        f = n * x.mean(0).var(ddof=1) * (n - 1) * (k - 1) / (residuals**2).sum()
        p = scipy.stats.f.sf(f, k - 1, (n - 1) * (k - 1))
        return Omnibus("repeated-measures ANOVA", f, p, normality, sphericity)
    ranks = scipy.stats.rankdata(x.round(12), axis=1) - (k + 1) / 2
    chi2 = (k - 1) * (ranks.sum(0) ** 2).sum() / max((ranks**2).sum(), 1e-12)
    p = scipy.stats.chi2.sf(chi2, k - 1)
    return Omnibus("Friedman's test", chi2, p, normality, sphericity, outliers)


def mauchly(x: np.ndarray) -> float:
    """Give Mauchly's p-value for scores `(subjects, conditions)`; NaN with too few rows.

    It tests that all differences between columns have equal variances.
    """
    n, d = len(x), x.shape[1] - 1
    if n <= d:
        return np.nan
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(scipy.linalg.helmert(d + 1) @ x.T)))
    if variances.min() < 1e-18:
        return 0.0
    chi2 = -(n - 1 - (2 * d**2 + d + 2) / (6 * d)) * np.log(variances / variances.mean()).sum()
    return float(scipy.stats.chi2.sf(chi2, d * (d + 1) / 2 - 1)) if d > 1 else 1.0
