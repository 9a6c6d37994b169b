"""Which subjects, sessions, runs and files could give a tested window's target away."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from earnet.data.splits import Fold

LEVELS = ["subject", "session", "run", "recording"]  # each lies within the one before
NEW = -1  # in `known`: training saw nothing of this person
EVERYONE = -1  # in `stratum`: people are the trials
UNEVEN_P = 0.01  # under which the targets count as differing between a session's runs


class Level(NamedTuple):
    """One of the `LEVELS`. Each array is `(windows,)`."""

    name: str
    units: np.ndarray  # each window's, numbered apart from those of the other levels
    shared: np.ndarray  # whether a fold that tests the window trains on others of its unit
    mixed: np.ndarray  # whether its unit holds more than one target


def levels(table: pd.DataFrame, targets: pd.Series, folds: Sequence[Fold]) -> Iterator[Level]:
    """From subjects down to files. `targets` is NaN for a window that has none."""
    for depth, name in enumerate(LEVELS):
        units = table.groupby(LEVELS[: depth + 1], sort=False).ngroup().to_numpy()
        shared = np.zeros(len(table), bool)
        for fold in folds:
            shared[fold.test] |= np.isin(units[fold.test], units[fold.train])
        mixed = targets.groupby(units).transform("nunique").to_numpy() > 1
        yield Level(name, units + depth * len(table), shared, mixed)


def evidence_units(table: pd.DataFrame, targets: pd.Series, folds: Sequence[Fold]) -> pd.DataFrame:
    """Four numbers for each window of the table.

    `stratum` is the unit within which a score is taken.
    `known` is the subject or session whose commonest target a decoder could have learned.
    `alike` is the smallest unit that training saw, within which answers must beat shuffled ones.
    A known person's new session is such a unit too: a decoder's bias can suit it by luck.
    `block` is the unit of evidence: the largest unit that holds one target, or else the trial.
    """
    subject, session, *_ = all_levels = list(levels(table, targets, folds))
    known = np.where(session.shared, session.units, np.where(subject.shared, subject.units, NEW))
    alike = np.where(subject.shared & session.mixed, session.units, known)
    for level in all_levels[2:]:
        alike = np.where(level.shared, level.units, alike)
    stratum = _strata(all_levels, targets)
    alike = pd.MultiIndex.from_arrays([alike, stratum]).factorize()[0]
    block = table["trial"].to_numpy() + len(LEVELS) * len(table)
    for level in reversed(all_levels):
        block = np.where(level.mixed, block, level.units)
    columns = {"stratum": stratum, "known": known, "alike": alike, "block": block}
    return pd.DataFrame(columns, table.index)


def _strata(all_levels: Sequence[Level], targets: pd.Series) -> np.ndarray:
    """Number each window's stratum, `(windows,)`: the smallest unit that mostly has mixed targets.

    Runs and files count only if the targets differ between them, since they may be very short.
    """
    is_labelled = targets.notna().to_numpy()
    strata = np.full(len(targets), EVERYONE)
    for level in all_levels:
        if level.mixed[is_labelled].mean() >= 0.5 and (
            level.name in LEVELS[:2]
            or _differ(targets[is_labelled], level.units[is_labelled], strata[is_labelled])
        ):
            strata = level.units
    return strata


def _differ(targets: pd.Series, units: np.ndarray, larger: np.ndarray) -> bool:
    """Test by chi-squared whether the targets differ between the units within each larger one.

    `units` and `larger` number the windows, and are `(windows,)`.
    """
    is_number = targets.dtype.kind == "f"
    values = targets.to_frame() if is_number else pd.get_dummies(targets, dtype=float)
    centred = values - values.groupby(larger).transform("mean")
    explained = np.square(centred.groupby(units).transform("mean").to_numpy()).sum()
    columns = max(1, values.shape[1] - 1)
    freedom = columns * (len(set(units)) - len(set(larger)))
    total = max(np.square(centred.to_numpy()).sum(), 1e-300)
    return freedom > 0 and chdtrc(freedom, columns * len(values) * explained / total) < UNEVEN_P


def confounded_level(
    table: pd.DataFrame, targets: pd.Series, folds: Sequence[Fold], tested: np.ndarray
) -> Level | None:
    """Give the largest unit that has one target, wherever a window is tested.

    `tested` holds those windows' positions in the table, `(tested windows,)`.
    A file or run of one class is a usual design, and counts only if training shares it.
    """
    for level in levels(table, targets, folds):
        counts = level.name in LEVELS[:2] or level.shared[tested].any()
        if counts and not level.mixed[tested].any():
            return level
    return None
