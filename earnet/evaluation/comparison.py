"""What a study tells the fold loop: its methods, its folds, and what its report needs of them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from earnet.data.datamodule import StudyData
from earnet.data.splits import Fold, Split
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.evaluation.features import FeatureStore
from earnet.evaluation.fold_run import Fit, Fitting, FoldRun, Outcome
from earnet.evaluation.method import Method
from earnet.evaluation.section import Section
from earnet.features.cache import FeatureCache
from earnet.support.errors import EarnetError, one_of
from earnet.tasks import TASKS, Detection, Task, task_of


class Caution(NamedTuple):
    kind: str
    text: str  # checkpoints carry it, so it names no subject and no file


class Objection(Caution):
    """A fault of design that does about as well as the decoder, which is then not above chance."""


class Commentary:
    """What is measured and said of a run, beyond its scores. It is usually the study itself."""

    title: str
    method: str  # the first of its own methods; `model.method` may name another
    measures: ClassVar[tuple[str, ...]] = ()  # columns of decisions that are averaged as metrics
    paper_protocol: ClassVar[str] = "no paper describes this study, so this is the same as strict."
    cited_works: ClassVar[tuple[str, ...]] = ()  # names in `report.references`, or whole references

    def sections(self, results: Any) -> Iterator[Section]:
        """Give its own figures and tables, from the `Results` of the folds."""
        return iter(())

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        """Give tidy tables of what one fold's decoders learned, for `sections`."""
        return {}

    def measured(self, run: FoldRun) -> Mapping[str, Any]:
        """Give further columns of `run.decisions`, such as the `measures`."""
        return {}

    def peers(self, run: FoldRun) -> Iterable[pd.DataFrame]:
        """Give other programs' decisions, as `method` and `predicted` by held-out window."""
        return ()

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        """Give further metrics of one method's decisions."""
        return {}

    def overall_metrics(self, results: Any) -> dict[str, Any]:
        """Give further keys of metrics.json, which belong to no one method."""
        return {}

    def advice(self, results: Any) -> str:
        """Say what the verdict should add, such as a better experiment to try."""
        return ""

    def own_cautions(self, results: Any) -> Iterable[Caution]:
        """List the reasons to doubt the result that only this study can see."""
        return ()


