"""One job: evaluate an experiment, then fill its run folder and its W&B run."""

import json
import logging
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import hydra
import pandas as pd

from earnet.accelerated.devices import limit_threads
from earnet.console import progress
from earnet.data.splits import Fold, Split
from earnet.errors import call, one_of, switch, whole_number
from earnet.evaluation.experiment import Experiment
from earnet.evaluation.fitting import fits_at_once, with_each_fit
from earnet.evaluation.loop import evaluate
from earnet.evaluation.survey import Survey
from earnet.evaluation.termination import exits_on_sigterm
from earnet.evaluation.validation import validation_accuracy
from earnet.features.cache import FeatureCache
from earnet.files import file_name, write_text
from earnet.io.text.writing import as_csv
from earnet.report.page import write_page
from earnet.report.run_report import provenance, write_report
from earnet.report.verdict import verdict
from earnet.runs.config import Settings, build, build_data
from earnet.runs.resume import FinishedFolds
from earnet.runs.tracking import Tracker, tracked

log = logging.getLogger(__name__)


def build_experiment(settings: Settings) -> Experiment:
    experiment: Experiment = build(
        settings["study"],
        data=build_data(settings),
        split=call(Split, **settings["split"], seed=settings["seed"]),
        model=settings["model"],
        trainer=settings["trainer"],
        size=settings["size"],
        cache=settings["cache"],
        seed=settings["seed"],
    )
    experiment.disk = FeatureCache(settings["cache"], settings["cache_gb"])
    return experiment


def run_job(settings: Settings, folder: Path) -> float | None:
    """Gives the validation accuracy, if `validate` asks for it."""
    if settings["threads"] is not None:
        limit_threads(whole_number("threads", settings["threads"], minimum=1))
    with exits_on_sigterm(), tracked(settings, folder) as tracker:
        is_survey = issubclass(hydra.utils.get_class(settings["study"]["_target_"]), Survey)
        headline, metrics = (_run_survey if is_survey else _run_experiment)(
            settings, folder, tracker
        )
    log.info("%s\nReport: %s", headline, folder / "report.html")
    return metrics.get("validation_accuracy")


def _run_experiment(settings: Settings, folder: Path, tracker: Tracker) -> tuple[str, Settings]:
    protocol = one_of("protocol", settings["protocol"], ["strict", "paper"])
    experiment = build_experiment(settings)
    experiment.data.setup()
    validates = switch("validate", settings["validate"])
    validation = {"validation_accuracy": validation_accuracy(experiment)} if validates else {}
    finished = FinishedFolds(folder / "folds", settings, experiment)
    results = evaluate(experiment, "strict", finished=finished)
    if protocol == "paper":
        results = evaluate(experiment, "paper", beside=results, finished=finished)

    metrics = results.metrics() | validation
    write_text(folder / "predictions.csv", as_csv(results.predictions()))
    _write_results(folder, results.by_fold(), metrics)
    write_checkpoints(experiment, protocol, folder / "checkpoints")
    tracker.record(metrics, write_report(results, settings, folder))
    return verdict(results), metrics


def _run_survey(settings: Settings, folder: Path, tracker: Tracker) -> tuple[str, Settings]:
    data = build_data(settings)
    survey: Survey = build(settings["study"], data=data)
    findings = survey.measure()
    metrics = {"simulated": data.card.simulated, "dataset": data.card.name, "methods": {}}
    metrics["channels"] = json.loads(findings.table.to_json(orient="records", double_precision=15))
    _write_results(folder, findings.table.assign(simulated=data.card.simulated), metrics)
    figures = write_page(
        folder,
        title=survey.title,
        subtitle=data.card.name,
        answer=findings.answer,
        sections=chain(findings.sections, provenance(data, settings)),
        simulated=data.card.simulated,
    )
    tracker.record(metrics, figures)
    return findings.answer, metrics


def _write_results(folder: Path, table: pd.DataFrame, metrics: Mapping[str, Any]) -> None:
    write_text(folder / "results.csv", as_csv(table))
    write_text(folder / "metrics.json", json.dumps(metrics, indent=2, allow_nan=False) + "\n")


def write_checkpoints(experiment: Experiment, protocol: str, folder: Path) -> None:
    """The experiment's method refitted on all the data of a subject, or of all subjects."""
    table, split = experiment.data.windows.table, experiment.split
    groups = (
        dict(list(table.groupby("subject", sort=False))) if split.checkpoints_by_subject else {}
    )
    if split.spans_subjects:
        groups["all"] = table
    folds = []
    for name, rows in groups.items():
        if experiment.can_train(rows):
            folds.append(Fold(name, rows.index.to_numpy(), table.index[:0].to_numpy()))
        else:
            experiment.data.leave_out(f"subject {name}", "No checkpoint: too little to train on.")
    with_each_fit(
        experiment,
        protocol,
        progress(folds, "Checkpoints", "decoder"),
        lambda fold, decoder: decoder.save(folder / f"{file_name(fold.name)}.ckpt"),
        fits_at_once(experiment, protocol, folds),
    )
