"""Signs that a recording's markers were misread, which show in the trials that they give."""

import numpy as np
import pandas as pd

from earnet.io.labels.columns import SHORTEST_TRIAL

FEWEST_TRIALS = 4  # from which their spacing says something
LONGEST_RESPONSE = 3.0  # seconds. Windows up to this long may overlap, as evoked responses do
CURE = "Check the unit of their times and durations, and the card's window"


def why_misread(trials: pd.DataFrame, lasts: float, start: float | None) -> str:
    """Say what is wrong with a recording's trials; nothing if they could be an experiment's.

    Args:
        trials: `onset_s`, `duration_s` and `label`, in order of time.
        lasts: the recording's seconds.
        start: the seconds from a marker to its window; None if trials last as their markers do.
    """
    if (count := len(trials)) < FEWEST_TRIALS:
        return ""
    onsets = trials["onset_s"].to_numpy() - (start or 0)
    durations = trials["duration_s"].to_numpy()
    gaps = np.diff(onsets)
    changes = trials["label"].to_numpy()[1:] != trials["label"].to_numpy()[:-1]
    is_inside = (onsets >= 0) & (onsets < lasts)
    is_covered = gaps < durations[:-1] / 2
    are_long = start is None or np.median(durations) > LONGEST_RESPONSE
    is_double = gaps < np.minimum(2 * SHORTEST_TRIAL, np.quantile(gaps, 0.75) / 4)
    cure = CURE
    if is_inside.mean() < 0.2:
        fault = f"{count - is_inside.sum()} of its {count} trials lie outside its {lasts:.0f} s"
    elif np.median(onsets) < 0.02 * lasts and np.median(gaps) < SHORTEST_TRIAL:
        fault = f"half of its {count} trials pile up in its first {np.median(onsets):.2g} s"
    elif (onsets + durations > lasts + SHORTEST_TRIAL)[is_inside].mean() > 0.5:
        fault = f"most of its trials last {np.median(durations):g} s, and outlast the recording"
    elif is_double.mean() > 0.4:
        fault = f"{is_double.sum()} of its {count} trials begin together with another"
        cure = "Give each event one marker in labels, from one source"
    elif are_long and changes.any() and is_covered[changes].mean() > 0.8:
        lengths = f"last {np.median(durations):g} s and are {np.median(gaps):.3g} s apart"
        fault = f"its trials {lengths}, so those of different classes overlap"
    else:
        return ""
    return f"Its markers seem misread: {fault}. {cure}."
