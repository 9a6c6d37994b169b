"""Products, medians and solves by the fastest library for their device and size."""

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
    """Give a tile's size: `size` suits a CPU's cache, and a GPU needs `on_gpu` times as much.

    `tensor` may have any shape, since only its device counts.
    """
    return size * on_gpu if tensor.is_cuda else size


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """Multiply matrices that may be large: `(rows, inner) @ (inner, columns)`."""
    if a.numel() * b.shape[1] >= LARGE_PRODUCT and numpy_can_take(a, b):
        return torch.from_numpy(np.matmul(a.numpy(), b.numpy()))
    return a @ b


def matmul_in_float64(a: Tensor, b: Tensor) -> Tensor:
    """Give `a.double() @ b`, without a float64 copy of all of `a`.

    `a` is `(rows, inner)`, `b` is `(inner, columns)`, and the product is `(rows, columns)`.
    """
    count = max(256, tile_for(a, CONVERTED_VALUES, 512) // max(1, a.shape[1]))
    return torch.cat([rows.double() @ b for rows in a.split(count)])


def median(x: Tensor, dim: int, keepdim: bool = False) -> Tensor:
    """Give the lower median along `dim` of any shape; with `keepdim`, that axis has length 1.

    On CUDA, torch's own is refused by deterministic algorithms.
    """
    if not x.is_cuda:
        return x.median(dim, keepdim).values
    middle = x.sort(dim).values.narrow(dim, (x.shape[dim] - 1) // 2, 1)
    middle = middle.where(~x.isnan().any(dim, keepdim=True), math.nan)
    return middle if keepdim else middle.squeeze(dim)


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Do as `torch.linalg.eigh`, for any number of symmetric matrices `(..., n, n)`.

    The eigenvalues are `(..., n)`, and the eigenvectors are the columns of `(..., n, n)`.
    """
    if matrices.shape[:-2].numel() <= MOST_EIGENPROBLEMS:
        return torch.linalg.eigh(matrices)
    batches = matrices.flatten(0, -3).split(MOST_EIGENPROBLEMS)
    values, axes = zip(*map(torch.linalg.eigh, batches), strict=True)
    return torch.cat(values).view(matrices.shape[:-1]), torch.cat(axes).view(matrices.shape)


def solve_ridge(
    gram: Tensor | Callable[[], Tensor], ridge: float | Tensor, cross: Tensor, retry: bool = True
) -> Tensor:
    """Solve `(gram + ridge I)^-1 cross` by Cholesky factorisation. Gradients flow through it.

    Args:
        gram: `(..., n, n)`, of which only the upper triangle is read. To save a copy, give a
            function that makes the matrix anew for each attempt to overwrite.
        ridge: a number, or what to add to each diagonal, `(..., n or 1)`.
        cross: `(..., n, targets)`, which is also the solution's shape.
        retry: whether a ridge below a matrix's rounding error is raised until it holds. If not,
            that solution is NaN, and the host never waits for a GPU.
    """
    while True:
        matrix = gram.clone() if isinstance(gram, Tensor) else gram()
        diagonal = matrix.diagonal(dim1=-2, dim2=-1).add_(ridge)
        trace = diagonal.detach().sum(-1, keepdim=True)
        solution, failed = _solve_positive(matrix, cross)
        failed = failed[..., None]
        if not retry or not (failed & trace.isfinite()).any():
            return solution.masked_fill(failed[..., None], math.nan)
        ridge = torch.where(failed, (1e-15 * trace + 1e-30).clamp(min=10 * ridge), ridge)


def _solve_positive(matrix: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Return the solution `(..., n, targets)`, and which matrices were not positive definite."""
    if matrix.ndim == targets.ndim == 2 and numpy_can_take(matrix, targets):
        factor = matrix.contiguous().numpy()
        rows = targets.numpy().T.copy()
        if is_positive := factorise(factor):
            solve_factorised(factor, rows)
        return torch.from_numpy(rows.T.copy()), torch.tensor(not is_positive, device="cpu")
    # Unlike `cholesky_solve`, triangular solves are batched on any GPU.
    lower, failed = torch.linalg.cholesky_ex(matrix.mT)
    half = torch.linalg.solve_triangular(lower, targets, upper=False)
    return torch.linalg.solve_triangular(lower.mT, half, upper=True), failed > 0
