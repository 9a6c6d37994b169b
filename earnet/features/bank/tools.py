"""Small statistics along the last axis, which operations are built from."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.threads import spread

Outputs = dict[str, Tensor]  # each `(batch,)`


def each(name: str, keys: Iterable[Any], values: Tensor) -> Outputs:
    """Name the columns of `values`, `(batch, keys)`, by filling each key into `name`."""
    return {label(name, key): v for key, v in zip(keys, values.unbind(1), strict=True)}


def label(name: str, key: Any) -> str:
    return name.format(*key if isinstance(key, tuple) else (key,)).replace(".", "p")


def prefixed(prefix: str, outputs: Outputs) -> Outputs:
    return {f"{prefix}_{name}": values for name, values in outputs.items()}


def standardise(x: Tensor) -> Tensor:
    """Z-score each series of `(..., times)`, and keep the shape."""
    centred = x - x.mean(-1, keepdim=True)
    return centred / rms(centred)[..., None]


def rms(x: Tensor) -> Tensor:
    """Map `(..., times)` to its root mean square, `(...)`."""
    return torch.linalg.vector_norm(x, dim=-1) / x.shape[-1] ** 0.5


def sd(x: Tensor) -> Tensor:
    """Map `(..., times)` to its standard deviation, `(...)`, without Bessel's correction."""
    return rms(x - x.mean(-1, keepdim=True))


def share(mask: Tensor) -> Tensor:
    """Map a mask `(..., times)` to the share of it that is True, `(...)`."""
    return mask.sum(-1, dtype=torch.float64) / mask.shape[-1]


def mean_where(x: Tensor, mask: Tensor) -> Tensor:
    """Give the mean of `x` where a mask `(..., times)` holds, `(...)`; NaN if it never does."""
    return torch.where(mask, x, 0).sum(-1, dtype=torch.float64) / mask.sum(-1)


def moments(x: Tensor, mask: Tensor | None = None) -> Outputs:
    """Give four moments of `(..., times)`, each `(...)`.

    They are of the masked values, if there is a mask. Kurtosis is Pearson's: 3 for a Gaussian.
    """

    def average(values: Tensor) -> Tensor:
        """Give the mean of `(..., times)`, `(...)`, within the mask if there is one."""
        return values.mean(-1) if mask is None else mean_where(values, mask)

    mean = average(x)
    centred = x - mean[..., None]
    squared = centred.square()
    variance = average(squared)
    return {
        "mean": mean,
        "sd": variance.sqrt(),
        "skewness": average(squared * centred) / variance**1.5,
        "kurtosis": average(squared.square()) / variance**2,
    }


def shape(x: Tensor) -> Outputs:
    """Give the skewness and the kurtosis of `(..., times)`, each `(...)`."""
    statistics = moments(x)
    return {"skewness": statistics["skewness"], "kurtosis": statistics["kurtosis"]}


def pearson(a: Tensor, b: Tensor) -> Tensor:
    """Give the correlation of two series `(..., times)`, as `(...)`."""
    return (standardise(a) * standardise(b)).mean(-1)


def lagged(x: Tensor, lag: int) -> Tensor:
    """Give the correlation of `(..., times)` with itself `lag` samples later, `(...)`."""
    return pearson(x[..., :-lag], x[..., lag:])


def slope(y: Tensor, x: Tensor | None = None) -> Tensor:
    """Give the least-squares slope of `y`, `(..., times)`, against `x`, as `(...)`.

    `x` is `(times,)`, and by default runs from 0 to 1.
    """
    x = torch.linspace(0, 1, y.shape[-1], dtype=y.dtype, device=y.device) if x is None else x
    x = x - x.mean(-1, keepdim=True)
    return (y * x).sum(-1) / x.square().sum(-1)


