"""Which of a held-out person's windows calibrate, and which are tested."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from earnet.data.splits import Fold
from earnet.decoders.adapting import FEWEST_WINDOWS
from earnet.evaluation.comparison import Comparison
from earnet.support.errors import EarnetError, positive_grid

USUAL_BUDGETS = (0.0, 60.0, 120.0)  # seconds
MOST_BUDGETS = 20
MOST_SPENT = 2 / 3  # of a person's trials
SLACK = 0.01  # seconds


class Plan(NamedTuple):
    """Each index holds row numbers of the windows' table."""

    given: dict[float, pd.Index]  # to calibrate on, by budget in seconds
    later: pd.Index  # all that follow the largest budget, as the past of a decoder with memory
    tested: pd.Index  # those of them that are scored


def budgets_of(study: Comparison, setting: Any) -> tuple[float, ...]:
    """Give the budgets of `study.calibrate`, which begin with 0; none if nothing is to be tested.

    With None, they are the usual ones wherever the study allows them.
    """
    # Two minutes of a night hold one stage, and a decoder of speech can only be aligned.
    has_little_to_gain = study.data.spec.has_stages or study.data.spec.talkers
    if setting is False or setting == [] or (setting is None and has_little_to_gain):
        return ()
    is_usual = setting is None or setting is True
    asked = USUAL_BUDGETS if is_usual else positive_grid("study.calibrate", setting, or_zero=True)
    budgets = tuple(sorted({0.0, *asked}))
    if not (reason := _why_not(study, budgets)):
        return budgets
    if setting is None:
        return ()
    raise EarnetError(f"study.calibrate {reason}")


def _why_not(study: Comparison, budgets: Sequence[float]) -> str:
    if not study.split.tests_new_people:
        return "tests calibration on new people. Add split=leave_subject_out."
    if not study.data.ledger.extents:
        return "needs the signal, and not a table of features. Give data.path."
    if not 1 < len(budgets) <= MOST_BUDGETS:
        return f"takes 1 to {MOST_BUDGETS - 1} lengths above 0 s. Give a list such as [0,60,120]."
    table = study.data.windows.table
    plans = [plan for fold in study.folds("strict") for plan in plans_of(table, fold, budgets)]
    if not plans:
        return (
            "needs one trial of each class to calibrate on, and a later one to test on. Record "
            "every class at least twice for each person."
        )
    if max(len(plan.given[budgets[-1]]) for plan in plans) < FEWEST_WINDOWS:
        return (
            f"gives nobody the {FEWEST_WINDOWS} windows of {study.data.spec.duration:g} s that a "
            "calibration needs. Give more seconds, or longer recordings."
        )
    return ""


def plans_of(table: pd.DataFrame, fold: Fold, budgets: Sequence[float]) -> Iterator[Plan]:
    """Yield a plan for each of the fold's people who has enough left to be tested on."""
    for subject, held_out in table.loc[fold.test].groupby("subject", sort=False):
        rows = table[table["subject"] == subject]
        usable = rows[rows["class_index"] >= 0]
        streams = _streams(usable)
        given = {
            budget: pd.Index(np.concatenate([_first(s, budget / len(streams)) for s in streams]))
            for budget in budgets
        }
        later = _after(rows, given[max(budgets)])
        tested = later.intersection(usable.index).intersection(held_out.index)
        if (
            len(given[max(budgets)])
            and len(tested)
            and table.loc[tested, "label"].nunique() >= min(2, usable["label"].nunique())
        ):
            yield Plan(given, later, tested)


def _streams(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Give the rows of each class if every file holds one class, and otherwise all the rows."""
    if rows.groupby("recording")["label"].nunique().max() == 1:
        return [stream for _, stream in rows.groupby("label", sort=False)]
    return [rows]


def _first(stream: pd.DataFrame, seconds: float) -> np.ndarray:
    """Give the rows `(windows,)` that end within so many seconds, file after file."""
    files = stream["recording"]
    ends = stream["onset_s"] + stream["duration_s"]
    ends -= stream.groupby("recording")["onset_s"].transform("min")
    lengths = ends.groupby(files, sort=False).max()
    elapsed = ends + files.map(lengths.cumsum() - lengths)
    trials = pd.factorize(stream["trial"])[0]
    is_spare = trials < int(MOST_SPENT * (trials.max(initial=0) + 1))
    return stream.index[(elapsed <= seconds + SLACK) & is_spare].to_numpy()


def _after(rows: pd.DataFrame, given: pd.Index) -> pd.Index:
    """Give a person's rows that share no trial with the `given` ones, and begin after them.

    A trial, such as a file of one class, has a drift of its own that would give its class away.
    """
    used = rows.loc[given]
    ends = (used["onset_s"] + used["duration_s"]).groupby(used["recording"]).max()
    is_early = rows["onset_s"] < rows["recording"].map(ends).astype(float) - SLACK
    return rows.index[~is_early & ~rows["trial"].isin(used["trial"])]
