"""Named ways to divide a table of windows into folds. None of them divides a trial."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd

from earnet.support.errors import EarnetError, one_of, positive, whole_number

AUTO = "auto"


@dataclass(frozen=True)
class Fold:
    name: str
    train: np.ndarray  # (windows,), index values of the table
    test: np.ndarray

    @classmethod
    def untested(cls, name: str, rows: pd.DataFrame) -> "Fold":
        """One that trains on all these rows, as for a checkpoint."""
        return cls(name, rows.index.to_numpy(), rows.index[:0].to_numpy())


@dataclass(frozen=True)
class Split:
    name: str
    folds: int = 5
    test_share: float = 0.15
    seed: int = 0
    strata: str = "label"  # the column that k-fold splits stratify by

    def __post_init__(self) -> None:
        one_of("split", self.name, [*SPLITS, AUTO])
        whole_number("split.folds", self.folds, minimum=2)
        positive("split.test_share", self.test_share, at_most=0.9)

    def for_people(self, count: int) -> "Split":
        """Settle `auto`, which holds out people if there are several."""
        name = "leave_subject_out" if count > 1 else "pooled_kfold"
        return replace(self, name=name) if self.name == AUTO else self

    @property
    def checkpoints_by_subject(self) -> bool:
        return self.name == "subject_transfer" or not self.spans_subjects

    @property
    def spans_subjects(self) -> bool:
        return self.name == "pooled_kfold" or self.tests_new_people

    @property
    def tests_new_people(self) -> bool:
        return self.name in ("leave_subject_out", "leave_dataset_out", "subject_transfer")

    @property
    def is_kfold(self) -> bool:
        return self.name in ("trial_kfold", "pooled_kfold")

    @property
    def is_transfer(self) -> bool:
        return self.name in ("session_transfer", "subject_transfer")

    @property
    def unit(self) -> list[str]:
        """The columns that name what a fold holds out."""
        if self.is_kfold:
            return ["trial"]
        if self.spans_subjects:
            return ["subject"]
        return SESSION if "session" in self.name else [*SESSION, "run"]

    def planned(self, table: pd.DataFrame) -> Iterator[Fold]:
        """Every fold that has windows to test, whether or not it can be trained."""
        return (fold for fold in SPLITS[self.name](table, self) if len(fold.test))

    def divide(self, table: pd.DataFrame, can_train: Callable[[pd.DataFrame], bool]) -> list[Fold]:
        """The folds whose training rows `can_train` accepts."""

        def usable(name: str) -> Iterator[Fold]:
            for fold in replace(self, name=name).planned(table):
                if len(fold.train) and can_train(table.loc[fold.train]):
                    yield fold

        if self.is_kfold and self.folds > max(len(table), Split.folds):
            raise EarnetError(
                f"split.folds={self.folds} is more than the {len(table)} windows. Lower it."
            )
        if folds := list(usable(self.name)):
            return folds
        counts = ", ".join(
            f"{len(table.drop_duplicates(keys))} {keys[-1]}(s)"
            for keys in (["subject"], SESSION, [*SESSION, "run"], ["trial"])
        )
        others = [
            f"{name} ({QUESTIONS[name]})"
            for name in QUESTIONS
            if (fold := next(usable(name), None)) and _is_fair(table, fold)
        ]
        raise EarnetError(
            f"split={self.name} leaves nothing to train or test on in {counts}. "
            + "It needs several data sets, as in data.path=[a,b]. "
            * (self.name == "leave_dataset_out")
            + (
                f"Splits that would work: {', '.join(others)}. Each asks another question: does "
                "it work on what stands in brackets? If that is not yours, add recordings."
                if others
                else "Add recordings, with each class in at least two."
            )
        )


SESSION = ["subject", "session"]
DATASET = "dataset"  # a column that a table has if its study joins several data sets
BUNDLE = "bundle"  # a column that, where a table has it, numbers the trials that stay together
MOST_GROUPS = 8
# What each split tests on. pooled_kfold is never advised: it can pass a person off as a state.
QUESTIONS = {
    "trial_kfold": "other trials of the same session",
    "holdout": "the same person's later data",
    "leave_run_out": "another run of the same person",
    "leave_session_out": "another session of the same person",
    "session_transfer": "another session, after training on just one",
    "leave_subject_out": "a new person",
    "leave_dataset_out": "another data set",
    "subject_transfer": "a new person, after training on just one",
}


def _is_fair(table: pd.DataFrame, fold: Fold) -> bool:
    """Not if a tested class was never trained, or a file that gives its class away is divided."""
    train, test = table.loc[fold.train], table.loc[fold.test]
    if set(test["label"]) - {""} - set(train["label"]):
        return False
    if "recording" not in table:
        return True
    divided = table[table["recording"].isin(set(train["recording"]) & set(test["recording"]))]
    return divided.empty or divided.groupby("recording")["label"].nunique().max() > 1


def validation_groups(rows: pd.DataFrame, unit: list[str] | None = None) -> np.ndarray:
    """Give each window's group for tuning within training data, `(windows,)`.

    The groups are the largest units that leave each class in two. `unit` is tried first. Failing
    subjects, runs and trials, they are the thirds of each trial.
    """
    for keys in (unit or ["subject"], ["subject"], [*SESSION, "run"], [_smallest_unit(rows)]):
        groups = rows.groupby(keys, sort=False).ngroup() % MOST_GROUPS
        spread = groups.groupby(rows["label"].replace("", None)).nunique()
        if spread.min() > 1 or (spread > 1).sum() > 2:  # among many classes, one may be rare
            return groups.to_numpy()
    trials = rows.groupby("trial")
    return (3 * trials.cumcount() // trials["trial"].transform("size")).to_numpy()


def _smallest_unit(rows: pd.DataFrame) -> str:
    return BUNDLE if BUNDLE in rows else "trial"


def _fold(name: str, rows: pd.DataFrame, held: np.ndarray | pd.Series) -> Fold:
    """Give the fold that tests the rows of a mask `(windows,)`, and trains on the rest."""
    return Fold(name, rows.index[~held].to_numpy(), rows.index[held].to_numpy())


def _kfold(rows: pd.DataFrame, split: Split, prefix: str) -> Iterator[Fold]:
    """Trials are shuffled, sorted by target and dealt out, so that folds are stratified."""
    trials = rows.drop_duplicates(unit := _smallest_unit(rows))
    order = np.random.default_rng(split.seed % 2**64).permutation(len(trials))
    dealt = trials.iloc[order].sort_values(split.strata, kind="stable")[unit]
    for k in range(split.folds):
        yield _fold(f"{prefix}fold {k + 1}", rows, rows[unit].isin(dealt.iloc[k :: split.folds]))


def _trial_kfold(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    for (_, session), rows in table.groupby(SESSION, sort=False):
        yield from _kfold(rows, split, f"session {session} ")


def _pooled_kfold(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    yield from _kfold(table, split, "")


def _holdout(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    """The end of each subject's data, cut between runs where there are several."""
    for _, rows in table.groupby("subject", sort=False):
        unit = rows.groupby(["session", "run"], sort=False).ngroup()
        if unit.max() == 0:
            unit = rows.groupby("trial").ngroup()
        n_held = min(max(1, round(split.test_share * unit.nunique())), unit.max())
        yield _fold("holdout", rows, unit > unit.max() - n_held)


