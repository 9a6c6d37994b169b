"""Tensor helpers shared by signal processing and models."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
import scipy.linalg
import threadpoolctl
import torch
from torch import Tensor, nn

from earnet.errors import EarnetError

# NumPy's BLAS is up to twice as fast as PyTorch's on AMD CPUs, but its threads then spin for a
# while and slow PyTorch's down. Only products of this many multiplications repay that.
LARGE_PRODUCT = 5e9
# For Numba kernels. Reordered sums let loops use SIMD; NaN must still compare as NaN.
COMPILE: Any = {"cache": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


class Fitted(nn.Module):
    """A module whose buffers get their shapes from the data, in `fit` or from a state dict."""

    def declare(self, *names: str) -> None:
        for name in names:
            self.register_buffer(name, torch.empty(0, device="cpu"))

    def require_fit(self, buffer: Tensor) -> None:
        if buffer.numel() == 0:
            raise EarnetError(f"This {type(self).__name__} is not fitted. Call fit first.")

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for name, buffer in list(self.named_buffers(recurse=False)):
            if prefix + name in state_dict:
                setattr(
                    self, name, torch.empty_like(state_dict[prefix + name], device=buffer.device)
                )
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


def limit_threads(count: int) -> None:
    """For PyTorch, Numba, BLAS and OpenMP alike."""
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    threadpoolctl.threadpool_limits(count)
    torch.set_num_threads(count)


def numpy_can_take(*tensors: Tensor) -> bool:
    """Whether NumPy or SciPy may stand in for PyTorch: on the CPU, with no gradient wanted."""
    return all(tensor.device.type == "cpu" and not tensor.requires_grad for tensor in tensors)


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` for matrices that may be large."""
    if a.numel() * b.shape[1] >= LARGE_PRODUCT and numpy_can_take(a, b):
        return torch.from_numpy(np.matmul(a.numpy(), b.numpy()))
    return a @ b


def argsort(x: Tensor) -> Tensor:
    """Along the last axis, with ties in any order. NumPy's SIMD sort is several times faster."""
    return torch.from_numpy(x.numpy().argsort()) if numpy_can_take(x) else x.argsort()


def solve_positive_definite(matrix: Tensor, targets: Tensor) -> Tensor | None:
    """Solve by Cholesky, overwriting the float64 `matrix`. None if it is not positive definite."""
    if len(matrix) ** 3 / 6 >= LARGE_PRODUCT and numpy_can_take(matrix, targets):
        # The transpose is the same matrix in Fortran order, which LAPACK factorises in place.
        _, solution, failed = scipy.linalg.lapack.dposv(
            matrix.numpy().T, targets.numpy(), lower=True, overwrite_a=True
        )
        return None if failed else torch.from_numpy(np.ascontiguousarray(solution))
    factor, failed = torch.linalg.cholesky_ex(matrix.mT)
    return None if failed else torch.cholesky_solve(targets, factor)


def correlation(a: Tensor, b: Tensor, dim: int) -> Tensor:
    """Pearson's r along `dim`, in float64; 0 where either side is constant."""
    a, b = a.double(), b.double()
    a, b = a - a.mean(dim, keepdim=True), b - b.mean(dim, keepdim=True)
    scale = (a.square().sum(dim) * b.square().sum(dim)).sqrt()
    return (a * b).sum(dim) / scale.clamp(min=torch.finfo(torch.float64).tiny)


def every_third_group(groups: Tensor) -> Tensor:
    """Which rows to hold out when a model is tuned on a single split."""
    return groups.unique(return_inverse=True)[1] % 3 == 1


def inner_folds(groups: Tensor, most: int = 4) -> list[Tensor]:
    """Masks of the rows to hold out in turn when a model is tuned by cross-validation."""
    names, numbers = groups.unique(return_inverse=True)
    return [numbers % most == fold for fold in range(min(most, len(names)))]


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seeds PyTorch for a while, and gives the caller's random state back."""
    with torch.random.fork_rng(range(torch.cuda.device_count())):
        torch.manual_seed(seed % 2**64)
        yield


def shuffled(count: int, seed: int, device: torch.device) -> Tensor:
    """A permutation that is the same on every device and leaves global random state alone."""
    order = np.random.default_rng(seed % 2**64).permutation(count)
    return torch.as_tensor(order, device=device)
