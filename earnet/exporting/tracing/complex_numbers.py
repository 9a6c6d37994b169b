"""ONNX has no complex numbers, so a traced one is a pair of real tensors."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from earnet.exporting.tracing import fourier, jacobi
from earnet.exporting.tracing.tensor import COMPOSED, Traced, decomposed, rule

# These treat both parts alike.
LINEAR = "view reshape flatten unflatten squeeze unsqueeze permute transpose movedim expand slice"
LINEAR += " select cat stack diagonal sum mean clone contiguous detach alias neg add sub unbind"
LINEAR += " split split_with_sizes"


class Pair(Traced):
    parts: tuple[Tensor, Tensor]

    def __new__(cls, real: Tensor, imaginary: Tensor) -> "Pair":
        real, imaginary = torch.broadcast_tensors(real, imaginary)
        blank = torch.empty(real.shape, dtype=real.dtype.to_complex(), device="cpu")
        graph = next(part.graph for part in (real, imaginary) if isinstance(part, Traced))
        pair: Any = super().__new__(cls, graph, "", blank)
        pair.parts = real, imaginary
        return pair


def parts_of(x: Any) -> tuple[Any, Any]:
    """Give the real and imaginary parts, each in the shape of `x`.

    The imaginary part is None where it is known to be zero.
    """
    if isinstance(x, Pair):
        return x.parts
    if isinstance(x, complex):
        return x.real, x.imag
    if isinstance(x, Tensor) and x.is_complex():
        x = x.resolve_conj()
        return x.real, x.imag if x.imag.any() else None
    return x, None


def _product(times: Callable[[Any, Any], Tensor], a: Any, b: Any) -> Pair:
    (p, q), (r, s) = parts_of(a), parts_of(b)
    if q is None or s is None:
        real = times(p, r)
        return Pair(real, times(q, r) if q is not None else 0 * real if s is None else times(p, s))
    return Pair(times(p, r) - times(q, s), times(p, s) + times(q, r))


def _part(number: int) -> Callable[[Tensor], Tensor]:
    def of(x: Tensor) -> Tensor:
        """Give the real or imaginary part of a tensor of any shape, in that shape."""
        part = parts_of(x)[number] if x.is_complex() or x.is_floating_point() else x
        return torch.zeros(x.shape, dtype=x.dtype.to_real()) if part is None else part

    return of


RULES: dict[str, Callable[..., Any]] = {
    "real": _part(0),
    "imag": _part(1),
    "abs": lambda x: torch.hypot(*x.parts),
    "_conj": lambda x: Pair(x.parts[0], -x.parts[1]),
    "linalg_eigh": jacobi.eigh,
    "view_as_real": lambda x: torch.stack(x.parts, dim=-1),
    "mul": lambda a, b: _product(lambda u, v: u * v, a, b),
    "matmul": lambda a, b: _product(lambda u, v: u @ v.to(u.dtype), a, b),
    "div": lambda a, b: Pair(*(part / b for part in a.parts)),
    "lerp": lambda a, b, share: a + (b - a) * share,
    "to": lambda x, *_, **__: x,
    "fft_irfft": lambda x, *more, **options: fourier.inverse(*x.parts, *more, **options),
}


@rule(COMPOSED, "on_complex")
def _on_complex(func: Any, name: str, args: Any, kwargs: Any) -> Any:
    if name in RULES:
        return RULES[name](*args, **kwargs)
    if name not in LINEAR.split():
        return decomposed(func, args, kwargs)
    if not all(isinstance(argument, Tensor) for argument in args[:2]) and name in ("add", "sub"):
        args = (args[0], torch.tensor(args[1], dtype=args[0].dtype), *args[2:])
    real, imaginary = (func(*tree_map_only(Tensor, _part(k), args), **kwargs) for k in (0, 1))
    return Pair(real, imaginary) if isinstance(real, Tensor) else [*map(Pair, real, imaginary)]


@rule(COMPOSED, "to")
def _to(x: Tensor, *args: Any, **kwargs: Any) -> Tensor:
    """Only the type can change, since a graph has one device."""
    given = [
        argument.dtype if isinstance(argument, Tensor) else argument
        for argument in (*args, *kwargs.values())
    ]
    dtype = next((argument for argument in given if isinstance(argument, torch.dtype)), x.dtype)
    if dtype.is_complex:
        return Pair(x, torch.zeros(x.shape, dtype=x.dtype))
    return torch.ops.aten._to_copy(x, dtype=dtype)


COMPOSED.update(
    complex=Pair,
    fft_rfft=lambda *args, **options: Pair(*fourier.transform(*args, **options)),
    linalg_eigh=jacobi.eigh,
    view_as_complex=lambda x: Pair(*x.unbind(-1)),
)
