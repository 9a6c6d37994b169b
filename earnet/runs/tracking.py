"""One W&B run a job, with config, metrics and figures. Recordings never go to it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from earnet.errors import EarnetError, one_of

NAMES = ("project", "entity", "group", "name", "id", "job_type")  # Hydra reads 5 as a number
OVERALL = ("simulated", "above_chance", "validation_accuracy", "validation_score")


@dataclass
class Tracker:
    run: Any = None

    def record(self, metrics: Mapping[str, Any], figures: Mapping[str, Path]) -> None:
        if self.run is None:
            return
        import wandb

        values = {
            f"{method}/{name}": value
            for method, scores in metrics["methods"].items()
            for name, value in scores.items()
            if value is not None
        }
        images = {f"figures/{name}": wandb.Image(str(path)) for name, path in figures.items()}
        self.run.log(
            {
                **{k: metrics[k] for k in OVERALL if k in metrics},
                **values,
                **images,
            }
        )


@contextmanager
def tracked(settings: Mapping[str, Any], folder: Path) -> Iterator[Tracker]:
    """The run ends with the job, and is marked failed if the job fails."""
    options = dict(settings["logger"])
    options |= {key: str(options[key]) for key in NAMES if options.get(key) is not None}
    mode = one_of("logger.mode", options["mode"], ["offline", "online", "disabled"])
    if mode == "disabled":
        yield Tracker()
        return
    if mode == "offline":
        os.environ["WANDB_ERROR_REPORTING"] = "false"
    import wandb  # slow to import, and reads the environment when it is

    private = wandb.Settings(silent=mode == "offline", console="off", disable_git=True)
    try:
        run = wandb.init(config=dict(settings), dir=str(folder), settings=private, **options)
    except (wandb.Error, TypeError) as error:
        raise EarnetError(
            f"W&B did not start: {error} Check the logger settings, or set logger.mode=disabled."
        ) from error
    try:
        yield Tracker(run)
    except BaseException:
        with suppress(Exception):  # SLURM's SIGTERM ends W&B's process too; keep the true cause
            run.finish(exit_code=1)
        raise
    run.finish(exit_code=0)
