"""Run an experiment: `python -m earnet.train +experiment=NAME [key=value ...]`."""

from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from earnet.config import launch, plain
from earnet.job import run_job


def train(config: DictConfig) -> float | None:
    """Gives a sweeper the validation accuracy, and never a held-out one."""
    settings, hydra = plain(config), HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if hydra.mode == RunMode.MULTIRUN:
        sweep = Path(hydra.sweep.dir).resolve()
        settings["logger"]["group"] = settings["logger"]["group"] or "/".join(sweep.parts[-2:])
        settings["validate"] = settings["validate"] or "optuna" in hydra.sweeper["_target_"]
        if "submitit" in hydra.launcher["_target_"]:  # joblib divides the cores by itself
            settings["threads"] = settings["threads"] or hydra.launcher["cpus_per_task"] or 1
    return run_job(settings, folder)


if __name__ == "__main__":
    launch(train, "config")
