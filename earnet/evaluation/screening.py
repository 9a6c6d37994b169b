"""Hold a fold's tested recordings against its training data, as `predict` would."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from earnet.data.datamodule import StudyData
from earnet.data.ledger import left_out
from earnet.data.quality.bounds import Bounds
from earnet.data.quality.faults import MISSING, by_electrode, fatal
from earnet.data.quality.profile import Profile
from earnet.data.quality.watch import LEVEL
from earnet.data.splits import Fold
from earnet.data.windows import Windows


class Screened(NamedTuple):
    windows: Windows  # all of the study's, less refused electrodes, and at the level of training
    unscaled: Windows  # the same at their own level, for a decoder that adapts
    kept: np.ndarray  # (windows,), a mask of those that get a decision
    trust: np.ndarray  # (windows,), in each one's confidence
    left_out: pd.DataFrame | None  # of the held-out windows, as in the ledger


def screen(data: StudyData, fold: Fold, profile: Profile | None) -> Screened:
    """Only the ear is judged, so that all methods are scored on the same windows."""
    table = data.windows.table
    kept = np.ones(len(table), bool)
    trust, gains = np.ones((2, len(table)))
    if profile is None or not len(fold.test):
        return Screened(data.windows, data.windows, kept, trust, None)
    tested = np.flatnonzero(table["recording"].isin(table["recording"].iloc[fold.test].unique()))
    electrodes = data.spec.montage.electrodes
    rates = data.ledger.rates(table.iloc[tested])
    refusals = {}
    for rate in np.unique(rates):
        rows = tested[rates == rate]
        watched = data.ledger.watched(table.iloc[rows])[:, : len(electrodes)]
        judgement = Bounds(profile, electrodes, rate, data.spec.band).judge(watched)
        trust[rows], gains[rows] = judgement.window_trust, judgement.gain
        for place in np.flatnonzero((judgement.faults > 0).any(1)).tolist():
            dead = np.flatnonzero(np.isnan(watched[place, :, LEVEL])).tolist()
            refused = by_electrode(judgement.faults[place], data.spec)
            refusals[rows[place]] = (
                fatal(dict.fromkeys(dead, MISSING) | refused, data.spec),
                refused,
            )
    kept[[row for row, (fault, _) in refusals.items() if fault]] = False
    without = {row: tuple(faults) for row, (_, faults) in refusals.items() if kept[row]}
    unscaled = _with(data.windows, data.changed({row: (d, 1.0) for row, d in without.items()}))
    scaled = np.flatnonzero(kept & (gains != 1)).tolist()
    windows = _with(unscaled, data.changed({r: (without.get(r, ()), gains[r]) for r in scaled}))
    lost = np.intersect1d(fold.test, [*refusals]).astype(int)
    entries = left_out(table.iloc[lost], electrodes, [refusals[row] for row in lost])
    return Screened(windows, unscaled, kept, trust, entries if len(entries) else None)


def _with(windows: Windows, new: Mapping[int, Tensor]) -> Windows:
    if not new:
        return windows
    return replace(windows, signals=[new.get(row, x) for row, x in enumerate(windows.signals)])
