"""One job: a study fills its run folder, and its W&B run."""

import logging
from pathlib import Path
from typing import Any

from earnet.accelerated.devices import limit_threads
from earnet.commands.config import Settings, build_data, model_settings, target_of
from earnet.commands.folder import FOLDS, NextRun, locked
from earnet.commands.ranges import check_ranges
from earnet.commands.repeating import warn_of_differences
from earnet.commands.tracking import tracked
from earnet.models.networks.trainer_options import FOR_GRADIENTS
from earnet.study_base.experiment import EXTRAS, Experiment
from earnet.study_base.pipeline_settings import KEYS, ROLES
from earnet.study_base.study import Run
from earnet.study_base.survey import Survey
from earnet.support.errors import EarnetError, warn
from earnet.support.sharing import paths_in, shareable
from earnet.support.termination import exits_on_sigterm

log = logging.getLogger(__name__)


def build_experiment(settings: Settings) -> Any:
    kind, study_settings = target_of(settings["study"], "study")
    study_settings = {
        key: value
        for key, value in study_settings.items()
        if (key not in EXTRAS or value is not False) and (key != "calibrate" or value is not None)
    }
    if not hasattr(kind, "from_settings"):
        raise EarnetError("study._target_ must name a subclass of earnet.Experiment.")
    is_pipeline = set(ROLES) <= set(settings.get("model") or {})  # the ESN has a readout too
    if not is_pipeline or not issubclass(kind, Experiment | Survey):
        return kind.from_settings(settings, build_data(settings), study_settings)
    if issubclass(kind, Survey):
        raise EarnetError(
            "This study lists no methods that a pipeline could join. Leave model out."
        )
    # The study's baseline keeps its usual settings, but for those that were given.
    usual = model_settings(kind.usual_model)
    changed = {
        key: value for key, value in settings["model"].items() if key not in (*KEYS, "method")
    }
    if kind.usual_model and (unknown := [key for key in changed if key not in usual]):
        raise EarnetError(f"'model.{unknown[0]}' is not a setting of model=pipeline.")
    data = build_data(settings)
    model = {**usual, **changed, "method": kind.usual_method(data)}
    study = kind.from_settings({**settings, "model": model}, data, study_settings)
    study.add_pipeline(settings["model"])
    return study


def conduct(settings: Settings, folder: Path, from_hydra: bool = False) -> Run:
    """Do a study. Its files appear in `folder` together, once it has finished."""
    with exits_on_sigterm(), locked(folder):
        try:
            check_ranges(settings)
            if settings["threads"] is not None:
                limit_threads(settings["threads"])
            study = build_experiment(settings)
        except Exception:
            with tracked(settings, folder):  # so that W&B shows the failure among a sweep's jobs
                raise
        next_run = NextRun(folder, study.file_names(), from_hydra, [*paths_in(settings).values()])
        with tracked(settings, folder) as tracker:
            study.on_epoch = tracker.epoch
            study.folds_folder = folder / FOLDS
            run: Run = study.conduct(shareable(settings), next_run.staging)
            if settings.get("repeat"):
                warn_of_differences(settings["repeat"], run.metrics["provenance"])
            tracker.record(run)
            places = next_run.take_place()
    recipe = [key for key in settings["trainer"] if FOR_GRADIENTS.fullmatch(key)]
    if isinstance(devices := settings["trainer"].get("devices"), int) and devices > 1:
        recipe.append("devices")
    if recipe and not tracker.has_curves:
        warn(f"trainer.{recipe[0]} had no effect, since no network was trained. Leave it out.")
    run.folder = folder
    run.figures.update({name: places[path] for name, path in run.figures.items()})
    return run


def run_job(settings: Settings, folder: Path, from_hydra: bool = False) -> float | None:
    """Give the validation score, if `validate` asks for it."""
    run = conduct(settings, folder, from_hydra)
    log.info("%r", run)
    return run.metrics.get("validation_score")
