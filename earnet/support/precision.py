"""Let a module take any dtype, and keep autocast from its sums and solves."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

Method = TypeVar("Method", bound=Callable[..., Any])
FULL, HALF = (torch.float32, torch.float64), (torch.float16, torch.bfloat16)


def in_full_precision(method: Method) -> Method:
    """Run a method on its first tensor in float32 or float64, with autocast off.

    Whole numbers become float32. So do 16-bit floats, and the result then returns to their dtype.
    """

    names = [*inspect.signature(method).parameters]

    @wraps(method)
    def run(self: Any, *arguments: Any, **named: Any) -> Any:
        given = next(
            (x for x in (*arguments, *map(named.get, names)) if isinstance(x, Tensor)), None
        )
        if given is None:
            return method(self, *arguments, **named)
        x = given if given.dtype in FULL else given.float()
        arguments = tuple(x if value is given else value for value in arguments)
        named = {key: x if value is given else value for key, value in named.items()}
        device = "cuda" if given.is_cuda else "cpu"
        is_autocast = torch.is_autocast_enabled(device)
        with torch.autocast(device, enabled=False) if is_autocast else nullcontext():
            result = method(self, *arguments, **named)
        return _as(result, given.dtype) if given.dtype in HALF else result

    return cast(Method, run)


def _as(result: Any, dtype: torch.dtype) -> Any:
    """Cast a tensor. Of an output and its carried state, only the output is rounded."""
    if isinstance(result, tuple):
        return _as(result[0], dtype), *result[1:]
    return result.to(dtype) if isinstance(result, Tensor) else result
