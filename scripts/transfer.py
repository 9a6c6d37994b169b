"""Score pyRiemann's transfer pipelines on the minute that `study.calibrate` gives each person.

usage: python scripts/transfer.py CARD RUN

RUN is a finished run of `+experiment=state_auto data.path=CARD split=leave_subject_out` with
`'study.calibrate=[0,60,120]'`. The peers are calibrated and tested on the windows of its plan.
Every training person is re-centred on all their windows. Needs `pip install -e ".[benchmark]"`.
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from pyriemann.classification import MDM
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import MDWM, TLCenter, TLClassifier, TLRotate, TLScale, encode_domains
from sklearn.linear_model import LogisticRegression

from earnet.commands.config import compose
from earnet.commands.job import build_experiment
from earnet.evaluation.results import Results
from earnet.features.band_spectra import BandSpectra
from earnet.models.spatial.tangent import shrunk
from earnet.signal.rhythms import bands_within
from earnet.study_base.calibration.plan import USUAL_BUDGETS, plans_of
from earnet.support.console import plain_messages, progress

MINUTE, SHRINKAGE, NEW = 60.0, 0.002, "new"
PENALTIES, NEW_WEIGHTS, TRADE_OFFS = (0.01, 0.1, 1.0), (1, 10, 30), (0.3, 0.7)
Answers = Iterator[tuple[str, bool, np.ndarray]]  # a pipeline, whether it had labels, its answers


class Problem(NamedTuple):
    """The training people's windows and then the new person's minute, and the windows to test."""

    given: np.ndarray  # (windows, bands, channels, channels), or (windows, features)
    labels: np.ndarray  # (windows,), as pyRiemann's `person/class`
    tested: np.ndarray

    @property
    def is_new(self) -> np.ndarray:
        return np.char.startswith(self.labels, f"{NEW}/")

    def through(self, make: Any) -> "Problem":
        """Apply a transformer of `(windows, channels, channels)` to each band."""
        steps = [make() for _ in range(self.given.shape[1])]
        given = [step.fit_transform(self.given[:, k], self.labels) for k, step in enumerate(steps)]
        tested = [step.transform(self.tested[:, k]) for k, step in enumerate(steps)]
        return Problem(np.stack(given, 1), self.labels, np.stack(tested, 1))


def answers_of(problem: Problem, name: str) -> Answers:
    centred = problem.through(lambda: TLCenter(NEW))
    scaled = centred.through(lambda: TLScale(NEW, centered_data=True))
    for steps, aligned in (("TLCenter", centred), ("TLCenter, TLScale", scaled)):
        given, labels, tested = aligned.through(TangentSpace)
        vectors = Problem(given.reshape(len(given), -1), labels, tested.reshape(len(tested), -1))
        yield from _logistic(vectors, f"{name}, {steps}")
        turn = TLRotate(NEW)
        turned = turn.fit_transform(vectors.given, labels), labels, turn.transform(vectors.tested)
        for words, _, answers in _logistic(Problem(*turned), f"{name}, {steps}, TLRotate"):
            yield words, True, answers
        if problem.given.shape[1] == 1:
            yield from _nearest_mean(aligned, f"{name}, {steps}")


def _logistic(problem: Problem, name: str) -> Answers:
    classes = np.char.partition(problem.labels, "/")[:, 2]
    evenly = len(classes) / pd.Series(classes).groupby(classes).transform("size").to_numpy() / 2
    for penalty, weight in product(PENALTIES, (0, *NEW_WEIGHTS)):
        weights = np.where(problem.is_new, weight, evenly)
        model = LogisticRegression(C=penalty, max_iter=500).fit(problem.given, classes, weights)
        words = f"{name}, logistic with C={penalty:g}" + f" and weight {weight}" * (weight > 0)
        yield words, weight > 0, model.predict(problem.tested)


def _nearest_mean(problem: Problem, name: str) -> Answers:
    given, tested = problem.given[:, 0], problem.tested[:, 0]
    trained = ~problem.is_new
    plain = TLClassifier(NEW, MDM()).fit(given[trained], problem.labels[trained])
    yield f"{name}, MDM", False, plain.predict(tested)
    for share in TRADE_OFFS:
        yield (
            f"{name}, MDWM {share}",
            True,
            MDWM(share, NEW).fit(given, problem.labels).predict(tested),
        )


def main(card: str, run: str) -> None:
    words = "+experiment=state_auto", f"data.path={card}", "model=pipeline", "data.scalp=[]"
    study = build_experiment(compose(*words))
    study.read_data()
    table = study.data.windows.table
    spec = study.data.spec
    signal = torch.stack(study.data.windows.signals)
    banks = {"ten bands": bands_within(spec.band, spec.duration), "one band": [spec.band]}
    covariances = {
        name: shrunk(BandSpectra(bands, spec.sfreq).covariances(signal), SHRINKAGE).numpy()
        for name, bands in banks.items()
    }
    folds = study.folds("strict")
    parts = []
    for fold in progress(folds, "People", "person"):
        for plan in plans_of(table, fold, USUAL_BUDGETS):
            rows = np.r_[fold.train, plan.given[MINUTE]]
            people = np.where(np.isin(rows, fold.train), table["subject"][rows], NEW)
            labels = encode_domains(rows, table["label"][rows].to_numpy(str), people)[1]
            tested = table.loc[plan.tested].reset_index(names="window")
            for name, x in covariances.items():
                for *case, answers in answers_of(Problem(x[rows], labels, x[plan.tested]), name):
                    parts.append(tested.assign(peer=case[0], labelled=case[1], predicted=answers))
    results = Results(study, "strict", pd.DataFrame(), {}, folds=folds)
    decisions = results.with_units(results.task.marked(pd.concat(parts)))
    metric = results.task.metric(results.with_units(parts[0]))
    groups = decisions.groupby(["labelled", "peer"])
    scores = pd.Series({key: metric.terms(rows).score for key, rows in groups})
    ours = pd.read_csv(Path(run) / "calibration.csv").query("seconds == @MINUTE")
    for labelled in (False, True):
        print(f"\n{MINUTE:g} s {'with' if labelled else 'without'} labels: {metric.title}")
        best = scores[labelled].nlargest(4)
        earnet_scores = ours[ours["labelled"] == labelled].set_index("method")["score"]
        for name, score in [*earnet_scores.items(), *best.items()]:
            print(f"  {metric.show(score)}  {name}")
        print(f"  Those are the best of {len(scores[labelled])} pipelines, picked by these scores.")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    with plain_messages(), warnings.catch_warnings(action="ignore"):
        main(*sys.argv[1:])
