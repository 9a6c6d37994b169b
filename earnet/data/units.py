"""Which subjects, sessions, runs and files could give a tested window's target away."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from earnet.data.splits import Fold

LEVELS = ["subject", "session", "run", "recording"]  # each lies within the one before
NEW = -1  # in `known`: training saw nothing of this person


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
    """Three numbers for each window of the table.

    `known` is the subject or session whose commonest target a decoder could have learned.
    `alike` is the smallest unit that training saw, within which answers must beat shuffled ones.
    A known person's new session is such a unit too: a decoder's bias can suit it by luck.
    `block` is the unit of evidence: the trial, or a larger unit if each holds just one target.
    """
    subject, session, *_ = all_levels = list(levels(table, targets, folds))
    known = np.where(session.shared, session.units, np.where(subject.shared, subject.units, NEW))
    alike = np.where(subject.shared & session.mixed, session.units, known)
    for level in all_levels[2:]:
        alike = np.where(level.shared, level.units, alike)
    block = next(
        (level.units for level in all_levels if not level.mixed.any()), table["trial"].to_numpy()
    )
    return pd.DataFrame({"known": known, "alike": alike, "block": block}, table.index)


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
