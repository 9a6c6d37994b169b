"""Held-out decisions, and the tables and metrics of a run's folder that follow from them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from earnet.data.ledger import COLUMNS, PLACE
from earnet.data.splits import DATASET, Fold, Split
from earnet.data.units import confounded_level, evidence_units
from earnet.evaluation.comparison import Caution, Comparison, Objection
from earnet.evaluation.confounds import Rivals, confounds
from earnet.tasks import Task
from earnet.tasks.evidence import LEVEL, against_chance, evidence
from earnet.tasks.task import Metric

MUCH_LEFT_OUT = 0.05
ARTEFACTS = {"eyes", "muscle"}
LEFT_OUT = "left out by the guard"  # among the details


@dataclass
class Results:
    experiment: Comparison
    protocol: str
    decisions: pd.DataFrame
    details: dict[str, pd.DataFrame]
    strict: "Results | None" = None  # shown beside the paper's protocol
    training_only: Collection[int] = ()  # rows that the split only ever meant to learn from
    folds: Sequence[Fold] = ()
    untrained: Collection[int] = ()  # rows that are not tested, since their fold cannot be trained

    @cached_property
    def task(self) -> Task:
        return self.experiment.judging_task()

    @cached_property
    def headline(self) -> pd.DataFrame:
        """The decisions at the setting that counts, with their units of evidence."""
        return self.with_units(self.decisions[self.decisions["headline"]])

    @cached_property
    def method(self) -> str:
        """The one that the verdict is about."""
        return self.experiment.leader

    @property
    def baseline(self) -> str:
        return self.experiment.baseline_of(self.method)

    @cached_property
    def metric(self) -> Metric:
        return self.task.metric(self.of(self.method))

    def of(self, method: str) -> pd.DataFrame:
        return self.headline[self.headline["method"] == method]

    @cached_property
    def methods(self) -> dict[str, dict[str, Any]]:
        """Each method's metrics, from all its decisions at the headline setting."""
        groups = {str(name): rows for name, rows in self.headline.groupby("method", sort=False)}
        metrics = {}
        for method, rows in groups.items():
            baseline = groups.get(self.experiment.baseline_of(method), rows[:0])
            evidence_in = cache(partial(evidence, rows=rows, baseline=baseline))
            metrics[method] = (
                self._figures(rows)
                | self.task.further_evidence(evidence_in)
                | {"left_out": self._left_out(rows)}
                | evidence_in(self.metric)
            )
        return metrics

    @cached_property
    def by_dataset(self) -> dict[str, dict[str, dict[str, Any]]]:
        """Each method's score within each data set, where the study joins several."""
        set_of = self.experiment.data.dataset.set_of
        figures: dict[str, Any] = {name: {} for name in set_of.values()}
        sets = self.headline["subject"].map(set_of)
        for (name, method), rows in self.headline.groupby([sets, "method"], sort=False):
            figures[name][method] = {"n": len(rows)} | against_chance(self.metric, rows)
        return figures

    def with_dataset(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the column `dataset` before `subject`, where the study joins several sets."""
        if set_of := self.experiment.data.dataset.set_of:
            table = table.copy()
            table.insert([*table].index("subject"), DATASET, table["subject"].map(set_of))
        return table

    @cached_property
    def without_added(self) -> "Results":
        """Give the results without the methods that the user added, for the study's own hooks."""
        if not (added := [method.name for method in self.experiment.added]):
            return self
        rows = self.decisions[~self.decisions["method"].isin(added)]
        results = replace(self, decisions=rows, strict=self.strict and self.strict.without_added)
        results.method = self.experiment.commentary.method
        results.metric = self.metric
        return results

    def is_above_chance(self, method: str) -> bool:
        p = self.methods[method]["p_score"]
        return p is not None and p < LEVEL and not self.objections

    @cached_property
    def confounds(self) -> list[Caution]:
        rivals = Rivals(self.experiment.data, self.folds, self.of(self.method), self.task)
        return [*confounds(rivals, self.left_out)] if self.folds else []

    @property
    def objections(self) -> list[Caution]:
        return [caution for caution in self.confounds if isinstance(caution, Objection)]

    def cautions(self) -> list[Caution]:
        """Reasons to doubt the verdict."""
        tested = self.of(self.method)
        cautions = [] if self.task.target_is_a_waveform else [*self._too_few_targets(tested)]
        share = self.methods[self.method]["left_out"]
        text = f"{share:.0%} of the windows got no decision; see Data left out."
        if count := self._targets[list(self.untrained)].count():
            text += (
                f" {count} of {self._targets.count()} windows lie in folds that could not be "
                "trained: add recordings, or choose a split that trains on more."
            )
            cautions.append(Caution("untrained", text))
        elif share >= MUCH_LEFT_OUT:
            cautions.append(Caution("left_out", text))
        cautions += self.confounds
        kinds = {caution.kind for caution in cautions}
        # A drift or a click can make any band look decisive.
        said = ARTEFACTS if "order" in kinds or self.objections else kinds & ARTEFACTS
        of_study = self.experiment.commentary.own_cautions(self.without_added)
        return cautions + [caution for caution in of_study if caution.kind not in said]

    def _too_few_targets(self, tested: pd.DataFrame) -> Iterator[Caution]:
        table = self.experiment.data.windows.table
        noun = self.task.noun
        if level := confounded_level(table, self._targets, self.folds, tested["window"].to_numpy()):
            text = (
                f"Each tested {level.name} holds one {noun}, so {noun} and {level.name} cannot be "
                f"told apart. Record more than one {noun} within each {level.name}."
            )
            if level.name == "subject" and not level.shared.any():
                text = (
                    f"Each subject has one {noun}, so people are the trials. Whatever else differs "
                    f"between them, such as the site or the device, would pass for the {noun}."
                )
            yield Caution(level.name, text)
        if absent := self.experiment.data.absent_classes:
            text = (
                f"No usable trial is of class {', '.join(absent)}, so the score is of the others."
            )
            yield Caution("labels", f"{text} Check labels in the card.")
        if tested["label"].nunique() < 2:
            text = f"Every tested window has the same {noun}, which shows nothing. Change split."
            yield Caution("one_target", text)

    @cached_property
    def left_out(self) -> pd.DataFrame:
        """The windows and electrodes that were left out, when, and why."""
        columns = [*PLACE, *COLUMNS, "label"]
        parts = [*self.experiment.data.ledger.left_out, self.details.get(LEFT_OUT)]
        parts = [part.reindex(columns=columns) for part in parts if part is not None]
        if not parts:
            return pd.DataFrame(columns=columns)
        rows = pd.concat(parts).drop_duplicates(["recording", "onset_s", "channel"])
        order = {name: place for place, name in enumerate(self.experiment.data.ledger.extents)}
        return rows.iloc[np.lexsort([rows["onset_s"], rows["recording"].map(order)])]

    @property
    def split(self) -> Split:
        return self.experiment.split_of(self.protocol)

    def metrics(self) -> dict[str, Any]:
        card = self.experiment.data.card
        judged = self.strict or self
        summary = {
            "simulated": card.simulated,
            "dataset": card.name,
            "split": self.split.name,
            "protocol": self.protocol,
            "method": self.method,
            "baseline": self.baseline,
            "metric": self.metric.name,
            "above_chance": judged.is_above_chance(self.method),
            "bridged": self.experiment.data.ledger.n_bridged,
            "methods": self.methods,
            **self.experiment.commentary.overall_metrics(self.without_added),
        }
        summary |= {"datasets": self.by_dataset} if self.by_dataset else {}
        return summary | ({"strict": self.strict.methods} if self.strict else {})

    def brief(self, cautions: Sequence[Caution]) -> dict[str, Any]:
        """Give the verdict as the plain values that a checkpoint carries."""
        figures = self.methods[self.method]
        score, chance = (
            None if figures[k] is None else float(figures[k]) for k in ("score", "score_chance")
        )
        split = self.split.name
        shown = f"{self.metric.show(score)}, where chance is {self.metric.show(chance)}"
        return {
            "metric": self.metric.name,
            "score": score,
            "chance": chance,
            "split": split,
            "above_chance": bool(self.is_above_chance(self.method)),
            "cautions": [caution.text for caution in cautions if caution.kind != "checkpoint"],
            "text": f"{self.metric.title} in its run, by {split}: {shown}.",
        }

    def predictions(self) -> pd.DataFrame:
        first = ["method", "subject", "session", "run", "recording", "fold", "trial", "onset_s"]
        table = self.headline.filter([*first, "duration_s", "label", "predicted", "correct"])
        table = self._labelled(table).join(
            self.headline.filter(regex="^(score|correlation)_").dropna(axis=1, how="all")
        )
        return table.sort_values(["method", "trial", "onset_s"], kind="stable")

    def by_fold(self) -> pd.DataFrame:
        keys = ["method", "subject", "fold", self.experiment.setting, "headline"]
        groups = self.with_units(self.decisions).groupby(keys, sort=False)
        rows = [
            dict(zip(keys, place, strict=True)) | self._figures(group) for place, group in groups
        ]
        table = self._labelled(pd.DataFrame(rows))
        table["score"] = table[self.metric.name]
        return pd.concat([table, self.strict.by_fold()]) if self.strict else table

    def by_subject(self) -> pd.DataFrame:
        groups = self.headline.groupby(["method", "subject"], sort=False)
        rows = [{"method": m, "subject": s} | self._figures(group) for (m, s), group in groups]
        table = self._labelled(pd.DataFrame(rows))
        return table.assign(score=table[self.metric.name])

    def with_units(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(
            **{k: unit.to_numpy()[rows["window"]] for k, unit in self._units.items()}
        )

    @cached_property
    def _units(self) -> pd.DataFrame:
        return evidence_units(self.experiment.data.windows.table, self._targets, self.folds)

    @cached_property
    def _targets(self) -> pd.Series:
        table = self.experiment.data.windows.table
        return table[self.task.target].where(table["class_index"] >= 0)

    def _left_out(self, rows: pd.DataFrame) -> float:
        """The share of labelled windows, but for those meant for training, with no decision."""
        data = self.experiment.data
        labelled = data.windows.table.index[data.has_target(data.windows.table)]
        usable = len(labelled) / (len(labelled) + data.n_unusable)
        decided = rows["window"].nunique() / len(labelled.difference(list(self.training_only)))
        return float(1 - usable * min(1, decided))

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        run = {"split": self.split.name, "protocol": self.protocol}
        table = self.with_dataset(table).assign(
            **run, simulated=self.experiment.data.card.simulated
        )
        return table[[*run, *table.columns.drop(list(run))]]

    def _figures(self, rows: pd.DataFrame) -> dict[str, Any]:
        figures = {"n": len(rows)} | self.task.describe(rows)
        for name in self.experiment.commentary.measures:
            if name in rows and pd.notna(mean := rows[name].mean()):
                figures[name] = float(mean)
        figures |= self.experiment.commentary.derived_metrics(rows)
        # JSON has no NaN, which alone differs from itself.
        return {name: value if value == value else None for name, value in figures.items()}
