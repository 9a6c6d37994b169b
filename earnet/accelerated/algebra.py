"""Products, sorts and solves by the fastest library for their device and size."""

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.cpu.few_columns import times_columns
from earnet.accelerated.cpu.lapack import factorise
from earnet.accelerated.cpu.substitution import solve_factorised
from earnet.accelerated.devices import numpy_can_take

# NumPy's BLAS halves the work of a symmetric product, and is the faster on some AMD CPUs. Products
# of this many multiplications repay waking its threads.
LARGE_PRODUCT = 5e7
FEW_COLUMNS = 16
CONVERTED_ROWS = 2048  # at a time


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
    is_plain = a.dtype == torch.float32 and a.shape[1] == len(b) and numpy_can_take(a, b)
    if is_plain and b.shape[1] <= FEW_COLUMNS:
        return torch.from_numpy(times_columns(a.contiguous().numpy(), b.T.contiguous().numpy()))
    return torch.cat([rows.double() @ b for rows in a.split(CONVERTED_ROWS)])


def argsort(x: Tensor) -> Tensor:
    """Along the last axis, with ties in any order. NumPy's SIMD sort is several times faster."""
    return torch.from_numpy(x.numpy().argsort()) if numpy_can_take(x) else x.argsort()


def solve_positive_definite(matrix: Tensor, targets: Tensor) -> Tensor | None:
    """Solve by Cholesky from the upper triangle, overwriting it. None if not positive definite."""
    if numpy_can_take(matrix, targets):
        factor, solution = matrix.contiguous().numpy(), targets.numpy().T.copy()
        if not factorise(factor):
            return None
        solve_factorised(factor, solution)
        return torch.from_numpy(solution.T.copy())
    lower, failed = torch.linalg.cholesky_ex(matrix.mT)
    return None if failed else torch.cholesky_solve(targets, lower)
