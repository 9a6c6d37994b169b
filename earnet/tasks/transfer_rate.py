"""The information transfer rate (ITR) of a brain-computer interface."""

import math

import numpy as np
import pandas as pd


def mean_itr(decisions: pd.DataFrame, seconds: str, n_classes: int) -> float:
    """Worked out for each subject and then averaged, as Kwak & Lee do."""
    correct, times, subject = (
        decisions[name].to_numpy() for name in ("correct", seconds, "subject")
    )
    masks = [subject == name for name in set(subject)]
    return float(
        np.mean(sorted(itr(correct[mask].mean(), n_classes, times[mask].mean()) for mask in masks))
    )


def itr(accuracy: float, n_classes: int, seconds: float) -> float:
    """Wolpaw's information transfer rate in bits a minute; 0 at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return 60 * bits / seconds
