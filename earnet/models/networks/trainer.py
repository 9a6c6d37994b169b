"""Train a network by Lightning's Trainer, with the run's `trainer` settings and no chatter."""

import contextlib
import logging
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any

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
from earnet.models.networks.trainer_options import Training, current_training, n_devices
from earnet.support.errors import EarnetError, candidates
from earnet.support.outside import instantiated
from earnet.support.tensors import seeded
from earnet.support.termination import exit_terminated, passing_on_ctrl_c

SINGLE, MIXED = ("32", "32-true"), ("bf16", "bf16-mixed", "16", "16-mixed")


def fit_learner(learner: Learner) -> None:
    """Train its network, and leave that on its device, ready to decide."""
    device = next(learner.network.parameters(), learner.held).device
    usual = Training({"accelerator": device.type}, 0, None, count())
    options, seed, watcher, numbers = current_training.get(usual)
    learner.watchers += [partial(watcher, next(numbers))] if watcher else []
    _check_precision(options, learner)
    if count_or_share := options.get("overfit_batches"):  # Lightning would undo the batching
        options = {**options, "overfit_batches": 0, "limit_train_batches": count_or_share}
        learner.reshuffles = False
    if (count_of_devices := n_devices(options)) > 1:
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


def root_device(options: Mapping[str, Any]) -> torch.device:
    """Give the device on which a Trainer with these options would fit."""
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
