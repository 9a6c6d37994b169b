"""Fit a decoder: in closed form, and its networks by Lightning's Trainer without its chatter."""

import contextlib
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import torch
from lightning import LightningDataModule, LightningModule, Trainer
from lightning.pytorch.callbacks import Callback, Checkpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities import move_data_to_device
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from lightning.pytorch.utilities.seed import isolate_rng
from torch.utils.data import DataLoader

from earnet.accelerated.devices import accelerator, exact_on
from earnet.decoders import Decoder
from earnet.evaluation.termination import exit_terminated, passing_on_ctrl_c
from earnet.models.networks.learner import Learner
from earnet.support.errors import EarnetError, candidates
from earnet.support.outside import instantiated
from earnet.support.tensors import seeded

Data = LightningDataModule | DataLoader
# A decoder that defines one of these is run by a Trainer. Any other is simply solved.
HOOKS = ("configure_optimizers", "training_step", "on_train_epoch_end")
# A closed-form fit takes every batch once, whatever the networks beside it are told.
FOR_GRADIENTS = re.compile(
    r"(max|min)_(epochs|steps|time)|gradient_clip.*|.*_batches|precision|callbacks|logger|"
    "enable_checkpointing|fast_dev_run"
)


Watcher = Callable[
    [int, Mapping[str, float]], None
]  # gets a learner's number, and each epoch's row
SINGLE, MIXED = ("32", "32-true"), ("bf16", "bf16-mixed", "16", "16-mixed")


def fit_decoder(
    decoder: Decoder, data: Data, options: Mapping[str, Any], watcher: Watcher | None = None
) -> Decoder:
    """The fitted decoder, left on the device that fitted it."""
    overridden = {
        name for name in HOOKS if getattr(type(decoder), name) is not getattr(Decoder, name)
    }
    heeded = options if "configure_optimizers" in overridden else _for_one_pass(options)
    device = _device(heeded)
    with exact_on(device):
        if overridden:
            _fit(decoder, data, heeded)
        else:
            decoder.solve(gather(decoder, data, options))
        with seeded(seed := decoder.settings.get("seed", 0)):
            for number, learner in enumerate(decoder.learners()):
                learner.watchers += [partial(watcher, number)] if watcher else []
                with seeded(seed):
                    fit_learner(learner, options)
    return decoder.to(device).eval()


def fit_learner(learner: Learner, options: Mapping[str, Any]) -> None:
    _check_precision(options, learner)
    _fit(learner, None, {"max_epochs": learner.epochs, **options})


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
    found: dict[str, Any] = {}
    for key, kind in (("callbacks", Callback), ("logger", Logger)):
        if isinstance(given := options.get(key), bool | None):
            continue
        is_named = isinstance(given, Mapping) and "_target_" not in given
        made = instantiated(
            candidates(key, [*given.values()] if is_named else given or [None]), f"trainer.{key}"
        )
        found[key] = [own for own in made if own is not None]
        if not all(isinstance(own, kind) for own in found[key]):
            raise EarnetError(f"Give trainer.{key} the _target_ of a Lightning {kind.__name__}.")
    saves = any(isinstance(own, Checkpoint) for own in found.get("callbacks", []))
    return found | ({"enable_checkpointing": True} if saves else {})


def gather(decoder: Decoder, data: Data, options: Mapping[str, Any]) -> list[Any]:
    """Give what the decoder's `solve` takes, with the decoder and its batches on their device."""
    if isinstance(data, LightningDataModule):
        data.setup("fit")
        data = data.train_dataloader()
    decoder.to(device := _device(_for_one_pass(options)))
    return [decoder.gather(move_data_to_device(batch, device)) for batch in data]


def _device(options: Mapping[str, Any]) -> torch.device:
    """A Trainer is made only to check options beyond the usual ones, which may name a GPU."""
    if options.keys() <= {"accelerator", "devices"} and options.get("devices", 1) == 1:
        return torch.device(accelerator(options))
    with _quietly():
        return _trainer(options).strategy.root_device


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


def _for_one_pass(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if not FOR_GRADIENTS.fullmatch(key)}


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    with warnings.catch_warnings():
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
    if trainer.world_size > 1:
        raise EarnetError("A fit uses one device. Set trainer.devices=1, and sweep for more.")
    return trainer


def _fit(module: LightningModule, data: Data | None, options: Mapping[str, Any]) -> None:
    with _quietly():
        trainer = _trainer(options)
        # On SIGTERM it would exit with 0, as if all were done.
        with contextlib.suppress(SIGTERMException), passing_on_ctrl_c():
            try:
                trainer.fit(module, data)
            except (MisconfigurationException, RuntimeError) as error:
                if isinstance(error, RuntimeError) and "Early stopping" not in str(error):
                    raise
                raise EarnetError(f"The trainer settings do not work here: {error}") from error
    if trainer.received_sigterm:
        exit_terminated()
    module.trainer = None  # or it would keep the whole dataset alive
