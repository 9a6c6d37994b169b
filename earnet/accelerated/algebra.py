"""Products, sorts and solves by the fastest library for their device and size."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.cpu.lapack import factorise, solve_factorised
from earnet.accelerated.devices import numpy_can_take

# NumPy's BLAS halves the work of a symmetric product, and uses AVX-512 on AMD CPUs, where PyTorch's
# does not. Products of this many multiplications repay waking its threads.
LARGE_PRODUCT = 5e7
CONVERTED_VALUES = 2**16  # at a time, so that they stay in the cache
MOST_EIGENPROBLEMS = 2**14  # in one call; cuSOLVER fails at about twice as many


def tile_for(tensor: Tensor, size: int, on_gpu: int) -> int:
    """Give a tile's size: `size` suits a CPU's cache, and a GPU needs `on_gpu` times as much."""
    return size * on_gpu if tensor.is_cuda else size


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` for matrices that may be large."""
    if a.numel() * b.shape[1] >= LARGE_PRODUCT and numpy_can_take(a, b):
        return torch.from_numpy(np.matmul(a.numpy(), b.numpy()))
    return a @ b


def scatter_of(x: Tensor) -> Tensor:
    """`x @ x.mT` for a stack of long rows."""
    if x.numel() * x.shape[-2] >= LARGE_PRODUCT / 10 and numpy_can_take(x):
        return torch.from_numpy(x.numpy() @ x.numpy().swapaxes(-1, -2))
    return x @ x.mT


def matmul_in_float64(a: Tensor, b: Tensor) -> Tensor:
    """`a.double() @ b`, without a float64 copy of all of `a`."""
    count = max(256, tile_for(a, CONVERTED_VALUES, 512) // max(1, a.shape[1]))
    return torch.cat([rows.double() @ b for rows in a.split(count)])


def argsort(x: Tensor) -> Tensor:
    """Along the last axis, with ties in any order. NumPy's SIMD sort is several times faster."""
    return torch.from_numpy(x.numpy().argsort()) if numpy_can_take(x) else x.argsort()


def median(x: Tensor, dim: int, keepdim: bool = False) -> Tensor:
    """Give the lower median. On CUDA, torch's own is refused by deterministic algorithms."""
    if not x.is_cuda:
        return x.median(dim, keepdim).values
    middle = x.sort(dim).values.narrow(dim, (x.shape[dim] - 1) // 2, 1)
    middle = middle.where(~x.isnan().any(dim, keepdim=True), math.nan)
    return middle if keepdim else middle.squeeze(dim)


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """As `torch.linalg.eigh`, for any number of symmetric matrices `(..., n, n)`."""
    if matrices.shape[:-2].numel() <= MOST_EIGENPROBLEMS:
        return torch.linalg.eigh(matrices)
    batches = matrices.flatten(0, -3).split(MOST_EIGENPROBLEMS)
    values, axes = zip(*map(torch.linalg.eigh, batches), strict=True)
    return torch.cat(values).view(matrices.shape[:-1]), torch.cat(axes).view(matrices.shape)


def solve_cholesky(lower: Tensor, targets: Tensor) -> Tensor:
    """`(lower lower')^-1 targets`. Unlike `cholesky_solve`, it is batched on any GPU."""
    half = torch.linalg.solve_triangular(lower, targets, upper=False)
    return torch.linalg.solve_triangular(lower.mT, half, upper=True)


def solve_ridge(fresh_gram: Callable[[], Tensor], ridge: float, cross: Tensor) -> Tensor:
    """`(gram + ridge I)^-1 cross`. A ridge below the rounding error is raised until it holds.

    Args:
        fresh_gram: gives the matrix, or its upper triangle, anew for a solve to overwrite.
    """
    while (solution := attempt_ridge(fresh_gram(), ridge, cross)) is None:
        if not math.isfinite(ridge):  # the matrix holds NaN
            return cross * math.nan
        ridge = max(10 * ridge, 1e-15 * len(cross))
    return solution


def attempt_ridge(matrix: Tensor, ridge: float, targets: Tensor) -> Tensor | None:
    """Solve by Cholesky from the upper triangle, overwriting it. None if not positive definite."""
    matrix.diagonal().add_(ridge)
    if numpy_can_take(matrix, targets):
        factor, solution = matrix.contiguous().numpy(), targets.numpy().T.copy()
        if not factorise(factor):
            return None
        solve_factorised(factor, solution)
        return torch.from_numpy(solution.T.copy())
    attempt = _solved_or_nan(matrix, targets)
    return None if attempt.isnan().any() else attempt


def ridge_or_nan(matrix: Tensor, ridge: float, targets: Tensor) -> Tensor:
    """As `attempt_ridge`, with NaN for a failure, so that the host need not wait for a GPU."""
    if matrix.is_cuda:
        matrix.diagonal().add_(ridge)
        return _solved_or_nan(matrix, targets)
    solution = attempt_ridge(matrix, ridge, targets)
    return targets * math.nan if solution is None else solution


def _solved_or_nan(matrix: Tensor, targets: Tensor) -> Tensor:
    lower, failed = torch.linalg.cholesky_ex(matrix.mT)
    return solve_cholesky(lower, targets).where(failed == 0, math.nan)
