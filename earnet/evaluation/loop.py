"""The fold loop."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from earnet.data.splits import Fold
from earnet.evaluation.comparison import Comparison
from earnet.evaluation.fitting import fits_at_once, with_each_fit
from earnet.evaluation.fold_run import FoldRun, Outcome
from earnet.evaluation.results import LEFT_OUT, Results
from earnet.support.console import progress
from earnet.support.errors import EarnetError, one_of

DESCRIPTION = ["subject", "session", "run", "recording", "trial", "onset_s", "duration_s"]
FOLD_COLUMNS = ["fold", "fold_number"]  # added to details; subjects' folds can share a name


class FoldStore(Protocol):
    def load(self, fold: Fold, protocol: str) -> Outcome | None: ...

    def save(self, fold: Fold, protocol: str, outcome: Outcome) -> None: ...


def evaluate(
    experiment: Comparison,
    protocol: str,
    *,
    folds: Sequence[Fold] | None = None,
    beside: Results | None = None,
    finished: FoldStore | None = None,
    only: Collection[str] | None = None,
) -> Results:
    """Fit and test the methods on each fold.

    Args:
        folds: by default those of the experiment's split.
        beside: the strict results, for the paper's protocol.
        finished: keeps each fold, and gives back those of an earlier attempt.
        only: the methods to score, without the study's details; by default all.
    """
    table = experiment.data.windows.table
    planned = experiment.stratified_split.planned(table) if folds is None else []
    folds = experiment.folds(protocol) if folds is None else folds
    details = defaultdict(list)
    outcomes = _outcomes(experiment, protocol, folds, finished, only)
    for number, (fold, outcome) in enumerate(zip(folds, outcomes, strict=True)):
        for name, part in outcome.details.items():
            details[name].append(part.assign(fold=fold.name, fold_number=number))
    decisions = [outcome.decisions for outcome in outcomes]
    if not any(map(len, decisions)) and LEFT_OUT in details:
        raise EarnetError(
            "Every held-out window is unlike the training data "
            f"({pd.concat(details[LEFT_OUT])['reason'].mode()[0]}). Check the recordings with "
            "+experiment=signal_check, or set data.guard=false."
        )
    if not any(map(len, decisions)):
        raise _undecided(experiment.leader)

    rows = described(experiment, folds, decisions)
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in details.items()}
    training_only, untrained = _untested(experiment, planned, folds)
    results = Results(experiment, protocol, rows, tables, beside, training_only, folds, untrained)
    if only is None:
        _require_leader(results)
    return results


def validation_scores(experiment: Comparison) -> dict[str, float]:
    """Give scores for an outer search, such as Optuna's, that no held-out window has touched.

    They are cross-validated within the untested windows: by run if possible, else by trial.
    """
    table = experiment.data.windows.table
    untested = table.drop(np.concatenate([fold.test for fold in experiment.folds("strict")]))
    if len(untested) < 0.1 * len(table):
        raise EarnetError(
            f"split={experiment.split.name} tests nearly every window, which leaves none to tune "
            "on. Only split=holdout does, and it tests the same person's later data. To keep "
            "your split, give each setting as a list, which every fold searches by itself."
        )
    has_runs = untested.groupby("subject")[["session", "run"]].nunique().max(axis=1).min() > 1
    name = "leave_run_out" if has_runs else "trial_kfold"
    inner = replace(experiment.stratified_split, name=name, folds=3)
    folds = experiment.data.divide(untested, inner, experiment.can_train)
    results = evaluate(experiment, "strict", folds=folds, only=[experiment.leader])
    metrics = results.methods[experiment.leader]
    return {f"validation_{key}": metrics[key] for key in ("accuracy", "score") if key in metrics}


def _untested(
    study: Comparison, planned: Iterable[Fold], folds: Sequence[Fold]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows that were never meant to be tested, and those whose fold cannot be trained.

    Each is a sorted array `(rows,)` of row numbers in the windows' table.
    """
    table = study.data.windows.table
    tested = _union(fold.test for fold in folds)
    tested_subjects = set(table.loc[tested, "subject"])

    def is_ear_only(fold: Fold) -> bool:
        """Such a session is recorded for a transfer. It cannot teach a study of the scalp."""
        rows = table.loc[np.r_[fold.train, fold.test]]
        lacks_scalp = not rows["has_scalp"].any() and set(rows["subject"]) <= tested_subjects
        return lacks_scalp and study.can_train(table.loc[fold.train].assign(has_scalp=True))

    spare = [fold.train for fold in folds]
    failed: list[np.ndarray] = []
    for fold in planned:
        if not (len(fold.train) and study.can_train(table.loc[fold.train])):
            (spare if len(fold.train) and is_ear_only(fold) else failed).append(fold.test)
    untrained = np.setdiff1d(_union(failed), tested)
    return np.setdiff1d(_union(spare), np.r_[tested, untrained]), untrained


def described(
    study: Comparison, folds: Sequence[Fold], decisions: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Each fold's decisions on labelled windows, in one table that says where each lies."""
    table = study.data.windows.table
    parts = []
    for fold, decided in zip(folds, decisions, strict=True):
        if len(decided):
            scored = decided[table["class_index"].to_numpy()[decided.index] >= 0]
            description = table[[name for name in DESCRIPTION if name not in scored]]
            parts.append(scored.assign(fold=fold.name).join(description))
    rows = pd.concat(parts).sort_index(kind="stable").reset_index(names="window")
    return study.judging_task().marked(rows)


def _outcomes(
    study: Comparison,
    protocol: str,
    folds: Sequence[Fold],
    finished: FoldStore | None,
    only: Collection[str] | None,
) -> list[Outcome]:
    def score(run: FoldRun) -> Outcome:
        outcome = Outcome(pd.DataFrame())
        if len(run.held_out):
            outcome = study.fold_outcome(run, protocol, is_whole=only is None)
        if run.left_out is not None:
            outcome.details[LEFT_OUT] = run.left_out
        if finished:
            finished.save(run.planned, protocol, outcome)
        return outcome

    study.check_methods()
    methods = [
        method for method in study.all_methods(protocol) if only is None or method.name in only
    ]
    stored = [finished.load(fold, protocol) if finished else None for fold in folds]
    left = [fold for fold, outcome in zip(folds, stored, strict=True) if outcome is None]
    at_once = fits_at_once(study, protocol, folds, methods)  # of all, so that resuming rounds alike
    shown = progress(left, f"Folds ({protocol})", "fold")
    new = iter(with_each_fit(study, protocol, shown, methods, score, at_once))
    return [outcome or next(new) for outcome in stored]


def _require_leader(results: Results) -> None:
    names = results.headline["method"].unique()
    if results.method not in names:
        raise _undecided(results.method)
    one_of("The baseline", results.baseline, names)


def _undecided(method: str) -> EarnetError:
    return EarnetError(
        f"{method} decided no held-out window: it lacked training windows or channels, or its "
        "scores were NaN. Check it, or choose another model.method."
    )


def _union(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Merge arrays of row numbers into one sorted array `(rows,)`, without repeats."""
    return np.unique(np.concatenate([np.zeros(0, int), *parts]))
