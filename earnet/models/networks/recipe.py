"""How a network is trained, from the settings under `model`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import torch
from torch import Tensor, nn

from earnet.signal.augment import AUGMENTATIONS
from earnet.support.errors import EarnetError, candidates, one_of
from earnet.support.outside import blaming, imported, instantiated, searched
from earnet.tasks.tuning import class_weights

History = list[dict[str, float]]  # a row for each epoch
NORMALISERS = nn.BatchNorm1d, nn.BatchNorm2d
NUMBERS = ("epochs", "patience", "batch_size", "learning_rate", "band_rate", "weight_decay")
AUGMENT_CURE = "Give one that maps (batch, channels, times) to the same shape"
OBJECTS = ("optimizer", "scheduler", "loss", "augment")


@dataclass(frozen=True)
class Recipe:
    """The last four each hold a `_target_` and its arguments, or None for the default.

    `augment` may also be a list of those, or of names in `AUGMENTATIONS`.
    """

    n_outputs: int  # classes; 1 for a number
    sfreq: float
    epochs: Any
    patience: Any
    batch_size: Any
    learning_rate: Any
    band_rate: Any
    weight_decay: Any
    optimizer: Any = None
    scheduler: Any = None
    loss: Any = None
    augment: Any = None

    def cells(self) -> Iterator["Recipe"]:
        """One for each combination of the values that were given as lists."""
        lists = {key: candidates(f"model.{key}", getattr(self, key)) for key in NUMBERS}
        for key in OBJECTS[:3]:
            settings = getattr(self, key)
            lists[key] = [None] if settings is None else searched(settings, _target(settings, key))
        for values in product(*lists.values()):
            yield replace(self, **dict(zip(lists, values, strict=True)))

    def for_gradients(self) -> list[str]:
        """The keys that were given, and that only gradient training uses."""
        return [key for key in OBJECTS[:3] if getattr(self, key) is not None]

    def factories(self) -> list[Any]:
        """What its `_target_`s name."""
        given = (
            (key, settings)
            for key in OBJECTS
            for settings in candidates(key, getattr(self, key) or 0)
        )
        return [_target(settings, key) for key, settings in given if isinstance(settings, Mapping)]

    def for_learner(self, labels: Tensor) -> dict[str, Any]:
        """Return the keyword arguments of `Learner`. `labels`, `(rows, ...)`, set the loss."""
        arguments = {key: getattr(self, key) for key in NUMBERS}
        for key in ("optimizer", "scheduler"):
            if (settings := getattr(self, key)) is not None:
                arguments[key] = partial(instantiated, settings, f"model.{key}")
        return arguments | {
            "loss": partial(_checked, self._loss(labels)),
            "augment": self.augmentation(),
        }

    def augmentation(self) -> Callable[[Tensor], Tensor] | None:
        """Return a function that alters `(batch, channels, times)`, or None if none is set."""
        steps = []
        for settings in candidates("model.augment", self.augment) if self.augment else []:
            if isinstance(settings, str):
                settings = {
                    "_target_": AUGMENTATIONS[one_of("model.augment", settings, AUGMENTATIONS)]
                }
            steps.append(_callable(settings, "augment", sfreq=self.sfreq))

        def augment(signal: Tensor) -> Tensor:
            """Alter `(batch, channels, times)` by each step in turn, keeping the shape."""
            for step in steps:
                with blaming("model.augment", AUGMENT_CURE):
                    changed = step(signal)
                if getattr(changed, "shape", None) != signal.shape:
                    raise EarnetError(f"model.augment changes the windows' shape. {AUGMENT_CURE}.")
                signal = changed
            return signal

        return augment if steps else None

    def _loss(self, labels: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
        """Return a loss of `(batch, outputs)` and labels, in which each class weighs the same."""
        if labels.is_floating_point():
            loss = nn.functional.mse_loss if self.loss is None else _callable(self.loss, "loss")
            return lambda outputs, targets: loss(
                outputs, targets.view_as(outputs).to(outputs.dtype)
            )
        weight = class_weights(labels).float()
        weight = nn.functional.pad(weight, (0, self.n_outputs - len(weight)), value=1)
        settings = self.loss or {"_target_": nn.functional.cross_entropy}
        losses = {weight.device: _callable(settings, "loss", weight=weight)}

        def weighted(outputs: Tensor, targets: Tensor) -> Tensor:
            """Give the loss of `(batch, classes)`. Under DDP, each process has its own device."""
            if (device := outputs.device) not in losses:
                losses[device] = _callable(settings, "loss", weight=weight.to(device))
            return losses[device](outputs, targets)

        return weighted


def _checked(loss: Callable[[Tensor, Tensor], Tensor], outputs: Tensor, targets: Tensor) -> Tensor:
    with blaming(
        "model.loss", "Give one that maps logits and class indices, or numbers, to a scalar"
    ):
        return loss(outputs, targets).reshape(())


def _target(settings: Any, key: str) -> Any:
    if not isinstance(settings, Mapping) or settings.get("_target_") is None:
        raise EarnetError(f"model.{key} names no code. Add +model.{key}._target_=a.dotted.Path.")
    target = imported(settings["_target_"], f"model.{key}._target_")
    if not callable(target):
        raise EarnetError(f"model.{key}._target_ must be a class or a function.")
    return target


def _callable(settings: Any, key: str, **offered: Any) -> Any:
    """A class is built, and a function gets its arguments with each call."""
    settings = {"_target_": settings} if callable(settings) else settings
    target = _target(settings, key)
    if isinstance(target, type):
        return instantiated(settings, f"model.{key}", **offered)
    takes = inspect.signature(target.forward if isinstance(target, torch.nn.Module) else target)
    given = instantiated({k: v for k, v in settings.items() if k != "_target_"}, f"model.{key}")
    return partial(target, **({k: v for k, v in offered.items() if k in takes.parameters} | given))
