"""The information transfer rate (ITR) of a brain-computer interface."""

import math

import numpy as np
import pandas as pd

from earnet.data.spec import Spec


def mean_itr(decisions: pd.DataFrame, spec: Spec) -> float:
    """Average the subjects' rates, as Kwak & Lee do. A decision's time counts from its cue."""
    correct, times, subject = (
        decisions[name].to_numpy() for name in ("correct", "used_s", "subject")
    )
    n_classes = len(spec.classes)
    masks = [subject == name for name in set(subject)]
    rates = [itr(correct[mask].mean(), n_classes, spec.wait + times[mask].mean()) for mask in masks]
    return float(np.mean(sorted(rates)))


def itr(accuracy: float, n_classes: int, seconds: float) -> float:
    """Wolpaw's information transfer rate in bits a minute; 0 at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return 60 * bits / seconds
