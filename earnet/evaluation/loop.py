"""The fold loop."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from earnet.console import progress
from earnet.data.splits import Fold
from earnet.decoders import Decoder
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.fitting import fits_at_once, with_each_fit
from earnet.evaluation.results import Results

DESCRIPTION = ["subject", "session", "run", "recording", "trial", "onset_s", "duration_s", "label"]
FOLD_COLUMNS = ["fold", "fold_number"]  # added to details; subjects' folds can share a name


class FoldStore(Protocol):
    def load(self, fold: Fold, protocol: str) -> Outcome | None: ...

    def save(self, fold: Fold, protocol: str, outcome: Outcome) -> None: ...


def evaluate(
    experiment: Experiment,
    protocol: str,
    *,
    folds: Sequence[Fold] | None = None,
    beside: Results | None = None,
    finished: FoldStore | None = None,
) -> Results:
    windows, classes = experiment.data.windows, np.array(experiment.data.spec.classes)
    folds = experiment.folds(protocol) if folds is None else folds
    decisions, details = [], defaultdict(list)
    outcomes = _outcomes(experiment, protocol, folds, finished)
    for number, (fold, outcome) in enumerate(zip(folds, outcomes, strict=True)):
        scored = outcome.decisions[
            windows.table["class_index"].to_numpy()[outcome.decisions.index] >= 0
        ]
        if "label" not in scored:
            scored = scored.assign(predicted=classes[scored["predicted"]])
        description = windows.table[[name for name in DESCRIPTION if name not in scored]]
        decisions.append(scored.assign(fold=fold.name).join(description))
        for name, table in outcome.details.items():
            details[name].append(table.assign(fold=fold.name, fold_number=number))

    table = pd.concat(decisions).sort_index(kind="stable").reset_index(names="window")
    table["correct"] = table["predicted"] == table["label"]
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in details.items()}
    trained, tested = (np.concatenate([getattr(f, k) for f in folds]) for k in ("train", "test"))
    return Results(experiment, protocol, table, tables, beside, np.setdiff1d(trained, tested))


def _outcomes(
    experiment: Experiment, protocol: str, folds: Sequence[Fold], finished: FoldStore | None
) -> list[Outcome]:
    def assess(fold: Fold, decoder: Decoder) -> Outcome:
        outcome = experiment.assess(decoder, experiment.data.windows.take(fold.test), protocol)
        if finished:
            finished.save(fold, protocol, outcome)
        return outcome

    stored = [finished.load(fold, protocol) if finished else None for fold in folds]
    left = [fold for fold, outcome in zip(folds, stored, strict=True) if outcome is None]
    at_once = fits_at_once(experiment, protocol, folds)  # of all, so that resuming rounds alike
    shown = progress(left, f"Folds ({protocol})", "fold")
    new = iter(with_each_fit(experiment, protocol, shown, assess, at_once))
    return [outcome or next(new) for outcome in stored]
