"""Fit a decoder with Lightning's Trainer, without its chatter."""

import contextlib
import logging
import warnings
from collections.abc import Mapping
from typing import Any

import torch
from lightning import LightningDataModule, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch.utils.data import DataLoader

from earnet.accelerated.devices import accelerator, only_on
from earnet.decoders import Decoder
from earnet.errors import EarnetError
from earnet.evaluation.termination import exit_terminated
from earnet.tensors import seeded

Data = LightningDataModule | DataLoader


def fit_decoder(decoder: Decoder, data: Data, options: Mapping[str, Any]) -> Decoder:
    """The fitted decoder, left on the device that fitted it."""
    placement = {key: options[key] for key in ("accelerator", "devices") if key in options}
    with only_on(accelerator(options)):
        device = _fit(decoder, data, placement if decoder.has_learners else options)
        for learner in decoder.learners():
            with seeded(decoder.settings["seed"]):
                _fit(learner, None, {"max_epochs": learner.epochs, **options})
    return decoder.to(device).eval()


def _fit(module: LightningModule, data: Data | None, options: Mapping[str, Any]) -> torch.device:
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    arguments = {
        "max_epochs": 1,
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "use_distributed_sampler": False,
        "plugins": [LightningEnvironment()],  # a fit is one process, however many tasks SLURM has
        **options,
        "accelerator": accelerator(options),
    }
    if arguments["accelerator"] == "cuda" and arguments.get("devices", 1) == 1:
        arguments["devices"] = [torch.cuda.current_device()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        warnings.filterwarnings("ignore", message=".*LeafSpec")
        try:
            trainer = Trainer(**arguments)
        except Exception as error:  # Lightning raises several types for a wrong option
            raise EarnetError(f"The trainer settings do not work here: {error}") from error
        if trainer.world_size > 1:
            raise EarnetError("A fit uses one device. Set trainer.devices=1, and sweep for more.")
        with contextlib.suppress(SIGTERMException):  # it would exit with 0, as if all were done
            trainer.fit(module, data)
    if trainer.received_sigterm:
        exit_terminated()
    module.trainer = None  # or it would keep the whole dataset alive
    return trainer.strategy.root_device
