"""Tensor helpers shared by signal processing and models."""

import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from earnet.support.errors import EarnetError


class Fitted(nn.Module):
    """A module whose buffers get their shapes from the data, in `fit` or from a state dict."""

    may_be_rounded: ClassVar[bool] = False  # by a cast. Solved weights are large, and cancel

    def declare(self, *names: str) -> None:
        for name in names:
            self.register_buffer(name, torch.empty(0, device="cpu"))

    def require_fit(self, buffer: Tensor) -> None:
        """Refuse to go on if `buffer`, which `fit` fills and which may have any shape, is empty."""
        if buffer.numel() == 0:
            raise EarnetError(f"This {type(self).__name__} is not fitted. Call fit first.")

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """A cast may widen what was fitted, but does not round it."""
        before = {name: x for name, x in self.named_buffers(recurse=False) if x.numel()}
        super()._apply(fn, recurse)
        for name, buffer in () if self.may_be_rounded else before.items():
            if (now := getattr(self, name)).dtype.itemsize < buffer.dtype.itemsize:
                setattr(self, name, buffer.to(now.device))
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves behind the graph of a fit with gradients, which cannot be copied."""
        state = super().__getstate__()
        if any(buffer.requires_grad for buffer in self.buffers(recurse=False)):
            state["_buffers"] = {
                k: x if x is None else x.detach() for k, x in self._buffers.items()
            }
        return state

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for name, buffer in list(self.named_buffers(recurse=False)):
            if (stored := state_dict.get(prefix + name)) is not None:
                keeps_dtype = self.may_be_rounded or buffer.dtype == torch.float64
                dtype = buffer.dtype if keeps_dtype and stored.is_floating_point() else stored.dtype
                setattr(self, name, torch.empty_like(stored, dtype=dtype, device=buffer.device))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


def constant(values: ArrayLike, device: torch.device) -> Tensor:
    """Give a small array as a tensor of the same shape, which nobody may change.

    A GPU gets each array only once.
    """
    array = np.asarray(values)
    if device.type != "cuda":
        return torch.as_tensor(array, device=device)
    return _uploaded(array.tobytes(), array.dtype, array.shape, device)


@lru_cache(maxsize=512)
@torch.inference_mode(False)
def _uploaded(data: bytes, dtype: np.dtype, shape: tuple[int, ...], device: torch.device) -> Tensor:
    return torch.tensor(np.frombuffer(data, dtype).reshape(shape), device=device)


def on_host(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Give the tensors on the CPU in float64, each in its shape.

    Those of a GPU come in one copy, and so one wait.
    """
    doubles = [tensor.detach().double() for tensor in tensors]
    if not (doubles and all(tensor.is_cuda for tensor in doubles)):
        return [tensor.cpu() for tensor in doubles]
    sizes = [tensor.numel() for tensor in doubles]
    parts = torch.cat([tensor.flatten() for tensor in doubles]).cpu().split(sizes)
    return [part.view(tensor.shape) for part, tensor in zip(parts, doubles, strict=True)]


def correlation(a: Tensor, b: Tensor, dim: int) -> Tensor:
    """Return Pearson's r along `dim`, in float64. It is 0 where either side is constant.

    `a` and `b` broadcast together, and `dim` is dropped: `(windows, channels, times)` gives
    `(windows, channels)` for `dim=-1`.
    """
    a, b = a.double(), b.double()
    a, b = a - a.mean(dim, keepdim=True), b - b.mean(dim, keepdim=True)
    scale = (a.square().sum(dim) * b.square().sum(dim)).sqrt()
    return (a * b).sum(dim) / scale.where(scale > 0, torch.inf)


def every_third_group(groups: Tensor) -> Tensor:
    """Return a mask, `(rows,)`, of the rows to hold out when a model is tuned on a single split.

    `groups` gives each row's group, `(rows,)`.
    """
    return groups.unique(return_inverse=True)[1] % 3 == 1


def inner_folds(groups: Tensor, most: int = 4) -> list[Tensor]:
    """Return masks of the rows to hold out in turn when a model is tuned by cross-validation.

    `groups` gives each row's group. It and each mask are `(rows,)`.
    """
    names, numbers = groups.unique(return_inverse=True)
    return [numbers % most == fold for fold in range(min(most, len(names)))]


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seeds PyTorch, NumPy and `random` for a while, and gives the caller's random state back."""
    gpus = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
    with torch.random.fork_rng(gpus), ExitStack() as afterwards:
        afterwards.callback(random.setstate, random.getstate())
        afterwards.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        torch.manual_seed(seed % 2**64)
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        yield


def permutation(count: int, seed: int) -> np.ndarray:
    """Return `range(count)` shuffled, `(count,)`, and leave global random state alone."""
    return np.random.default_rng(seed % 2**64).permutation(count)


def shuffled(count: int, seed: int, device: torch.device) -> Tensor:
    """Give a `permutation` as a tensor, `(count,)`, which is the same on every device."""
    return torch.as_tensor(permutation(count, seed), device=device)
