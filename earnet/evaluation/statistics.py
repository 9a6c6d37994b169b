"""Paired comparisons of methods."""

import numpy as np
import pandas as pd
import scipy.stats


def paired_means(decisions: pd.DataFrame, column: str = "correct") -> pd.DataFrame:
    """A column a method and a row a subject; with only one subject, a row a fold."""
    unit = "subject" if decisions["subject"].nunique() > 1 else "fold"
    return decisions.groupby([unit, "method"], sort=False)[column].mean().unstack(sort=False)


def paired_t_test(a: pd.Series, b: pd.Series, comparisons: int = 1) -> float:
    """The two-sided p-value with Bonferroni's correction; NaN with fewer than two pairs."""
    differences = (a - b).dropna().to_numpy(float).round(12)
    if len(differences) < 2 or (np.ptp(differences) == 0 and differences.any()):
        return np.nan
    p = scipy.stats.ttest_1samp(differences, 0).pvalue if differences.any() else 1.0
    return min(1.0, comparisons * float(p))


def wilcoxon(a: pd.Series, b: pd.Series) -> float:
    """The two-sided p-value of the signed-rank test; NaN with fewer than two pairs."""
    differences = (a - b).dropna().to_numpy(float).round(12)  # so that equal differences tie
    if len(differences) < 2:
        return np.nan
    return float(scipy.stats.wilcoxon(differences).pvalue) if differences.any() else 1.0
