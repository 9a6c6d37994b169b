"""NumPy's functions on a traced tensor, so that code which is written for arrays can be traced."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

OPERATORS = "add sub mul truediv matmul and or lt le gt ge eq ne".split()  # noqa: SIM905


def _median(x: Tensor, axis: int) -> Tensor:
    count = x.shape[axis]
    return x.sort(axis).values.narrow(axis, (count - 1) // 2, 2 - count % 2).mean(axis)


RENAMED: dict[str, Any] = {
    "clip": lambda x, low, high: x.maximum(torch.as_tensor(low)).minimum(torch.as_tensor(high)),
    "minimum": lambda *pair: torch.minimum(*map(_tensor, pair)),
    "maximum": lambda *pair: torch.maximum(*map(_tensor, pair)),
    "multiply": lambda *pair: torch.mul(*map(_tensor, pair)),
    "matmul": lambda a, b: a.double() @ b.double(),
    "max": lambda x, axis: x.amax(axis),
    "min": lambda x, axis: x.amin(axis),
    "any": lambda x, axis: x.any(axis),
    "argmax": lambda x, axis: x.float().argmax(axis),
    "var": lambda x, axis, ddof: x.var(axis, correction=ddof),
    "median": _median,
}


class TakesNumpyCalls:
    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Tensor:
        return self.__array_function__(ufunc, (), tuple(map(_tensor, args)), kwargs)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Tensor:
        in_torch = RENAMED.get(func.__name__) or getattr(torch, func.__name__)
        return in_torch(*tree_map_only(np.ndarray, _tensor, args), **kwargs)


def _tensor(value: Any) -> Tensor:
    return value if isinstance(value, Tensor) else torch.tensor(np.asarray(value), device="cpu")


def _taking_arrays(name: str) -> Callable[[Tensor, Any], Tensor]:
    def operator(self: Tensor, other: Any) -> Tensor:
        """Apply the tensor's operator, to an array too. Any shapes that it takes will do."""
        if isinstance(other, np.ndarray):
            other = _tensor(other).to(self.dtype) if name == "__matmul__" else _tensor(other)
        return getattr(Tensor, name)(self, other)

    return operator


for _name in (f"__{stem}__" for stem in OPERATORS):
    setattr(TakesNumpyCalls, _name, _taking_arrays(_name))