def regress(columns: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """Regress `y`, `(..., times)`, on `(..., predictors, times)`, with no constant.

    It gives the coefficients, `(..., predictors)`, and the residuals, `(..., times)`.
    """
    columns, y = columns.contiguous(), y.contiguous()  # BLAS cannot take overlapping views
    gram = columns @ columns.mT
    gram = gram + 1e-12 * torch.diag_embed(gram.diagonal(dim1=-2, dim2=-1))
    weights = torch.linalg.solve_ex(gram, (y[..., None, :] @ columns.mT).mT).result
    return weights[..., 0], y - (weights.mT @ columns)[..., 0, :]


def embed(x: Tensor, dimension: int, lag: int = 1) -> Tensor:
    """Give a view of delayed copies of `(..., times)`, the oldest first.

    The view is `(..., dimension, times - (dimension - 1) * lag)`.
    """
    return x.unfold(-1, x.shape[-1] - (dimension - 1) * lag, lag)


def segments(x: Tensor, count: int) -> Tensor:
    """Cut `(..., times)` into `(..., count, times // count)`, and drop what is left over."""
    return blocks(x, x.shape[-1] // count)[..., :count, :]


def blocks(x: Tensor, length: int) -> Tensor:
    """Cut `(..., times)` into `(..., times // length, length)`, and drop what is left over."""
    return x.unfold(-1, length, length)


def words(symbols: Tensor, alphabet: int, length: int, lag: int = 1) -> Tensor:
    """Map symbols `(batch, times)` to the share of each word, `(batch, alphabet ** length)`.

    The words come in dictionary order.
    """
    letters = embed(symbols.long(), length, lag).unbind(-2)
    codes = letters[0]
    for letter in letters[1:]:
        codes = codes * alphabet + letter
    return histogram(codes, alphabet**length)


def histogram(codes: Tensor, count: int) -> Tensor:
    """Map whole numbers `(batch, times)` below `count` to the share of each, `(batch, count)`."""
    ones = torch.ones_like(codes, dtype=torch.float64)
    return ones.new_zeros(len(codes), count).scatter_add_(1, codes, ones) / codes.shape[1]


def shannon(shares: Tensor) -> Tensor:
    """Give the entropy of shares `(batch, ...)` over all axes but the first, `(batch,)` in nats."""
    return torch.special.entr(shares).flatten(1).sum(1)


def intervals(events: Tensor) -> tuple[Tensor, Tensor]:
    """Give the samples since the previous event, and a mask of the events that have one.

    `events` is a mask `(..., times)`. Both results are `(..., times - 1)`, from the second sample.
    """
    places = torch.arange(events.shape[-1], device=events.device)
    previous = torch.where(events, places, -1).cummax(-1).values[..., :-1]
    return (places[1:] - previous).double(), events[..., 1:] & (previous >= 0)


def first_where(mask: Tensor) -> Tensor:
    """Give the place of the first True in `(..., times)`, as `(...)`; NaN if there is none."""
    return torch.where(mask.any(-1), mask.byte().argmax(-1), torch.nan).double()


def causal_filter(x: Tensor, impulses: Tensor) -> Tensor:
    """Filter `(batch, times)` from rest, and give `(batch, filters, times)`.

    `impulses` holds the impulse responses, `(filters, times)`.
    """
    n_fft = 2 * x.shape[-1]
    product = torch.fft.rfft(x, n_fft)[:, None] * torch.fft.rfft(impulses, n_fft)
    return torch.fft.irfft(product, n_fft)[..., : x.shape[-1]]


def on_cpu(loop: Callable[..., None], x: Tensor, tail: Sequence[int], *settings: Any) -> Tensor:
    """Let a Numba loop fill `(batch, *tail)` from `x`, `(batch, ...)`.

    Such sequential work always runs on the CPU.
    """
    if x.is_meta:
        return x.new_empty(len(x), *tail, dtype=torch.float64)
    out = np.zeros((len(x), *tail))
    rows = x.cpu().contiguous().numpy()
    spread(lambda part: loop(rows[part], out[part], *settings), len(x))
    return torch.as_tensor(out, device=x.device)
