"""What a study defines; the fold loop and the report do the rest."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.accelerated.devices import accelerator
from earnet.data.datamodule import StudyData
from earnet.data.splits import Fold, Split
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.contract import ON_SCALP
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder
from earnet.features.cache import FeatureCache
from earnet.models.classical.wrapper import can_fit
from earnet.version import source_digest


@dataclass
class Outcome:
    """What one fold gave.

    `decisions` is indexed like the windows' table, with a row for each window, method and value
    of the experiment's `setting`. Its columns are `method`, `predicted` (a class index),
    `headline` (whether this is the setting that counts), the setting, and any `measures`.
    A study with several tasks adds `label`, and gives both it and `predicted` as text.
    `details` are tidy tables for the study's own figures.
    """

    decisions: pd.DataFrame
    details: dict[str, pd.DataFrame] = field(default_factory=dict)


class Experiment(ABC):
    title: ClassVar[str]
    setting: ClassVar[str]  # the column that decisions vary by, such as the window length
    measures: ClassVar[tuple[str, ...]] = ()  # columns of decisions that are averaged as metrics
    paper_protocol: ClassVar[str]  # a sentence on how protocol=paper differs
    encodes_once: ClassVar[bool] = False  # keep windows as `Decoder.precompute` gives them
    legend: ClassVar[Mapping[str, str]] = {}  # what each method is, in a few words
    baseline: str
    method: str  # the one that the answer is about and the checkpoint runs
    postpones = False  # set while folds run side by side

    def __init__(
        self,
        *,
        data: StudyData,
        split: Split,
        model: Mapping[str, Any],
        trainer: Mapping[str, Any],
        size: Mapping[str, Any],
        seed: int,
        cache: str | bool | None = False,
    ) -> None:
        self.data, self.split, self.model = data, split, model
        self.trainer, self.size, self.seed = trainer, size, seed
        self.disk = FeatureCache(cache)
        if self.encodes_once:
            data.encoder = self.encode

    @abstractmethod
    def decoder(self, protocol: str) -> Decoder:
        """A new, unfitted decoder."""

    @abstractmethod
    def assess(self, decoder: Any, windows: Windows, protocol: str) -> Outcome:
        """Every method's decisions on held-out windows."""

    @abstractmethod
    def sections(self, results: Any) -> Iterator[Section]:
        """The study's own figures and tables, from the `Results` of its folds."""

    def can_train(self, rows: pd.DataFrame) -> bool:
        labels = torch.tensor(rows["class_index"].to_numpy())
        return can_fit(labels[labels >= 0])

    @torch.no_grad()
    def encode(self, windows: Tensor) -> Tensor:
        encoder = self._encoder
        settings = encoder.kind, encoder.sfreq, encoder.spec.band, encoder.spec.lead, self._code
        return self.disk.get(
            lambda x: encoder.precompute(x.to(encoder.device)).cpu(), windows, settings
        )

    @cached_property
    def _encoder(self) -> Decoder:
        return self.decoder("strict").to(accelerator(self.trainer))

    @cached_property
    def _code(self) -> str:
        return source_digest(type(self._encoder))

    def folds(self, protocol: str) -> list[Fold]:
        return self.data.folds(self.split, self.can_train)

    def folds_of_windows(self) -> list[Fold]:
        """Folds that divide trials, as some papers' do."""
        table = self.data.windows.table
        return self.split.divide(table.assign(trial=table.index), self.can_train)

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        self.data.fold = fold
        decoder = self.decoder(protocol)
        decoder.postpones = self.postpones
        return fit_decoder(decoder, self.data, self.trainer)

    def most_at_once(self, folds: Sequence[Fold], protocol: str) -> int:
        """How many of these folds may be solved and assessed at once, each on a thread of its own.

        More than one needs a `fit` that does not use its decoder, which is solved only later.
        """
        return 1

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        """Further metrics of one method's decisions."""
        return {}

    def overall_metrics(self, results: Any) -> dict[str, Any]:
        """Further keys of metrics.json, which belong to no one method."""
        return {}

    def baseline_of(self, method: str) -> str:
        """A method that gets more than the others, such as adaptation, has a baseline that does."""
        return self.baseline

    def advice(self, results: Any) -> str:
        """What the verdict should add, such as a better experiment to try."""
        return ""

    def explain(self, method: str) -> str:
        if method not in self.legend and (plain := method.removesuffix(ON_SCALP)) in self.legend:
            return f"{self.legend[plain]}, on the scalp channels"
        return self.legend.get(method, "")

    def whole_sequences(self, held_out: Windows) -> Iterator[tuple[Windows, np.ndarray]]:
        """Each stretch of recording with held-out windows, whole, and a mask of those windows.

        Memory and smoothing must run over all of it, as they do in `predict`. On the held-out
        windows alone they would restart where the label changes, which flatters them.
        """
        rows_of = self.data.windows.table.groupby("sequence").indices
        for sequence in held_out.table["sequence"].unique():
            whole = self.data.windows.take(rows_of[sequence])
            yield whole, whole.table.index.isin(held_out.table.index)
