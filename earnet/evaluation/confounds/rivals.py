"""Train and test a linear model of some features on a study's folds, beside its decoder."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from earnet.data.datamodule import StudyData
from earnet.data.ledger import WATCHED
from earnet.data.splits import Fold
from earnet.tasks import Task
from earnet.tasks.evidence import LEVEL, against_chance

# Skill is the share of the way from chance to a perfect score.
CLEAR, SOME = 0.6, 0.25
AS_WELL = 0.7  # of the decoder's skill
OBJECTION_P = 0.01  # several rivals are tried, and one that is lucky would hide a real effect
MOST_FOLDS = 40


class Rival(NamedTuple):
    skill: float = 0.0
    p: float = 1.0  # against chance, by the test that judges the decoder
    shown: str = ""

    @property
    def is_real(self) -> bool:
        return self.p < LEVEL


class Rivals:
    """
    Args:
        decisions: the leading method's, with their units of evidence.

    Attributes:
        watched: what `Watch` gave on the ear, `(windows, electrodes, columns)`; empty if unknown.
    """

    def __init__(
        self, data: StudyData, folds: Sequence[Fold], decisions: pd.DataFrame, task: Task
    ) -> None:
        self.data = data
        self.table = data.windows.table
        self.task = task
        self.folds = folds[:: -(-len(folds) // MOST_FOLDS) or 1]
        self.decisions = decisions
        self.metric = task.metric(decisions)
        self.leader = self._judged(decisions)
        self.watched = np.empty((len(self.table), 0, 0))
        if WATCHED in self.table:
            self.watched = data.ledger.watched(self.table)[:, : len(data.spec.montage.electrodes)]

    def does_as_well(self, rival: Rival, level: float = OBJECTION_P) -> bool:
        """Say whether a rival does about as well as a decoder that has skill."""
        is_enough = rival.skill >= AS_WELL * self.leader.skill
        return self.leader.is_real and is_enough and rival.p < level

    def weaker(self, first: np.ndarray, second: np.ndarray) -> Rival:
        """Give the weaker rival of two sets of features, each `(windows, electrodes)`."""
        rival = self.of(first)
        return min(rival, self.of(second)) if rival.is_real else rival

    def of(self, features: np.ndarray) -> Rival:
        """Find how well `(windows, features)` give the target of the decoder's held-out windows."""
        features = features[
            :, np.nan_to_num(np.fmax.reduce(features) - np.fmin.reduce(features)) > 0
        ]
        labelled = self.table["class_index"].to_numpy() >= 0
        answers = []
        targets = self.table[self.task.target].to_numpy()
        for fold in self.folds if features.size else []:
            train = fold.train[labelled[fold.train]]
            if len(set(targets[train])) > 1 and len(train) > len(self.task.classes):
                guesses = self._answers(features[train], targets[train], features[fold.test])
                answers.append(pd.DataFrame(guesses, fold.test))
        if not answers:
            return Rival()
        answered = pd.concat(answers).groupby(level=0).first()
        rows = self.decisions.drop_duplicates("window").filter(regex="^(?!score_|predicted$)")
        return self._judged(rows.join(answered, on="window", how="inner"))

    def _answers(self, x: np.ndarray, y: np.ndarray, tested: np.ndarray) -> dict[str, np.ndarray]:
        """Fit `x` `(windows, features)` to `y` `(windows,)`, and answer for the `tested` rows."""
        with warnings.catch_warnings(action="ignore"):  # of an electrode that is always dead
            centre, spread = np.nanmean(x, 0), np.nanstd(x, 0) + 1e-9
        x, tested = (
            np.nan_to_num((features - centre) / spread).clip(-4, 4) for features in (x, tested)
        )
        if not self.task.classes:
            return {"predicted": Ridge().fit(x, y).predict(tested)}
        # A feature may not vary within a class, which the jitter lets the model bear.
        x = x + np.random.default_rng(0).normal(0, 0.02, x.shape)
        count = len(set(y))
        model = LinearDiscriminantAnalysis("lsqr", shrinkage=0.02, priors=[1 / count] * count)
        with warnings.catch_warnings(action="ignore"):  # of a class with one window
            shares = model.fit(x, y).predict_proba(tested)
        scores = {f"score_{name}": shares[:, k] for k, name in enumerate(model.classes_)}
        return scores | {"predicted": model.classes_[shares.argmax(1)]}

    def _judged(self, rows: pd.DataFrame) -> Rival:
        if rows.empty:
            return Rival()
        evidence = against_chance(self.metric, self.task.marked(rows))
        if evidence["score"] is None or evidence["score_chance"] >= 1:
            return Rival()
        skill = (evidence["score"] - evidence["score_chance"]) / (1 - evidence["score_chance"])
        p = 1.0 if evidence["p_score"] is None else evidence["p_score"]
        return Rival(skill, p, self.metric.show(evidence["score"]))
