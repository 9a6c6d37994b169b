"""What a finished run's folder says of its methods and subjects, from any release."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from earnet.evaluation.sensor_measures import by_subject
from earnet.io.text.writing import from_csv
from earnet.support.errors import EarnetError
from earnet.tasks.classes import Classes

TEXT = ["method", "subject", "label", "predicted"]


@dataclass
class StoredRun:
    name: str
    folder: Path
    metrics: dict[str, Any]

    @classmethod
    def read(cls, folder: Path, name: str) -> "StoredRun":
        try:
            metrics = json.loads((folder / "metrics.json").read_bytes())
            return cls(name, folder, _with_scores(metrics))
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise EarnetError(
                f"{folder} holds no finished run: its metrics.json is missing or damaged. Give the "
                "folder in which a run's report.html lies; for a sweep, those of its jobs."
            ) from None

    @property
    def is_signal_check(self) -> bool:
        return "channels" in self.metrics

    @property
    def methods(self) -> dict[str, dict[str, Any]]:
        """Under the strict protocol, where the run has its subjects' scores under that too."""
        has_strict = (self.folder / "subjects.csv").exists()
        return (has_strict and self.metrics.get("strict")) or self.metrics["methods"]

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """A row for each method and subject, with a column for each metric.

        For a signal check, a `method` is a measure, and its `score` the mean of the ear channels.
        """
        if self.is_signal_check:
            table = by_subject(pd.DataFrame(self.metrics["channels"])).query("place == 'ear'")
            means = table.drop(columns=["channel", "place"]).groupby("subject", sort=False).mean()
            return means.reset_index().melt("subject", var_name="method", value_name="score")
        try:
            if (path := self.folder / "subjects.csv").exists():
                return from_csv(path, TEXT)
            groups = from_csv(self.folder / "predictions.csv", TEXT).groupby(TEXT[:2], sort=False)
            return pd.DataFrame(
                {"method": method, "subject": subject} | Classes([]).describe(rows)
                for (method, subject), rows in groups
            )
        except (OSError, ValueError, LookupError):
            raise EarnetError(
                f"{self.folder} lacks its subjects' scores. Restore its CSV files, or run it again."
            ) from None

    def scores(self, method: str, column: str) -> pd.Series:
        """By subject. Leading zeros do not count, since file names differ in them."""
        rows = self.subjects[self.subjects["method"] == method]
        names = rows["subject"].astype(str)
        plain = names.str.replace(r"^0+(?=\d+$)", "", regex=True)
        scores = rows.reindex(columns=[column])[column].astype(float)
        return scores.set_axis(plain if plain.is_unique else names).dropna()

    @cached_property
    def classes(self) -> set[str]:
        path = self.folder / "predictions.csv"
        columns = pd.read_csv(path, nrows=0).columns if path.exists() else []
        return {name.removeprefix("score_") for name in columns if name.startswith("score_")}


def _with_scores(metrics: dict[str, Any]) -> dict[str, Any]:
    """A folder of an earlier release has plain accuracy alone."""
    if "metric" not in metrics:
        for scores in metrics["methods"].values():
            scores.update(score=scores["accuracy"], score_chance=scores["chance"])
            scores.update(
                score_low=scores.get("accuracy_low"), score_high=scores.get("accuracy_high")
            )
        if "validation_accuracy" in metrics:
            metrics["validation_score"] = metrics["validation_accuracy"]
    return {"metric": "accuracy"} | metrics
