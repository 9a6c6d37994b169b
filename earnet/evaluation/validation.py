"""A score for an outer search, such as Optuna's, that no held-out window has touched."""

from dataclasses import replace

import numpy as np

from earnet.errors import EarnetError
from earnet.evaluation.experiment import Experiment
from earnet.evaluation.loop import evaluate


def validation_accuracy(experiment: Experiment) -> float:
    """Cross-validated within the windows that no fold tests: by run if possible, else by trial."""
    table = experiment.data.windows.table
    untested = table.drop(np.concatenate([fold.test for fold in experiment.folds("strict")]))
    if len(untested) < 0.1 * len(table):
        raise EarnetError(
            f"split={experiment.split.name} tests nearly every window, which leaves none to tune "
            "on. Only split=holdout does, and it tests the same person's later data. To keep "
            "your split, give each setting as a list, which every fold searches by itself."
        )
    has_runs = untested.groupby("subject")[["session", "run"]].nunique().max(axis=1).min() > 1
    inner = replace(experiment.split, name="leave_run_out" if has_runs else "trial_kfold", folds=3)
    results = evaluate(experiment, "strict", folds=inner.divide(untested, experiment.can_train))
    return float(results.methods[experiment.method]["accuracy"])