def _leave_run_out(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    for _, rows in table.groupby("subject", sort=False):
        for (session, run), held in rows.groupby(["session", "run"], sort=False):
            yield _fold(f"session {session} run {run}", rows, rows.index.isin(held.index))


def _leave_session_out(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    for _, rows in table.groupby("subject", sort=False):
        for session in rows["session"].unique():
            yield _fold(f"session {session}", rows, rows["session"] == session)


def _leave_subject_out(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    for subject in table["subject"].unique():
        yield _fold(f"subject {subject}", table, table["subject"] == subject)


def _leave_dataset_out(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    for name in table[DATASET].unique() if DATASET in table else []:
        yield _fold(f"dataset {name}", table, table[DATASET] == name)


def transfers(rows: pd.DataFrame, column: str) -> Iterator[Fold]:
    """From each value of a column to each other value."""
    groups = {name: group.index.to_numpy() for name, group in rows.groupby(column, sort=False)}
    for source, target in permutations(groups, 2):
        yield Fold(f"{column} {source} to {target}", groups[source], groups[target])


def _session_transfer(table: pd.DataFrame, split: Split) -> Iterator[Fold]:
    for _, rows in table.groupby("subject", sort=False):
        yield from transfers(rows, "session")


SPLITS: dict[str, Callable[[pd.DataFrame, Split], Iterator[Fold]]] = {
    "trial_kfold": _trial_kfold,
    "holdout": _holdout,
    "leave_run_out": _leave_run_out,
    "leave_session_out": _leave_session_out,
    "session_transfer": _session_transfer,
    "pooled_kfold": _pooled_kfold,
    "leave_subject_out": _leave_subject_out,
    "leave_dataset_out": _leave_dataset_out,
    "subject_transfer": lambda table, split: transfers(table, "subject"),
}
