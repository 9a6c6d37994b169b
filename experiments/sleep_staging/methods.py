"""Sleep stages from the ear, by epoch (Nakamura et al. 2017)."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from typing import Any, ClassVar

from earnet.data.splits import AUTO, Fold
from earnet.decoders import Decoder
from earnet.decoders.kinds.sleep import METHODS, SleepDecoder
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.study_base.experiment import Experiment
from earnet.support.errors import one_of

from .report import sections
from .tasks import ALL_STAGES, TASKS, in_task, task_name

LEGEND = {
    "svm": "a support vector machine on one epoch's spectral edges and entropies",
    "lda": "linear discriminant analysis on one epoch's band shares",
    "sequence": "logistic regression on each epoch and the night before and after it",
    "sequence_causal": "logistic regression on each epoch and the night so far",
}


class SleepStaging(Experiment):
    title = "Sleep stages from the ear, by spectral edges and fuzzy entropy"
    cited_works = ("Nakamura et al. 2017",)
    method = "svm"
    baseline = "lda"
    setting = "task"
    usual_model = "sleep_svm"
    paper_protocol = (
        "k-fold splits deal out single epochs, so an epoch's neighbours are in the training data."
    )
    choices: ClassVar[Sequence[str]] = METHODS  # of model.method
    with_starter = False  # whether `sequence` may hand a recording over to the starter
    data: Any

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        if shared["split"].name == AUTO:  # the paper pools all people's epochs
            self.papers_split = replace(self.split, name="pooled_kfold")
        one_of("model.method", self.method, self.choices)
        self.plain_setting = task_name(ALL_STAGES, self.data.scorers[0])

    def methods(self, protocol: str) -> Iterator[Method]:
        """As in the paper, every task and hypnogram gets a classifier of its own."""
        stagers = self.stagers([self.method, "svm", "lda"])
        yield from stagers
        for scorer, task in product(self.data.scorers, TASKS):
            if (name := task_name(task, scorer)) != self.plain_setting:
                yield replace(
                    stagers[0], setting=name, headline=False, targets=partial(in_task, task, scorer)
                )

    def stagers(self, names: Sequence[str]) -> list[Method]:
        return [
            Method(n, self.decoder, LEGEND[n], variant={"method": n}) for n in dict.fromkeys(names)
        ]

    def decoder(self, spec: dict[str, Any], variants: list[dict[str, Any]]) -> SleepDecoder:
        first, *rivals = (variant["method"] for variant in variants)
        sequence = {key: value for key, value in self.model.items() if key != "method"}
        return SleepDecoder(spec, first, sequence, self.seed, rivals, self.with_starter)

    def encoders(self) -> list[Decoder]:
        return [self.decoder(asdict(self.data.spec), [{"method": "svm"}])]

    def folds(self, protocol: str) -> list[Fold]:
        by_window = protocol == "paper" and self.split_of(protocol).is_kfold
        return self.folds_of_windows() if by_window else super().folds(protocol)

    def sections(self, results: Results) -> Iterator[Section]:
        windows = self.data.windows
        picks = slice(len(self.data.spec.ear))
        return sections(
            results, self.feature_store.inputs(self.encoders()[0], windows, picks, windows)
        )
