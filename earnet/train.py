"""Run an experiment: `python -m earnet.train +experiment=NAME [key=value ...]`."""

from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from earnet.config import launch, plain
from earnet.job import run_job


def train(config: DictConfig) -> None:
    run_job(plain(config), Path(HydraConfig.get().runtime.output_dir))


if __name__ == "__main__":
    launch(train, "config")
