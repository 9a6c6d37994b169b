"""A study that compares decoders: the base class, and how it fills a run's folder."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

from earnet.data.splits import Fold, Split
from earnet.decoders import Decoder
from earnet.evaluation.comparison import Caution, Commentary, Comparison
from earnet.evaluation.fitting import fits_at_once, with_each_fit
from earnet.evaluation.fold_run import FoldRun, Outcome
from earnet.evaluation.loop import evaluate, validation_scores
from earnet.evaluation.method import Method
from earnet.evaluation.section import Section
from earnet.features.cache import FeatureCache
from earnet.io.text.writing import as_csv
from earnet.report.run_report import write_report
from earnet.report.sections import by_subject
from earnet.report.verdict import verdict
from earnet.study_base.added import added_methods
from earnet.study_base.calibration.curve import calibration_curve, for_checkpoint
from earnet.study_base.calibration.plan import budgets_of
from earnet.study_base.calibration.testing import calibrated_decisions
from earnet.study_base.design.curves import check_curves, curves_named, learning_curves
from earnet.study_base.design.electrodes import check_electrodes, electrode_curve
from earnet.study_base.explaining import explained
from earnet.study_base.pipeline import PipelineMethod
from earnet.study_base.resume import FinishedFolds
from earnet.study_base.study import Run, Study, write_results
from earnet.support.console import progress
from earnet.support.errors import call, one_of, switch
from earnet.support.files import file_name, write_text

# By their key under `study`: what refuses them before any work, and what does them.
EXTRAS = {
    "electrodes": (check_electrodes, electrode_curve),
    "curves": (check_curves, learning_curves),
}
SHARED_KEYS = (*EXTRAS, "calibrate")  # under `study`, that every experiment takes


class Experiment(Comparison, Study):
    """The base of a study, which lists methods for the fold loop to fit and score.

    A subclass gives a `title`, the names of its headline `method` and its `baseline`, and
    `methods`. `sections` adds to its report.

    Args:
        **shared: `data`, `split`, `model`, `trainer`, `size`, `cache` and `seed`, from the
            settings. A subclass names the keys under `study` as its own arguments, and passes these
            on.

    Examples:
        >>> from sklearn.dummy import DummyClassifier
        >>> class Guessing(earnet.Experiment):
        ...     title, method, baseline = "Guessing", "guess", "guess"
        ...     def methods(self, protocol):
        ...         return [earnet.Method("guess", DummyClassifier, "the commonest class")]
    """

    # The choice of the `model` group that sets its own methods, while a pipeline takes that place.
    usual_model: ClassVar[str | None] = None
    pipeline: PipelineMethod | None = None  # with `model=pipeline`
    curves: tuple[str, ...] = ()  # those that `study.curves` asks for
    calibrate: Any = None  # the setting `study.calibrate`
    budgets: tuple[float, ...] = ()  # the seconds of calibration that follow from it

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], data: Any, study_settings: Mapping[str, Any]
    ) -> Self:
        added = list(added_methods(settings.get("methods") or {}, bool(data.card.scalp)))
        model = dict(settings.get("model") or {})
        leader = None
        if str(model.get("method")) in [method.name for method in added]:
            leader = str(model["method"])
            model["method"] = cls.usual_method(data)
        shared = {key: settings[key] for key in ("trainer", "size", "cache", "seed")}
        # These keys are the study's own only where its constructor names them.
        asked = [
            k
            for k in SHARED_KEYS
            if k in study_settings and k not in inspect.signature(cls).parameters
        ]
        arguments = {k: v for k, v in study_settings.items() if k not in asked}
        split = call(Split, **settings["split"], seed=settings["seed"])
        study = call(cls, **arguments, data=data, split=split, model=model, **shared)
        study.added = added
        study.added_leader = leader
        study.task_name = settings.get("task")
        study.curves = curves_named(study_settings["curves"]) if "curves" in asked else ()
        electrodes = study_settings["electrodes"] if "electrodes" in asked else False
        is_on = {"electrodes": switch("study.electrodes", electrodes), "curves": bool(study.curves)}
        study.asked_for = tuple(name for name in EXTRAS if is_on[name])
        study.calibrate = study_settings["calibrate"] if "calibrate" in asked else None
        study.feature_store.cache = FeatureCache(settings["cache"], settings["cache_gb"])
        return study

    @classmethod
    def usual_method(cls, data: Any) -> str:
        """Which of its own methods comes first, when one of the user's leads."""
        return cls.method

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        self.method = self.model.get("method") or self.method

    def add_pipeline(self, model: Mapping[str, Any]) -> None:
        """Let the pipeline that these settings describe lead, with only the baseline beside it."""
        self.pipeline = PipelineMethod(self, model)
        self.added_leader = str(model["method"])

    @property
    def commentary(self) -> Commentary:
        return self.pipeline or self

    def all_methods(self, protocol: str) -> list[Method]:
        if self.pipeline:
            return [*self.pipeline.beside_baseline(self), *self.added]
        return super().all_methods(protocol)

    def sections(self, results: Any) -> Iterator[Section]:
        """The study's own figures and tables, from the `Results` of its folds."""
        yield by_subject(results, [results.baseline, results.method])

    def data_sections(self) -> Iterator[Section]:
        """Those of `sections` that describe the data alone. A pipeline's report has them too."""
        return iter(())

    def write_files(self, folder: Path) -> None:
        """Add files of the study's own to the run's folder."""

    def file_names(self) -> list[str]:
        people = [*self.data.dataset.subjects] if self.split.checkpoints_by_subject else []
        people += ["all"] * self.split.spans_subjects
        checkpoints = [f"checkpoints/{file_name(person)}.ckpt" for person in people]
        tables = ["predictions", "left_out", "subjects", "importance", *self.asked_for]
        tables += ["calibration"] * self.split.tests_new_people
        return [*super().file_names(), *(f"{name}.csv" for name in tables), *checkpoints]

    def conduct(self, settings: Mapping[str, Any], folder: Path) -> Run:
        protocol = one_of("protocol", settings["protocol"], ["strict", "paper"])
        self.read_data()
        self.judging_task()  # refuses a wrong task before any work
        self.check_methods()
        if self.pipeline:
            self.pipeline.require_unseen(self)
        for name in self.asked_for:
            EXTRAS[name][0](self)
        budgets = self.budgets = budgets_of(self, self.calibrate)
        validation = validation_scores(self) if switch("validate", settings["validate"]) else {}
        finished = FinishedFolds(self.folds_folder or folder / "folds", settings, self)
        names = [self.leader, *[self.baseline_of(self.leader)] * bool(self.calibrate)]
        self.calibrated = tuple(dict.fromkeys(names)) if budgets else ()
        results = strict = evaluate(self, "strict", finished=finished)
        self.calibrated = ()  # no later fit is calibrated
        if protocol == "paper" and self.pipeline:  # no paper describes one
            results = replace(strict, protocol=protocol, strict=strict)
            protocol = "strict"
        elif protocol == "paper":
            results = evaluate(self, "paper", beside=strict, finished=finished)

        cautions = strict.cautions()
        for fit in self.unfitted(self._leading(protocol)):
            if reason := fit.decoder.why_no_checkpoint():
                cautions.append(Caution("checkpoint", f"No checkpoint was written. {reason}"))
        log = self.on_epoch
        self.on_epoch = None  # their curves would crowd out the main result's
        extras = [EXTRAS[name][1](strict) for name in self.asked_for]
        brief = strict.brief(cautions)
        if budgets:
            extras.append(calibration_curve(strict, budgets, with_alone=bool(self.calibrate)))
            brief["calibration"] = for_checkpoint(extras[-1].table, self.leader)
        self.on_epoch = log
        text = "\n".join(filter(None, [verdict(results, cautions), *(e.answer for e in extras)]))
        predictions = results.predictions()
        metrics = results.metrics() | validation
        metrics |= {"verdict": text, "cautions": [caution._asdict() for caution in cautions]}
        write_text(folder / "predictions.csv", as_csv(predictions))
        write_text(folder / "left_out.csv", as_csv(strict.with_dataset(strict.left_out)))
        write_text(folder / "subjects.csv", as_csv(strict.by_subject()))
        write_results(folder, results.by_fold(), metrics, self.data)
        self.write_files(folder)
        decoders = self._write_checkpoints(protocol, folder / "checkpoints", brief)
        extras.append(explained(self, decoders))
        for extra in extras:
            table = extra.table.assign(simulated=self.data.card.simulated)
            write_text(folder / f"{extra.name}.csv", as_csv(table))
        figures = write_report(results, text, settings, folder, extras)
        return Run(text, metrics, predictions.reset_index(drop=True), folder, decoders, figures)

    def fold_outcome(self, run: FoldRun, protocol: str, is_whole: bool) -> Outcome:
        outcome = super().fold_outcome(run, protocol, is_whole)
        if methods := [self.listed[name] for name in self.calibrated if name in run.names]:
            outcome.details["calibration"] = calibrated_decisions(run, methods, self.budgets)
        return outcome

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        """The leading method's decoder, from the fold loop. To change a fit, list a `Method`."""
        return with_each_fit(self, protocol, [fold], self._leading(protocol), self._leader_of)[0]

    def _leading(self, protocol: str) -> list[Method]:
        methods = self.all_methods(protocol)
        return [method for method in methods if method.name == self.leader and method.headline]

    def _leader_of(self, run: FoldRun) -> Decoder:
        return run.decoder(self.leader)

    def _write_checkpoints(
        self, protocol: str, folder: Path, verdict: dict[str, Any]
    ) -> dict[str, Decoder]:
        """The leading method refitted on all the data of a subject, or of all subjects."""
        table = self.data.windows.table
        methods = self._leading(protocol)
        groups = (
            [*table.groupby("subject", sort=False)] if self.split.checkpoints_by_subject else []
        )
        groups += [("all", table)] if self.split.spans_subjects else []
        folds = [Fold.untested(name, rows) for name, rows in groups if self.can_train(rows)]

        def save(run: FoldRun) -> dict[str, Decoder]:
            path = folder / f"{file_name(run.fold.name)}.ckpt"
            decoder = self._leader_of(run) if run.names else None
            if decoder is None:
                return {}
            decoder.change_spec(verdict=verdict)
            if not decoder.why_no_checkpoint():
                decoder.save(path)
            return {run.fold.name: decoder}

        at_once = fits_at_once(self, protocol, folds, methods)
        shown = progress(folds, "Checkpoints", "decoder")
        saved = with_each_fit(self, protocol, shown, methods, save, at_once)
        decoders = {name: decoder for of_fold in saved for name, decoder in of_fold.items()}
        for name in (name for name, _ in groups if name not in decoders):
            self.data.leave_out(f"subject {name}", "No checkpoint: too little to train on.")
        return decoders
