"""Fourier transforms of real signals as matrix products."""

import math

import torch
from torch import Tensor, nn

from earnet.accelerated.tracing import at_load
from earnet.exporting.tracing.tensor import NotTraceableError
from earnet.signal.spectra import wave_products

SHORT, FEWEST_ROWS = 300, 5  # a longer transform is made in two stages, if it has such a factor


def transform(
    x: Tensor, n: int | None = None, dim: int = -1, norm: str | None = None
) -> tuple[Tensor, Tensor]:
    """Give the real and imaginary parts of `torch.fft.rfft`.

    `x` is `(..., times)`, and each part is `(..., n // 2 + 1)`.
    """
    _require_last(x, dim)
    n = n or x.shape[-1]
    x = nn.functional.pad(x, (0, n - x.shape[-1]))
    n_bins = n // 2 + 1
    x = x if norm in (None, "backward") else x / (n if norm == "forward" else n**0.5)
    if (count := _factor(n)) is None and n > SHORT:
        cos, sin = wave_products(x, torch.arange(n_bins, dtype=torch.float64) / n)
        return cos, -sin
    if count is None:
        both = x @ torch.cat(_waves(x, n, n_bins, n), dim=1)
        return both[..., :n_bins], both[..., n_bins:]
    real, imaginary = _in_two_stages(x, None, count, -(-n_bins // count))
    return real[..., :n_bins], imaginary[..., :n_bins]


def inverse(
    real: Tensor, imaginary: Tensor, n: int | None = None, dim: int = -1, norm: str | None = None
) -> Tensor:
    """Give `torch.fft.irfft`, `(..., n)`, from the two parts `(..., bins)`.

    It is the real part of the conjugate's transform, in which a bin counts twice.
    """
    _require_last(real, dim)
    n = n or 2 * (real.shape[-1] - 1)
    bins = torch.arange(min(real.shape[-1], n // 2 + 1))
    weights = (2.0 - (2 * bins % n == 0).double()) / {"forward": 1, "ortho": n**0.5}.get(
        str(norm), n
    )
    parts = [part[..., : len(bins)] * weights.to(part.dtype) for part in (real, imaginary)]
    if (count := _factor(n)) is None:
        return torch.cat(parts, dim=-1) @ torch.cat(_waves(real, len(bins), n, n))
    real, imaginary = (nn.functional.pad(part, (0, n - len(bins))) for part in parts)
    return _in_two_stages(real, -imaginary, count, n // count)[0]


def _in_two_stages(
    real: Tensor, imaginary: Tensor | None, count: int, n_columns: int
) -> tuple[Tensor, Tensor]:
    """Transform `(..., n)` by Cooley and Tukey's method, on `count` rows.

    It gives both parts of the first bins, each `(..., count * n_columns)`.
    """
    n = real.shape[-1]
    width = real.shape[-1] // count
    cos, sin = _waves(real, count, count, count)
    first = torch.cat([cos, sin]) @ real.unflatten(-1, (count, width))
    if imaginary is not None:
        first = first + torch.cat([-sin, cos]) @ imaginary.unflatten(-1, (count, width))
    a, b = first.split(count, dim=-2)
    cos, sin = _waves(real, count, width, n)
    turned = torch.cat([a * cos - b * sin, a * sin + b * cos], dim=-1)
    cos, sin = _waves(real, width, n_columns, width)
    both = (turned @ torch.cat([torch.cat([cos, sin], 1), torch.cat([-sin, cos], 1)])).mT
    return both[..., :n_columns, :].flatten(-2), both[..., n_columns:, :].flatten(-2)


def _waves(like: Tensor, n_rows: int, n_columns: int, period: int) -> list[Tensor]:
    """Give both parts of `exp(-2 pi i row column / period)`, each `(n_rows, n_columns)`.

    Only one period of them is stored.
    """
    phases = -2 * torch.pi * torch.arange(period, dtype=torch.float64) / period
    places = (at_load(torch.arange(n_rows)[:, None], like) * torch.arange(n_columns)).fmod(period)
    return [wave.to(like.dtype)[places] for wave in (phases.cos(), phases.sin())]


def _factor(n: int) -> int | None:
    divisors = (
        divisor for divisor in range(math.isqrt(n), FEWEST_ROWS - 1, -1) if n % divisor == 0
    )
    return next(divisors, None) if n > SHORT else None


def _require_last(x: Tensor, dim: int) -> None:
    if dim % x.ndim != x.ndim - 1:
        raise NotTraceableError("only a Fourier transform along the last axis can be exported")
