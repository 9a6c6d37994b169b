"""What code that may be exported needs to know of it. `earnet.exporting` does the recording."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

Function = TypeVar("Function", bound=Callable[..., Any])
EXPORTED_FORMS: dict[Callable[..., Any], Callable[..., Any]] = {}  # `exporting.forms` fills it


class Valueless(Tensor):
    """A tensor of an export. It has a shape, but its values come only when the model runs."""


def has_exported_form(function: Function) -> Function:
    """Have an export record another form of this function, which suits ONNX better."""

    @wraps(function)
    def either(*arguments: Any) -> Any:
        is_exported = any(isinstance(argument, Valueless) for argument in arguments)
        return (EXPORTED_FORMS[either] if is_exported else function)(*arguments)

    return cast(Function, either)


def is_traced(*tensors: Tensor) -> bool:
    """Say whether an export or one of PyTorch's tracers is at work, so that none has values."""
    is_torchs = torch.compiler.is_compiling() or torch.jit.is_tracing()
    is_torchs = is_torchs or torch._C._are_functorch_transforms_active()  # as in `grad` and `vmap`
    return is_torchs or any(isinstance(tensor, Valueless) for tensor in tensors)


def as_array(tensor: Tensor) -> Any:
    """Give a NumPy array of the same shape, which is faster in small steps.

    An export's tensor acts as one.
    """
    return tensor if isinstance(tensor, Valueless) else tensor.numpy()


@has_exported_form
def at_load(constant: Tensor, like: Tensor) -> Tensor:
    """Have a model work out at loading what follows from this constant, and not store it.

    The constant may have any shape, and keeps it.
    """
    return constant


@has_exported_form
def compactly(rows: Tensor, like: Tensor) -> Tensor:
    """Have a model store `(..., values)` in 16 bits. Their rounding must average out."""
    return rows


@has_exported_form
def only_if(condition: Tensor, work: Callable[[], Tensor], otherwise: Tensor) -> Tensor:
    """Do rare work only if the condition holds. PyTorch's tracers cannot skip, and always do it.

    `condition` has one element, and `work` gives the shape of `otherwise`.
    """
    return work() if is_traced() or condition else otherwise
