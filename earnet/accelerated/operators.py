"""The Triton loops as PyTorch operators. Each must first prove itself against its reference."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import torch
from torch import Tensor

from earnet.accelerated import fused
from earnet.accelerated.references import recurrence, total_similarity


@torch.library.custom_op("earnet::recurrence", mutates_args=())
def fused_recurrence(
    recurrent: Tensor, start: Tensor, drives: Tensor, settings: Tensor, lengths: Tensor
) -> Tensor:
    """Give the states `(reservoirs, settings, sequences, times, units)`.

    The arguments are those of `references.recurrence`.
    """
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
    """Sum the similarities of all pairs in `(epochs, samples, templates)`, to `(epochs,)`."""
    return _checked("fuzzy_entropy", total_similarity, [templates[:2, :, :300]], templates)


@fused_similarity.register_fake
def _(templates: Tensor) -> Tensor:
    return templates.new_empty(len(templates), dtype=torch.float64)


def _checked(
    name: str, reference: Callable[..., Tensor], sample: Sequence[Tensor], *arguments: Tensor
) -> Tensor:
    device = arguments[0].device
    title = f"Triton's {name}"

    def run(*tensors: Tensor) -> Tensor:
        with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
            return importlib.import_module(f"earnet.accelerated.cuda.{name}").run(*tensors)

    def agrees() -> bool:
        return run(*sample).allclose(reference(*sample), 1e-3, 1e-4, equal_nan=True)

    if fused.is_on(name) and fused.passes(title, device, agrees):
        try:
            return run(*arguments)
        except torch.OutOfMemoryError:
            raise
        except Exception as error:  # Triton compiles again for other shapes
            fused.distrust(title, error)
    return reference(*arguments)
