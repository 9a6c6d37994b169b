"""Hold a fold's tested recordings against its training data, as `predict` would."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.ledger import left_out
from earnet.data.quality.faults import MISSING, by_electrode, fatal
from earnet.data.quality.profile import Profile
from earnet.data.quality.watch import LEVEL
from earnet.data.splits import Fold
from earnet.data.windows import Windows


class Screened(NamedTuple):
    windows: Windows  # all of the study's, without the electrodes that the profile refuses
    kept: np.ndarray  # (windows,), a mask of those that get a decision
    trust: np.ndarray  # (windows,), in each one's confidence
    left_out: pd.DataFrame | None  # of the held-out windows, as in the ledger


def screen(data: StudyData, fold: Fold, profile: Profile | None) -> Screened:
    """Only the ear is judged, so that all methods are scored on the same windows."""
    table = data.windows.table
    kept = np.ones(len(data.windows), bool)
    trust = np.ones(len(table))
    if profile is None or not len(fold.test):
        return Screened(data.windows, kept, trust, None)
    rows = np.flatnonzero(table["recording"].isin(table["recording"].iloc[fold.test].unique()))
    electrodes = data.spec.montage.electrodes
    watched = data.ledger.watched(table.iloc[rows])[:, : len(electrodes)]
    judgement = profile.for_electrodes(electrodes).judge(watched)
    refusals = {}
    trust[rows] = judgement.window_trust
    for place in np.flatnonzero((judgement.faults > 0).any(1)).tolist():
        dead = dict.fromkeys(np.flatnonzero(np.isnan(watched[place, :, LEVEL])).tolist(), MISSING)
        refused = by_electrode(judgement.faults[place], data.spec)
        refusals[rows[place]] = fatal(dead | refused, data.spec), refused
    if not refusals:
        return Screened(data.windows, kept, trust, None)
    kept[[row for row, (fault, _) in refusals.items() if fault]] = False
    new = data.without_electrodes(
        {row: [*faults] for row, (_, faults) in refusals.items() if kept[row]}
    )
    signals = [new.get(row, signal) for row, signal in enumerate(data.windows.signals)]
    tested = np.intersect1d(fold.test, [*refusals])
    entries = left_out(table.iloc[tested], electrodes, [refusals[row] for row in tested])
    return Screened(
        replace(data.windows, signals=signals), kept, trust, entries if len(entries) else None
    )
