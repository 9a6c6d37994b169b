"""The run's `trainer` settings. A run that trains no network needs these, and not Lightning."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from itertools import count
from typing import Any, NamedTuple

import torch

from earnet.accelerated.devices import accelerator
from earnet.support.errors import EarnetError
from earnet.support.tensors import seeded

# The settings that only a network heeds. A closed form takes every batch once.
FOR_GRADIENTS = re.compile(
    r"(max|min)_(epochs|steps|time)|gradient_clip.*|.*_batches|precision|callbacks|logger|"
    "enable_checkpointing|fast_dev_run"
)
# It gets a learner's number within its fit, and each epoch's row.
Watcher = Callable[[int, Mapping[str, float]], None]


class Training(NamedTuple):
    options: Mapping[str, Any]
    seed: int
    watcher: Watcher | None
    numbers: Iterator[int]


current_training: ContextVar[Training] = ContextVar("training")


@contextlib.contextmanager
def training_with(
    options: Mapping[str, Any], seed: int = 0, watcher: Watcher | None = None
) -> Iterator[None]:
    """Give these Trainer options, seed and watcher to every `fit_learner` within."""
    token = current_training.set(Training(options, seed, watcher, count()))
    try:
        with seeded(seed):
            yield
    finally:
        current_training.reset(token)


def n_devices(options: Mapping[str, Any]) -> int:
    """Give the number of processes that `devices` asks for, and refuse what DDP cannot do here."""
    devices = options.get("devices", 1)
    if options.get("num_nodes", 1) != 1:
        raise EarnetError(
            "A fit uses one machine. Leave trainer.num_nodes out, and sweep for more."
        )
    if not isinstance(devices, int) or devices <= 1:
        return 1
    most = torch.cuda.device_count() if accelerator(options) == "cuda" else os.cpu_count() or 1
    if devices > max(most, 2 * (accelerator(options) == "cpu")):
        raise EarnetError(f"trainer.devices={devices} is more than the {most} here. Lower it.")
    if options.get("strategy", "ddp") not in ("auto", "ddp"):
        raise EarnetError("Several devices train by DDP. Leave trainer.strategy out.")
    return devices
