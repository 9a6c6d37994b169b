"""Hypnograms that give a stage more often than once an epoch, as every second or every five."""

from pathlib import Path

import numpy as np
import pandas as pd

from earnet.support.errors import EarnetError, warn

STEPS = np.array([0.5, 1, 2, 3, 4, 5, 6, 10, 15, 20])  # seconds that programs write
UNTIMED = "is_untimed"  # a column that is true if the onsets follow from the rows' order alone
FEWEST_CHANGES = 3  # that must all lie on the epochs' edges, to show the step by themselves


def at_its_own_step(rows: pd.DataFrame, path: Path, epoch: float, lasts: float) -> pd.DataFrame:
    """For rows with no times of their own, which were taken for epochs.

    If they would far outlast the recording, its length and their runs tell their true step.
    """
    count = rows["onset_s"].max() / epoch + 1 if len(rows) else 0
    if not lasts or count * epoch < 1.4 * lasts + 2 * epoch or not (epoch > STEPS).any():
        return rows
    changes = rows["onset_s"][rows["text"].ne(rows["text"].shift())].to_numpy()[1:] / epoch
    misfit = {step: abs(np.log(count * step / lasts)) for step in STEPS[epoch > STEPS]}
    for step in sorted(misfit, key=misfit.__getitem__):
        is_on_edges = epoch % step == 0 and not (changes * step % epoch).any()
        is_shown = len(changes) >= FEWEST_CHANGES and step <= epoch / 5 and misfit[step] < 0.7
        if is_on_edges and (is_shown or misfit[step] < 0.05):
            warn(f"{path}: its length shows a stage every {step:g} s, and it was read so.")
            return rows.assign(onset_s=rows["onset_s"] * step / epoch, duration_s=float(step))
    step = min(misfit, key=misfit.__getitem__)
    if misfit[step] < (0.1 if step <= epoch / 5 else 0.01):
        raise EarnetError(
            f"{path} has {count:.0f} stages for {lasts:.0f} s, one every {step:g} s, and they do "
            f"not make epochs of {epoch:g} s. Set epoch: {step:g} in the card, or give it a column "
            "'onset'."
        )
    return rows


def merged_into_epochs(rows: pd.DataFrame, epoch: float) -> pd.DataFrame:
    """Rows at a shorter, regular step become a row for each run of one `label`."""
    onsets = rows["onset_s"].to_numpy()
    steps = np.diff(onsets)
    if len(steps) < 2 or not 0 < (step := float(np.median(steps))) < 0.6 * epoch:
        return rows
    is_new = rows["label"].ne(rows["label"].shift()).to_numpy() | np.r_[False, steps > 1.5 * step]
    firsts = np.flatnonzero(is_new)
    ends = onsets[np.r_[firsts[1:], len(rows)] - 1] + step
    return rows.iloc[firsts].assign(duration_s=ends - onsets[firsts])
