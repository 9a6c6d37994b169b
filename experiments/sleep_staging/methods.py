"""Sleep stages from the ear, by epoch (Nakamura et al. 2017)."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.sleep import METHODS, SleepDecoder
from earnet.errors import one_of
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder

from .report import sections
from .tasks import ALL_STAGES, TASKS, task_name


class SleepStaging(Experiment):
    title = "Sleep stages from the ear, by spectral edges and fuzzy entropy"
    setting = "task"
    baseline = "lda"
    encodes_once = True
    paper_protocol = (
        "k-fold splits deal out single epochs, so an epoch's neighbours are in the training data."
    )
    legend: ClassVar = {
        "svm": "a support vector machine on one epoch's spectral edges and entropies",
        "lda": "linear discriminant analysis on one epoch's band shares",
        "sequence": "logistic regression on each epoch and the night before and after it",
        "sequence_causal": "logistic regression on each epoch and the night so far",
    }
    rivals: ClassVar[Sequence[str]] = ("svm", "lda")
    methods: ClassVar[Sequence[str]] = METHODS
    fits_every_task: ClassVar = True
    data: Any

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        self.method = one_of("model.method", self.model["method"], self.methods)

    def decoder(self, protocol: str, rivals: Sequence[str] = (), **spec: Any) -> Decoder:
        return self._own_decoder(self.method, rivals, **spec)

    def _own_decoder(self, method: str, rivals: Sequence[str] = (), **spec: Any) -> SleepDecoder:
        sequence = {key: value for key, value in self.model.items() if key != "method"}
        own_spec = asdict(replace(self.data.spec, **spec))
        return SleepDecoder(own_spec, method, sequence, self.seed, rivals)

    def folds(self, protocol: str) -> list[Fold]:
        by_window = protocol == "paper" and self.split.name.endswith("_kfold")
        return self.folds_of_windows() if by_window else super().folds(protocol)

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        self.data.fold, rivals = fold, self.rivals if len(fold.test) else []
        return fit_decoder(self.decoder(protocol, rivals), self.data, self.trainer)

    def assess(self, decoder: Any, windows: Windows, protocol: str) -> Outcome:
        parts = []
        for scorer in self.data.scorers:
            for task in TASKS:
                headline = scorer == self.data.scorers[0] and task == ALL_STAGES
                own = decoder if headline else self._fit_task(scorer, task, protocol)
                if own is not None:
                    truth = windows.table[f"stage_{scorer}"].map(TASKS[task]).dropna()
                    decisions = self._decide(own, windows).join(truth.rename("label"), how="inner")
                    parts.append(decisions.assign(task=task_name(task, scorer), headline=headline))
        return Outcome(pd.concat(parts))

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)

    def _fit_task(self, scorer: str, task: str, protocol: str) -> Any:
        """As in the paper, every task and hypnogram gets a classifier of its own."""
        if not self.fits_every_task:
            return None
        training = self.data.training_windows()
        labels = training.table[f"stage_{scorer}"].map(TASKS[task])
        classes = [name for name in dict.fromkeys(TASKS[task].values()) if name in set(labels)]
        training = training.assign(class_index=pd.Index(classes).get_indexer(labels))
        if not self.can_train(training.table):
            return None
        return fit_decoder(self.decoder(protocol, classes=classes), training.loader(), self.trainer)

    def _decide(self, decoder: SleepDecoder, held_out: Windows) -> pd.DataFrame:
        parts = []
        for night, scored in self.whole_sequences(held_out):
            features = torch.stack(night.signals).to(decoder.device)
            for name, stager in decoder.stagers.items():
                scores = stager(stager.prepare(features))
                parts.append(staged(name, scores, decoder.classes, night.table.index)[scored])
        return pd.concat(parts)


def staged(method: str, scores: Tensor, classes: Sequence[str], rows: pd.Index) -> pd.DataFrame:
    confidence, winner = (part.cpu().numpy() for part in scores.max(1))
    columns = {"method": method, "predicted": np.array(classes)[winner], "confidence": confidence}
    return pd.DataFrame(columns, rows)
