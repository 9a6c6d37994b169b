"""A W&B run that writes only to its job's folder, and leaves the caller's own run alone."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from earnet.commands.folder import WANDB
from earnet.support.errors import EarnetError

# What makes a process one run of the caller's, as a W&B sweep's agent sets it.
OF_THE_CALLER = ("run_id", "resume", "sweep_id", "sweep_param_path")


@contextmanager
def wandb_run(config: Mapping[str, Any], folder: Path, options: Mapping[str, Any]) -> Iterator[Any]:
    """Give a run that ends with the block, and is marked failed if the block fails.

    Args:
        config: the settings to store.
        folder: the job's; the run lies in its `wandb`.
        options: further arguments of `wandb.init`.
    """
    has_service = "WANDB_SERVICE" in os.environ  # the caller's, which goes on after this run
    with _environment(folder / WANDB):
        import wandb  # slow to import, and reads the environment when it is

        try:
            run = _started(wandb, config, folder, options)
            try:
                yield run
            except BaseException:
                with suppress(Exception):  # SLURM's SIGTERM ends W&B too; keep the true cause
                    run.finish(exit_code=1)
                raise
            run.finish(exit_code=0)
        finally:
            if not has_service:  # or the next job's would go on writing to this folder
                with suppress(Exception):
                    wandb.teardown()


def _started(
    wandb: Any, config: Mapping[str, Any], folder: Path, options: Mapping[str, Any]
) -> Any:
    private = wandb.Settings(
        silent=options["mode"] == "offline",
        console="off",
        disable_git=True,
        save_code=False,
        symlink=False,  # its links replace any file of their name
        x_disable_meta=True,  # the command line, and paths of this machine
    )
    arguments = {"id": uuid.uuid4().hex[:8], "dir": str(folder), "reinit": "create_new", **options}
    try:
        shared = wandb.setup().settings
        callers = {key: getattr(shared, key) for key in OF_THE_CALLER}
        try:
            for key in OF_THE_CALLER:
                setattr(shared, key, None)
            return wandb.init(config=dict(config), settings=private, **arguments)
        finally:
            for key, value in callers.items():
                setattr(shared, key, value)
    except (wandb.Error, TypeError) as error:
        raise EarnetError(
            f"W&B did not start: {error} Check the logger settings, or set logger.mode=disabled."
        ) from error


@contextmanager
def _environment(folder: Path) -> Iterator[None]:
    """W&B takes these from the environment alone. By default its folders lie in the user's home."""
    folders = {f"WANDB_{kind}_DIR": str(folder.absolute()) for kind in ("DATA", "CACHE")}
    with mock.patch.dict(os.environ, folders, WANDB_ERROR_REPORTING="false"):
        for key in OF_THE_CALLER:
            os.environ.pop(f"WANDB_{key.upper()}", None)
        yield
