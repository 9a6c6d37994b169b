"""Run an experiment: `earnet train +experiment=NAME [key=value ...]`."""

from pathlib import Path
from typing import Any

from earnet.support.startup import heavy_imports, share_cores

if __name__ == "__main__":
    share_cores()  # before the imports below load NumPy

import joblib
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from earnet.commands.config import PATHS, check_early, launch, plain
from earnet.commands.ranges import check_ranges
from earnet.support.sharing import is_local_path


def train(config: DictConfig) -> float | None:
    """Gives a sweeper the validation score, and never a held-out one."""
    settings = plain(config)
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if hydra.mode == RunMode.MULTIRUN:
        sweep = Path(hydra.sweep.dir).resolve()
        if settings["logger"]["group"] is None:
            settings["logger"]["group"] = "/".join(sweep.parts[-2:])
        if settings["logger"]["name"] is None:
            settings["logger"]["name"] = f"job {hydra.job.num}: {_swept(hydra)}"
        settings["validate"] = settings["validate"] or "optuna" in hydra.sweeper["_target_"]
        settings["threads"] = settings["threads"] or _share_of_cores(hydra.launcher)
    else:
        check_ranges(settings)  # a sweep's job checks later, so that its W&B run shows the failure
    check_early(settings, [word.partition("=")[0] for word in hydra.overrides.task])
    with heavy_imports():  # late, since torch takes seconds to import
        from earnet.accelerated.devices import take_turn_at_gpus
        from earnet.commands.job import run_job

    if hydra.mode == RunMode.MULTIRUN and "basic" not in hydra.launcher["_target_"]:
        take_turn_at_gpus(settings["trainer"], int(hydra.job.num))
    return run_job(settings, folder, from_hydra=True)


def _swept(hydra: Any) -> str:
    """The job's own settings, such as `model.tau=4`, without paths and where output goes."""
    words = (word.lstrip("+") for word in hydra.overrides.task)
    hidden = ("logger.", "sweep=", *PATHS)
    shown = (word for word in words if not word.startswith(hidden))
    return " ".join(word for word in shown if not is_local_path(word.partition("=")[2].strip("'")))


def _share_of_cores(launcher: Any) -> int | None:
    if "submitit" in launcher["_target_"]:
        return launcher["cpus_per_task"] or 1
    if "joblib" in launcher["_target_"]:
        cores = joblib.cpu_count()
        jobs = launcher["n_jobs"]
        return max(1, cores // max(1, jobs if jobs > 0 else cores + 1 + jobs))
    return None


if __name__ == "__main__":
    launch(train, "config")