class Comparison(Commentary, ABC):
    """The part of an `Experiment` that the fold loop sees: its data, methods and folds."""

    baseline: str
    setting: ClassVar[str] = "window_s"  # the column that decisions vary by
    plain_setting: Any = None  # its value for a method that names none; None: the window's seconds
    legend: ClassVar[Mapping[str, str]] = {}  # what each of its `peers` is, in a few words
    task_names: ClassVar[tuple[str, ...]] = tuple(TASKS)  # that its methods can do
    on_epoch: Callable[[str, Mapping[str, float]], None] | None = (
        None  # gets a curve's name and row
    )
    asked_for: tuple[str, ...] = ()  # further analyses, such as `electrodes`; they need samples
    calibrated: tuple[str, ...] = ()  # the methods that are calibrated to each held-out person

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
        self.data = data
        self.split = split.for_people(len(data.dataset.subjects))
        self.papers_split: Split | None = None  # that `folds_of_windows` divides by, if another
        self.model = model
        self.trainer = trainer
        self.size = size
        self.seed = seed
        self.feature_store = FeatureStore(FeatureCache(cache), trainer)
        self.added: list[Method] = []  # the user's, of which the study's own hooks see nothing
        self.added_leader: str | None = None
        self.task_name: str | None = None  # None: by the data

    # What a study defines

    @abstractmethod
    def methods(self, protocol: str) -> Iterable[Method]:
        """In the report's order. The data has been read."""

    def encoders(self) -> list[Decoder]:
        """Decoders whose features are all that the methods read, so that the samples can go."""
        return []

    def folds(self, protocol: str) -> list[Fold]:
        return self.data.folds(self.stratified_split, self.can_train)

    def usual_task(self) -> str | None:
        """The name of the task that judges, unless `task` is set; None: the first that fits."""
        return None

    def fit_as_published(self, run: FoldRun, fit: Fit) -> Decoder:
        """Fit one decoder under `protocol=paper`, which may use the held-out windows."""
        return run.train(fit)

    def can_train(self, rows: pd.DataFrame) -> bool:
        return task_of(self.data.spec).can_train(rows)

    # What follows from that

    @property
    def commentary(self) -> Commentary:
        return self

    @property
    def leader(self) -> str:
        """The method that the report leads with and the checkpoint stores."""
        return self.added_leader or self.method

    @property
    def stratified_split(self) -> Split:
        return replace(self.split, strata=task_of(self.data.spec).target)

    def split_of(self, protocol: str) -> Split:
        return (protocol == "paper" and self.papers_split) or self.split

    @cached_property
    def listed(self) -> dict[str, Method]:
        """Each method at its headline setting."""
        return {method.name: method for method in self.all_methods("strict") if method.headline}

    def check_methods(self) -> None:
        names = [method.name for method in self.all_methods("strict") if method.headline]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise EarnetError(f"Two methods are named '{repeated[0]}'. Give yours another name.")
        one_of("model.method", self.leader, names)
        for name in names:
            one_of(f"The baseline of {name}", self.baseline_of(name), names)

    def judging_task(self) -> Task:
        plain = task_of(self.data.spec)
        fitting = [name for name in self.task_names if issubclass(TASKS[name], type(plain))]
        if not fitting:
            raise EarnetError(f"This study does not do the task '{plain.name}'. Choose other data.")
        name = one_of("task", self.task_name or self.usual_task() or fitting[0], fitting)
        # A decoder may name a class that is absent, but only those that occur can be detected.
        absent = self.data.absent_classes if name == Detection.name else []
        return TASKS[name]([label for label in self.data.spec.classes if label not in absent])

    def all_methods(self, protocol: str) -> list[Method]:
        return [*self.methods(protocol), *self.added]

    def baseline_of(self, method: str) -> str:
        listed = self.listed.get(method)
        return (listed and listed.baseline) or self.baseline

    def explain(self, method: str) -> str:
        listed = self.listed.get(method)
        return (listed and listed.legend) or self.legend.get(method, "")

    def folds_of_windows(self) -> list[Fold]:
        """Folds that divide trials, as some papers' do."""
        table = self.data.windows.table
        return self.split_of("paper").divide(table.assign(trial=table.index), self.can_train)

    def read_data(self) -> None:
        def shrink(windows: Windows) -> Windows:
            # Blanking a lead needs the samples, and so may a user's method.
            has_others = self.added or self.commentary is not self
            needs_samples = has_others or self.asked_for or self.data.spec.n_lead
            encoders = [] if needs_samples else self.encoders()
            return (
                self.feature_store.shrunk(windows, encoders, self.data.spec)
                if encoders
                else windows
            )

        self.data.shrink_with(shrink)
        self.data.setup()

    def on_data(self, data: StudyData) -> Self:
        """The same study of other windows, whose features are not worth keeping on disk."""
        study = copy.copy(self)
        study.data = data
        study.feature_store = FeatureStore(FeatureCache(), self.trainer)
        vars(study).pop("listed", None)
        return study

    def start_fold(self, fold: Fold, methods: list[Method]) -> FoldRun:
        fitting = Fitting(
            self.trainer,
            self.seed,
            self.feature_store,
            self.can_train,
            self.on_epoch,
            self.calibrated,
        )
        return FoldRun(self.data, fold, methods, fitting, (self.setting, self.plain_setting))

    def unfitted(self, methods: list[Method]) -> list[Fit]:
        """Their decoders, as they would be made for the first subject's checkpoint."""
        table = self.data.windows.table
        rows = next((rows for _, rows in table.groupby("subject") if self.can_train(rows)), table)
        return self.start_fold(Fold.untested("all", rows), methods).build()

    def fold_outcome(self, run: FoldRun, protocol: str, is_whole: bool) -> Outcome:
        """Unless every method ran, the study's hooks are not asked."""
        if not is_whole:
            return Outcome(run.decisions)
        decisions = run.decisions.assign(**self.commentary.measured(run))
        place = {"headline": True, self.setting: self.plain_setting}
        peers = [
            peer.assign(**place, label=run.table["label"]) for peer in self.commentary.peers(run)
        ]
        return Outcome(pd.concat([decisions, *peers]), self.commentary.details(run))
