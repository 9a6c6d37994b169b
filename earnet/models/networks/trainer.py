"""Train a network by Lightning's Trainer, with the run's `trainer` settings and no chatter."""

import contextlib
import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import Callback, Checkpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from lightning.pytorch.utilities.seed import isolate_rng

from earnet.accelerated.devices import accelerator
from earnet.models.networks.distributed import fit_on_devices
from earnet.models.networks.learner import Learner
from earnet.support.errors import EarnetError, candidates
from earnet.support.outside import instantiated
from earnet.support.tensors import seeded
from earnet.support.termination import exit_terminated, passing_on_ctrl_c

# The settings that only a network heeds. A closed form takes every batch once.
FOR_GRADIENTS = re.compile(
    r"(max|min)_(epochs|steps|time)|gradient_clip.*|.*_batches|precision|callbacks|logger|"
    "enable_checkpointing|fast_dev_run"
)
SINGLE, MIXED = ("32", "32-true"), ("bf16", "bf16-mixed", "16", "16-mixed")
# It gets a learner's number within its fit, and each epoch's row.
Watcher = Callable[[int, Mapping[str, float]], None]


class Training(NamedTuple):
    options: Mapping[str, Any]
    seed: int
    watcher: Watcher | None
    numbers: Iterator[int]


_training: ContextVar[Training] = ContextVar("training")


@contextlib.contextmanager
def training_with(
    options: Mapping[str, Any], seed: int = 0, watcher: Watcher | None = None
) -> Iterator[None]:
    """Give these Trainer options, seed and watcher to every `fit_learner` within."""
    token = _training.set(Training(options, seed, watcher, count()))
    try:
        with seeded(seed):
            yield
    finally:
        _training.reset(token)


def fit_learner(learner: Learner) -> None:
    """Train its network, and leave that on its device, ready to decide."""
    device = next(learner.network.parameters(), learner.held).device
    usual = Training({"accelerator": device.type}, 0, None, count())
    options, seed, watcher, numbers = _training.get(usual)
    learner.watchers += [partial(watcher, next(numbers))] if watcher else []
    _check_precision(options, learner)
    if count_or_share := options.get("overfit_batches"):  # Lightning would undo the batching
        options = {**options, "overfit_batches": 0, "limit_train_batches": count_or_share}
        learner.reshuffles = False
    if (count_of_devices := _n_devices(options)) > 1:
        strategy = {"strategy": "ddp_find_unused_parameters_true"}
        fit = partial(_fit, {**options, **strategy}, seed)
        fit_on_devices(learner, count_of_devices, accelerator(options) == "cuda", fit)
    else:
        _fit(options, seed, learner)
    learner.network.to(device).eval()


def _fit(options: Mapping[str, Any], seed: int, learner: Learner) -> None:
    with seeded(seed), _quietly():
        trainer = _trainer({"max_epochs": learner.epochs, **options})
        # On SIGTERM it would exit with 0, as if all were done.
        with contextlib.suppress(SIGTERMException), passing_on_ctrl_c():
            try:
                trainer.fit(learner)
            except (MisconfigurationException, RuntimeError) as error:
                if isinstance(error, RuntimeError) and "Early stopping" not in str(error):
                    raise
                raise EarnetError(f"The trainer settings do not work here: {error}") from error
    if trainer.received_sigterm:
        exit_terminated()
    learner.trainer = None  # or it would keep the whole dataset alive


def _n_devices(options: Mapping[str, Any]) -> int:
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


def device_of(options: Mapping[str, Any]) -> torch.device:
    """Give the device to fit on. A Trainer checks any unusual options, which may name a GPU."""
    options = {key: value for key, value in options.items() if not FOR_GRADIENTS.fullmatch(key)}
    if _n_devices(options) > 1:  # all but gradient training runs on the first
        options |= {"devices": 1, "strategy": "auto"}
    if options.keys() <= {"accelerator", "devices"} and options.get("devices", 1) == 1:
        return torch.device(accelerator(options))
    with _quietly():
        return _trainer(options).strategy.root_device


def _check_precision(options: Mapping[str, Any], learner: Learner) -> None:
    precision = str(options.get("precision") or 32)
    is_ours = type(getattr(learner.network, "body", learner.network)).__module__.startswith(
        "earnet"
    )
    if precision not in SINGLE and (is_ours or precision not in MIXED):
        raise EarnetError(
            f"trainer.precision={precision} does not work here. earnet's own parts need 32-true "
            "for their spectra and solves; a body of yours may also have bf16-mixed or 16-mixed."
        )
    if precision.startswith("16") and accelerator(options) == "cpu":
        raise EarnetError(f"trainer.precision={precision} needs a GPU. Use bf16-mixed on the CPU.")


def _objects(options: Mapping[str, Any]) -> dict[str, Any]:
    """Callbacks and loggers, made afresh for each fit: one, a list, or several by name."""
    arguments: dict[str, Any] = {}
    for key, kind in (("callbacks", Callback), ("logger", Logger)):
        if isinstance(given := options.get(key), bool | None):
            continue
        is_named = isinstance(given, Mapping) and "_target_" not in given
        made = instantiated(
            candidates(key, [*given.values()] if is_named else given or [None]), f"trainer.{key}"
        )
        arguments[key] = [instance for instance in made if instance is not None]
        if not all(isinstance(instance, kind) for instance in arguments[key]):
            raise EarnetError(f"Give trainer.{key} the _target_ of a Lightning {kind.__name__}.")
    saves = any(isinstance(callback, Checkpoint) for callback in arguments.get("callbacks", []))
    return arguments | ({"enable_checkpointing": True} if saves else {})


class _CpuTrainer(Trainer):
    """Lightning and PyTorch's optimisers start any GPU that is listed, even for work on the CPU.

    One saves its random state, and the others ask whether it records a graph. This does neither.
    """

    def _run_stage(self) -> None:
        for optimizer in self.optimizers:
            for kind in ("accelerator", "cuda"):
                setattr(optimizer, f"_{kind}_graph_capture_health_check", lambda: None)
        self.lightning_module.zero_grad()
        with isolate_rng(include_cuda=False):
            self._run_sanity_check()
        with torch.autograd.set_detect_anomaly(self._detect_anomaly):
            self.fit_loop.run()


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("lightning.pytorch")
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module="lightning")
        warnings.filterwarnings("ignore", message=".*LeafSpec")
        yield


def _trainer(options: Mapping[str, Any]) -> Trainer:
    arguments = {
        "max_epochs": 1,
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "use_distributed_sampler": False,
        "plugins": [LightningEnvironment()],  # a fit is one process, however many tasks SLURM has
        **options,
        **_objects(options),
        "accelerator": accelerator(options),
    }
    if arguments["accelerator"] == "cuda" and arguments.get("devices", 1) == 1:
        arguments["devices"] = [torch.cuda.current_device()]
    try:
        trainer = (_CpuTrainer if arguments["accelerator"] == "cpu" else Trainer)(**arguments)
    except Exception as error:  # Lightning raises several types for a wrong option
        raise EarnetError(f"The trainer settings do not work here: {error}") from error
    if trainer.world_size > 1 and not torch.distributed.is_initialized():
        raise EarnetError("Give trainer.devices as a number, such as 2.")
    return trainer
