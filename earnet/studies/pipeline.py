"""Any study with `model=pipeline`: its data, folds and baseline, beside a pipeline of parts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.fingerprints import fingerprints, overlap
from earnet.data.spec import TARGET, Spec
from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.pipeline import PipelineDecoder
from earnet.evaluation.comparison import Caution
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.section import Section
from earnet.report.sections import by_subject
from earnet.report.training import sections, training_details
from earnet.studies.added import learnable
from earnet.studies.experiment import Experiment
from earnet.studies.pipeline_settings import KEYS, PipelineSettings
from earnet.support.errors import EarnetError

NAME, FEWEST_TRIALS = "pipeline", 4  # of a class, so that some can validate


class PipelineStudy(Experiment):
    """
    Args:
        study: the experiment that was asked for, with its usual model.
    """

    method = NAME
    paper_protocol = "no paper describes a pipeline, so this is the same as strict."

    def __init__(self, study: Experiment, model: Mapping[str, Any]) -> None:
        shared = {key: getattr(study, key) for key in ("data", "split", "trainer", "size", "seed")}
        super().__init__(model={}, **shared)
        self.study, self.pipeline = study, PipelineSettings.of(model, study.data.usual_front)
        self.baseline, self.plain_setting = study.baseline, study.plain_setting
        vars(self).update(title=study.title.partition(",")[0] + ", with a pipeline of parts")
        vars(self).update(setting=study.setting, task_names=study.task_names)
        self.feature_store, self.task_name, self.added = (
            study.feature_store,
            study.task_name,
            study.added,
        )
        self.asked_for = study.asked_for
        self.added_leader = None if model["method"] == NAME else str(model["method"])
        if self.pipeline.needs_scalp:
            self.data.keep_scalp()

    @classmethod
    def around(
        cls, kind: Any, settings: Mapping[str, Any], usual: Mapping[str, Any], *more: Any
    ) -> "PipelineStudy":
        """`usual` holds the study's own model settings, and `more` its data and `study` keys."""
        if not issubclass(kind, Experiment) or hasattr(kind, "assess"):
            raise EarnetError(
                "This study lists no methods that a pipeline could join. Leave model out."
            )
        given = settings["model"]
        own = {key: value for key, value in given.items() if key not in (*KEYS, "method")}
        if kind.usual_model and (unknown := [key for key in own if key not in usual]):
            raise EarnetError(f"'model.{unknown[0]}' is not a setting of model=pipeline.")
        model = {**usual, **own, "method": kind.usual_method(more[0])}
        return cls(kind.from_settings({**settings, "model": model}, *more), given)

    def methods(self, protocol: str) -> Iterator[Method]:
        share = self.pipeline.label_share
        (baseline,) = (
            m for m in self.study.methods("strict") if m.name == self.baseline and m.headline
        )
        fewer = partial(_with_share, share, self.seed)
        yield Method(
            NAME,
            self.decoder,
            self.pipeline.legend,
            setting=baseline.setting,
            learns_from_scalp=self.pipeline.needs_scalp,
            trains_on=fewer,
        )
        is_same = share == 1 or baseline.trains_on is None
        yield replace(baseline, baseline=None, trains_on=baseline.trains_on if is_same else fewer)

    def decoder(self, spec: dict[str, Any]) -> Decoder:
        seconds = self.data.windows.table.query("class_index >= 0")["duration_s"].min()
        if seconds < 0.9 * spec["duration"]:
            note = f"It needs windows of one length, and sees the first {seconds:g} s of each."
            self.data.leave_out(f"method {NAME}", note)
        spec = spec | {"duration": float(min(seconds, spec["duration"]))}
        return self.pipeline.decoder(self.data, spec, self.seed)

    def on_data(self, data: StudyData) -> Self:
        own = super().on_data(data)
        own.study = self.study.on_data(data)
        return own

    def usual_task(self) -> str | None:
        return self.study.usual_task()

    def hosted(self, make: Callable[[Spec], Decoder], spec: Spec) -> Decoder:
        return self.study.hosted(make, spec)

    def folds(self, protocol: str) -> list[Fold]:
        return self.study.folds("strict")

    def can_train(self, rows: pd.DataFrame) -> bool:
        return super().can_train(rows) and self.study.can_train(rows)

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        parts = run.decoder(NAME).modules() if NAME in run.names else []
        return next((training_details(p) for p in parts if isinstance(p, PipelineDecoder)), {})

    def own_cautions(self, results: Any) -> Iterator[Caution]:
        if not (backbone := self.pipeline.backbone):
            return
        tested, seen = set(results.of(NAME)["recording"]), backbone.settings["seen"].numpy()
        names = [
            own.name
            for own in self.data.dataset.recordings
            if own.name in tested
            and overlap(fingerprints(self.data.load(own), backbone.spec.montage.electrodes), seen)
        ]
        if names:
            yield Caution(
                "backbone",
                f"The backbone was pretrained on {len(names)} of the {len(tested)} tested "
                f"recording(s), such as {names[0]}, so it saw held-out windows and the score may "
                "be too high. Pretrain on other recordings, as with data.subjects.",
            )

    def sections(self, results: Any) -> Iterator[Section]:
        yield by_subject(results, [self.baseline, NAME])
        yield from sections(results.details)
        yield from self.study.data_sections()

    def file_names(self) -> list[str]:
        return self.study.file_names()

    def write_files(self, folder: Path) -> None:
        self.study.write_files(folder)


def _with_share(share: float, seed: int, training: Windows) -> Windows | None:
    """A random share of each class's windows. The others lose their labels."""
    table = training.table
    if share < 1:
        draws = pd.Series(np.random.default_rng(seed % 2**64).random(len(table)), table.index)
        classes = draws.groupby(table["class_index"])
        kept = classes.rank() <= np.maximum(share * classes.transform("size"), FEWEST_TRIALS)
        unknown = {TARGET: table[TARGET].where(kept)} if TARGET in table else {}
        training = training.assign(class_index=table["class_index"].where(kept, -1), **unknown)
    return learnable(training)
