"""The eigenproblem of small Hermitian matrices, by a fixed number of Jacobi's rotations."""

from collections.abc import Iterator

import torch
from torch import Tensor


def eigh(matrices: Tensor, *_: object) -> tuple[Tensor, Tensor]:
    """Give the eigenvalues `(..., n)` and eigenvectors `(..., n, n)`, as `torch.linalg.eigh` does.

    `matrices` is `(..., n, n)`. Each round turns disjoint pairs of axes at once.
    """
    n = matrices.shape[-1]
    is_complex = matrices.is_complex()
    eye = torch.eye(n, dtype=matrices.dtype.to_real())
    size = matrices.real.abs().amax((-2, -1), keepdim=True).clamp(min=1e-30)
    rotated = matrices * (1 / size)
    axes = eye.to(matrices.dtype).expand(matrices.shape)
    for pairs in [*_rounds(n)] * (2 + n.bit_length() if n > 2 else 1):
        first, second = (eye[list(side)] for side in zip(*pairs, strict=True))
        pp, qq, pq = (
            (a[:, :, None] * b[:, None]).flatten(1)
            for a, b in ((first, first), (second, second), (first, second))
        )
        qp = pq.unflatten(1, (n, n)).mT.flatten(1)
        real = rotated.real.flatten(-2)
        gap = real @ (qq - pp).T / 2
        across = [real @ pq.T]
        across += [rotated.imag.flatten(-2) @ pq.T] if is_complex else []
        power = sum((part.square() for part in across[1:]), across[0].square())
        root = (gap.square() + power).sqrt() + 1e-15
        slope = 1 / (gap + torch.where(gap < 0, -root, root))
        cos = (1 + power * slope.square()).rsqrt()
        sines = [part * (slope * cos) for part in across]
        turn = (cos - 1) @ (pp + qq) + sines[0] @ (pq - qp) + eye.flatten()
        turn = torch.complex(turn, sines[1] @ (pq + qp)) if is_complex else turn
        turn = turn.unflatten(-1, (n, n))
        rotated, axes = turn.mH @ rotated @ turn, axes @ turn
    values, order = ((rotated.real * eye).sum(-1) * size[..., 0]).sort()
    return values, axes @ (order[..., None, :] == torch.arange(n)[:, None]).to(eye.dtype)


def _rounds(n: int) -> Iterator[list[tuple[int, int]]]:
    """Each pair once, as in a tournament."""
    players = list(range(n + n % 2))
    for _ in range(len(players) - 1 if n > 1 else 0):
        pairs = zip(players[: len(players) // 2], players[::-1], strict=False)
        yield [(a, b) for a, b in pairs if max(a, b) < n]
        players.insert(1, players.pop())
