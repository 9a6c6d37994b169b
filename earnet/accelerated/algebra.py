"""Products, sorts and solves by the fastest library for their device and size."""

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from earnet.accelerated.devices import numpy_can_take

# NumPy's BLAS is up to twice as fast as PyTorch's on AMD CPUs, but its threads then spin for a
# while and slow PyTorch's down. Only products of this many multiplications repay that.
LARGE_PRODUCT = 5e9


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
