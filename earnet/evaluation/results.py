"""Held-out decisions, and the tables and metrics of a run's folder that follow from them."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from earnet.evaluation.evidence import against_baseline, against_chance, over_subjects
from earnet.evaluation.experiment import Experiment
from earnet.evaluation.metrics import agreement, confusion


@dataclass
class Results:
    experiment: Experiment
    protocol: str
    decisions: pd.DataFrame
    details: dict[str, pd.DataFrame]
    strict: "Results | None" = None  # shown beside the paper's protocol
    training_only: Collection[int] = ()  # rows that some fold learns from and none tests

    @cached_property
    def headline(self) -> pd.DataFrame:
        return self.decisions[self.decisions["headline"]]

    @cached_property
    def methods(self) -> dict[str, dict[str, Any]]:
        """Each method's metrics, pooled over all its decisions at the headline setting."""
        groups = {str(name): rows for name, rows in self.headline.groupby("method", sort=False)}
        found = {}
        for method, rows in groups.items():
            baseline = groups.get(self.experiment.baseline_of(method), rows[:0])
            found[method] = (
                self._score(rows)
                | against_chance(rows, self.experiment.split.shared)
                | over_subjects(rows)
                | against_baseline(rows, rows[:0] if rows is baseline else baseline)
                | ({"gain": 0.0} if rows is baseline else {})
                | {"left_out": self._left_out(rows)}
            )
        return found

    def metrics(self) -> dict[str, Any]:
        card = self.experiment.data.card
        summary = {
            "simulated": card.simulated,
            "dataset": card.name,
            "split": self.experiment.split.name,
            "protocol": self.protocol,
            "method": self.experiment.method,
            "baseline": self.experiment.baseline,
            "methods": self.methods,
            **self.experiment.overall_metrics(self),
        }
        return summary | ({"strict": self.strict.methods} if self.strict else {})

    def predictions(self) -> pd.DataFrame:
        first = ["method", "subject", "session", "run", "recording", "fold", "trial", "onset_s"]
        table = self.headline[[*first, "duration_s", "label", "predicted", "correct"]]
        return self._labelled(table.sort_values(["method", "trial", "onset_s"], kind="stable"))

    def by_fold(self) -> pd.DataFrame:
        keys = ["method", "subject", "fold", self.experiment.setting, "headline"]
        rows = [
            dict(zip(keys, values, strict=True)) | self._score(group)
            for values, group in self.decisions.groupby(keys, sort=False)
        ]
        table = self._labelled(pd.DataFrame(rows))
        return pd.concat([table, self.strict.by_fold()]) if self.strict else table

    def _left_out(self, rows: pd.DataFrame) -> float:
        """Of the labelled windows that are not kept for training alone."""
        data = self.experiment.data
        labelled = data.windows.table.index[data.windows.table["label"].isin(data.spec.classes)]
        usable = len(labelled) / (len(labelled) + data.n_unusable)
        decided = rows["window"].nunique() / len(labelled.difference(list(self.training_only)))
        return float(1 - usable * min(1, decided))

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        run = {"split": self.experiment.split.name, "protocol": self.protocol}
        table = table.assign(**run, simulated=self.experiment.data.card.simulated)
        return table[[*run, *table.columns.drop(list(run))]]

    def _score(self, rows: pd.DataFrame) -> dict[str, Any]:
        labels, predicted = (np.asarray(rows[name]) for name in ("label", "predicted"))
        classes = sorted({*labels, *predicted})
        scores: dict[str, Any] = {"n": len(rows)}
        scores |= agreement(confusion(labels, predicted, classes))
        for name in self.experiment.measures:
            if name in rows and pd.notna(mean := rows[name].mean()):
                scores[name] = float(mean)
        return scores | self.experiment.derived_metrics(rows)
