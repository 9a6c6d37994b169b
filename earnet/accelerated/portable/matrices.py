"""Inverses, logarithms and eigenvalues of small matrices, without a factorisation."""

import torch
from torch import Tensor, nn

from earnet.accelerated.tracing import at_load

# Where resolvents are taken, in log eigenvalue about the mean one. The error is about 1e-5.
LOWEST, HIGHEST, SPACING = -21.0, 13.0, 1.4
ROUNDS, SQUARINGS = 4, 4  # between two scalings
LEAST_RESIDUAL = 1e-8  # of a row's power
POLAR_STEPS = 18  # each raises a small singular value by a half


def inverse_and_log_determinant(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Invert positive definite `(..., n, n)`, and give their log determinants `(...)`.

    It sweeps each pivot in turn. The batch goes last, for SIMD.
    """
    n = matrices.shape[-1]
    pivots = []
    swept = matrices.reshape(-1, n * n).T.reshape(n, n, -1)
    for k, unit in enumerate(torch.eye(n, dtype=matrices.dtype, device=matrices.device)[..., None]):
        pivots.append(swept[k : k + 1, k : k + 1])
        row = swept[k : k + 1] * (1 - unit) - unit
        others = at_load(1 - unit, matrices)
        swept = swept * (others * others[:, None]) - row.transpose(0, 1) * (row / pivots[-1])
    inverse = (-swept).reshape(n * n, -1).T.reshape(matrices.shape)
    return inverse, torch.cat(pivots).log().sum(0).reshape(matrices.shape[:-2])


def logarithm(matrices: Tensor) -> Tensor:
    """Give the logarithms of positive definite `(..., n, n)`, in the same shape.

    `log a` is the integral of `1 / (1 + s) - 1 / (a + s)` over `s`, summed in `log s`.
    """
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    level = (matrices * (eye / len(eye))).sum((-2, -1), keepdim=True).clamp(min=1e-30)
    shifts = torch.arange(LOWEST, HIGHEST, SPACING, dtype=eye.dtype, device=eye.device).exp()
    shifted = (matrices / level).unsqueeze(-3) + at_load(shifts[:, None, None], matrices) * eye
    total = -SPACING * shifts @ inverse_and_log_determinant(shifted)[0].flatten(-2)
    return (
        total.reshape(matrices.shape)
        + (level.log() + SPACING * (shifts / (1 + shifts)).sum()) * eye
    )


def largest_eigenvalue(matrices: Tensor) -> Tensor:
    """Give the largest eigenvalues `(...)` of positive semidefinite `(..., n, n)`.

    A high power keeps only that eigenvalue's axes.
    """

    def scaled(unscaled: Tensor) -> Tensor:
        """Divide each matrix of `(..., n, n)` by its trace."""
        return unscaled / ((unscaled * eye).sum((-2, -1), keepdim=True) + 1e-30)

    eye = torch.eye(matrices.shape[-1], device=matrices.device).to(matrices)
    power = matrices
    for _ in range(ROUNDS):
        power = scaled(power)
        for _ in range(SQUARINGS):
            power = power @ power
    return (scaled(power) * matrices).sum((-2, -1))


def orthonormal_rows(rows: Tensor) -> Tensor:
    """Make the rows of `(..., rows, columns)` orthonormal, by modified Gram-Schmidt.

    A row that the earlier ones span becomes zeros.

    A scatter matrix would square the condition number, which float32 cannot afford.
    """
    rest = nn.functional.normalize(rows, dim=-1, eps=1e-15)
    basis = []
    for _ in range(rows.shape[-2]):
        row, rest = rest[..., :1, :], rest[..., 1:, :]
        power = row @ row.mT
        basis.append(row := row * torch.where(power > LEAST_RESIDUAL, power.rsqrt(), 0))
        rest = rest - rest @ row.mT * row if rest.shape[-2] else rest
    return torch.cat(basis, dim=-2)


def spanning_columns(columns: Tensor) -> Tensor:
    """Raise the singular values of `(..., rows, columns)` to 1, unless they are below 1e-3.

    They must be under 1.7.
    """
    for _ in range(POLAR_STEPS):
        columns = 1.5 * columns - columns @ (columns.mT @ columns / 2)
    return columns


def gaussian_product(rows: Tensor, centres: Tensor, width: Tensor, dual: Tensor) -> Tensor:
    """Give `exp(-|row - centre|^2 / width) @ dual`, as `(rows, targets)`.

    `rows` is `(rows, features)`, `centres` is `(centres, features)`, `width` is a scalar, and
    `dual` is `(centres, targets)`. Large weights cancel, and sum in float64.
    """
    origin = centres.mean(0, dtype=torch.float64)
    a, b = rows - origin, (centres - origin) / width
    exponents = a @ (2 * b.T) - a.square().sum(1, keepdim=True) / width - width * b.square().sum(1)
    half = (exponents / 2).tanh()  # gives the kernel less 1, with all its digits
    return half / (1 - half) @ (2 * dual) + dual.sum(0)
