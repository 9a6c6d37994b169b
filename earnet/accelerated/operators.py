"""The Triton loops as PyTorch operators. Each must first prove itself against its reference."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import torch
from torch import Tensor

from earnet.accelerated.references import recurrence, total_similarity
from earnet.errors import warn

_trusted: dict[tuple[str, torch.device], bool] = {}


@torch.library.custom_op("earnet::recurrence", mutates_args=())
def fused_recurrence(
    recurrent: Tensor, start: Tensor, drives: Tensor, settings: Tensor, lengths: Tensor
) -> Tensor:
    # Over many steps a chaotic reservoir would blow rounding up.
    sample = recurrent, start, drives[:, :4], settings, lengths
    return _checked("recurrence", recurrence, sample, recurrent, start, drives, settings, lengths)


@fused_recurrence.register_fake
def _(
    recurrent: Tensor, start: Tensor, drives: Tensor, settings: Tensor, lengths: Tensor
) -> Tensor:
    return start.new_empty(*start.shape[:3], drives.shape[1], start.shape[3])


@torch.library.custom_op("earnet::total_similarity", mutates_args=())
def fused_similarity(templates: Tensor) -> Tensor:
    return _checked("fuzzy_entropy", total_similarity, [templates[:2, :, :300]], templates)


@fused_similarity.register_fake
def _(templates: Tensor) -> Tensor:
    return templates.new_empty(len(templates), dtype=torch.float64)


def _checked(
    name: str, reference: Callable[..., Tensor], sample: Sequence[Tensor], *arguments: Tensor
) -> Tensor:
    device = arguments[0].device
    if _trusted.get((name, device), True):
        try:
            fused = importlib.import_module(f"earnet.accelerated.cuda.{name}").run
            with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
                if (name, device) not in _trusted:
                    if not fused(*sample).allclose(reference(*sample), 1e-3, 1e-4, equal_nan=True):
                        raise ArithmeticError("its result differs from PyTorch's")
                    _trusted[name, device] = True
                return fused(*arguments)
        except torch.OutOfMemoryError:
            raise
        except (
            Exception
        ) as error:  # a missing Triton, its compiler and the driver each have their own
            _trusted[name, device] = False
            cause = str(error).strip().partition("\n")[0]
            warn(f"Triton's {name} cannot be used ({cause}). Plain PyTorch runs instead, slower.")
    return reference(*arguments)
