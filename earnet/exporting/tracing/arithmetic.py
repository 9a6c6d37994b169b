"""Rules for arithmetic, comparisons, reductions and products."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from earnet.accelerated.portable.matrices import inverse_and_log_determinant
from earnet.exporting.tracing.graph import LARGEST, Graph
from earnet.exporting.tracing.tensor import (
    BOOLEAN,
    COMPOSED,
    DIRECT,
    NotTraceableError,
    Traced,
    named,
    onnx_type,
    rule,
)

UNARY = "Abs Neg Exp Log Sqrt Tanh Sigmoid Relu Sin Cos Erf Floor Ceil Round Sign Reciprocal"
BINARY = {"add": "Add", "sub": "Sub", "mul": "Mul", "div": "Div", "pow": "Pow"}
BINARY |= {"maximum": "Max", "minimum": "Min", "fmod": "Mod"}
BINARY |= {"bitwise_and": "And", "bitwise_or": "Or", "logical_and": "And", "logical_or": "Or"}
COMPARISONS = {"lt": "Less", "le": "LessOrEqual", "gt": "Greater", "ge": "GreaterOrEqual"}
COMPARISONS |= {"eq": "Equal"}


def _elementwise(kind: str) -> Callable[..., str]:
    def direct(graph: Graph, out: Tensor, *args: Any, func: Any, **options: Any) -> str:
        """Add the elementwise node. `out` has the shape that the arguments broadcast to."""
        if options.get("rounding_mode"):
            raise NotTraceableError("a rounded division has no exportable form")
        args = (args[0], args[1] * options["alpha"]) if options.get("alpha", 1) != 1 else args
        onnx_kind = {"Mul": "And", "Add": "Or"}.get(kind, kind) if out.dtype == torch.bool else kind
        more = {"fmod": 1} if kind == "Mod" else {}
        return graph.node(onnx_kind, *(named(graph, x, out.dtype) for x in args), **more)

    return direct


def _comparison(kind: str) -> Callable[..., str]:
    def direct(graph: Graph, out: Tensor, a: Any, b: Any, **_: Any) -> str:
        """Add the comparison's node. `a` and `b` may have any shapes that broadcast together."""
        return graph.node(kind, *(named(graph, x, torch.result_type(a, b)) for x in (a, b)))

    return direct


def _reduction(kind: str) -> Callable[..., str]:
    def direct(graph: Graph, out: Tensor, x: Traced, axes: Any = None, *_: Any, **__: Any) -> str:
        """Reduce `x`, of any shape, over `axes`. The shape of `out` tells if they are kept."""
        axes = sorted(axis % x.ndim for axis in axes or range(x.ndim))
        name = named(graph, x, out.dtype)
        kept = int(out.ndim == x.ndim)
        if out.numel() == x.numel():
            return graph.reshaped(name, out.shape)
        if kind == "ReduceSum":
            return graph.node(kind, name, axes, keepdims=kept)
        return graph.node(kind, name, axes=axes, keepdims=kept)

    return direct


DIRECT.update({kind.lower(): _elementwise(kind) for kind in UNARY.split()})
DIRECT.update({name: _elementwise(kind) for name, kind in BINARY.items()})
DIRECT.update({name: _comparison(kind) for name, kind in COMPARISONS.items()})
DIRECT.update({name: _elementwise("Not") for name in ("bitwise_not", "logical_not")})
DIRECT.update({"sum": _reduction("ReduceSum"), "mean": _reduction("ReduceMean")})
DIRECT.update({"amax": _reduction("ReduceMax"), "amin": _reduction("ReduceMin")})


@rule(DIRECT, "isnan")
def _is_nan(graph: Graph, out: Tensor, x: Traced, **_: Any) -> str:
    return graph.node("IsNaN", named(graph, x, torch.float32))


@rule(DIRECT, "where")
def _where(graph: Graph, out: Tensor, condition: Tensor, a: Any, b: Any, **_: Any) -> str:
    if out.dtype == torch.bool:  # ONNX Runtime cannot choose between booleans
        return named(graph, (condition & a) | (~condition & b))
    return graph.node(
        "Where", named(graph, condition), *(named(graph, x, out.dtype) for x in (a, b))
    )


@rule(DIRECT, "matmul mm bmm mv dot")
def _matmul(graph: Graph, out: Tensor, a: Tensor, b: Tensor, **_: Any) -> str:
    name = graph.node("MatMul", *(named(graph, x, out.dtype) for x in (a, b)))
    graph.makers[name].multiply_adds = out.numel() * a.shape[-1]
    return name


@rule(DIRECT, "softmax _softmax")
def _softmax(graph: Graph, out: Tensor, x: Traced, axis: int, *_: Any, **__: Any) -> str:
    return graph.node("Softmax", x.node_name, axis=axis)


@rule(DIRECT, "cumsum")
def _cumsum(graph: Graph, out: Tensor, x: Traced, axis: int, **_: Any) -> str:
    name = named(graph, x, out.dtype)
    return name if x.shape[axis] == 1 else graph.node("CumSum", name, axis)


@rule(DIRECT, "argmax")
def _argmax(graph: Graph, out: Tensor, x: Traced, axis: int, keep: bool = False, **_: Any) -> str:
    return graph.node("ArgMax", x.node_name, axis=axis, keepdims=int(keep))


@rule(DIRECT, "topk")
def _top(
    graph: Graph, out: Any, x: Traced, count: int, axis: int = -1, largest: bool = True, **_: Any
) -> list[str]:
    return graph.node("TopK", x.node_name, [count], n_outputs=2, axis=axis, largest=int(largest))


def _clamp(x: Tensor, low: Any = None, high: Any = None) -> Tensor:
    for bound, side in ((low, torch.maximum), (high, torch.minimum)):
        if bound is not None:
            limit = bound if isinstance(bound, Tensor) else torch.tensor(bound, dtype=torch.float64)
            x = side(x, limit if x.is_floating_point() else limit.to(x.dtype))
    return x


def _variance(
    x: Tensor, axes: Any = None, unbiased: bool = True, keep: bool = False, **options: Any
) -> Tensor:
    correction = int(unbiased) if options.get("correction") is None else options["correction"]
    squares = (x - x.mean(axes, True)).square().sum(axes, options.get("keepdim", keep))
    return squares / (x.numel() // squares.numel() - correction)


def _power(x: Any, exponent: Any) -> Tensor:
    if not isinstance(x, Tensor) or isinstance(exponent, Tensor):
        return (exponent * torch.as_tensor(x).log()).exp()
    if exponent in (1, 2, 3, 4):
        return reduce(torch.mul, [x] * int(exponent))
    return Traced(x.graph, x.graph.node("Pow", named(x.graph, x), float(exponent)), x)  # type: ignore[attr-defined]


def _any(x: Tensor, axes: Any = None, keep: bool = False) -> Tensor:
    marks = x if onnx_type(x.dtype) == BOOLEAN else x != 0
    return marks.float().amax(() if axes is None else axes, keep) > 0


def _log_sum_exp(x: Tensor, axes: Any, keep: bool = False) -> Tensor:
    top = x.amax(axes, True)
    log_sum = (x - top).exp().sum(axes, True).log() + top
    return log_sum if keep else log_sum.squeeze(axes)


def _median(x: Tensor, axis: int, keep: bool = False) -> tuple[Tensor, ...]:
    """The lower of two middles, as PyTorch's."""
    middles = (
        smallest.select(axis, -1) for smallest in x.topk((x.shape[axis] + 1) // 2, axis, False)
    )
    return tuple(middle.unsqueeze(axis) if keep else middle for middle in middles)


def _running_maximum(x: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    """Each step doubles the reach. The places are not worked out, so the values stand in."""
    for reach in (2**power for power in range((x.shape[axis] - 1).bit_length())):
        x = x.maximum(
            torch.cat([x.narrow(axis, 0, reach), x.narrow(axis, 0, x.shape[axis] - reach)], axis)
        )
    return x, x


def _without_nan(x: Tensor, nan: Any = None, high: Any = None, low: Any = None) -> Tensor:
    bounds = -LARGEST if low is None else low, LARGEST if high is None else high
    return torch.where(x.isnan(), nan or 0.0, x).clamp(*bounds)


def _norm(x: Tensor, order: float = 2, axes: Any = None, keep: bool = False, **_: Any) -> Tensor:
    return (
        x.square().sum(axes, keep).sqrt()
        if order == 2
        else (x.abs() ** order).sum(axes, keep) ** (1 / order)
    )


def _distances(a: Tensor, b: Tensor, *_: Any) -> Tensor:
    squares = a.square().sum(-1, True) + b.square().sum(-1)[..., None, :] - 2 * a @ b.mT
    return squares.clamp(min=0).sqrt()


COMPOSED.update(
    addcmul=lambda x, a, b, value=1: x + (a * b if value == 1 else a * (b * value)),
    addmm=lambda x, a, b, beta=1, alpha=1: (x if beta == 1 else beta * x) + a @ (alpha * b),
    all=lambda x, *more: ~_any(~x if x.dtype == torch.bool else x == 0, *more),
    any=_any,
    asinh=lambda x: x.sign() * (x.abs() + (x.square() + 1).sqrt()).log(),
    atanh=lambda x: ((1 + x) / (1 - x)).log() / 2,
    cdist=_distances,
    clamp=_clamp,
    clamp_max=lambda x, high: _clamp(x, None, high),
    clamp_min=_clamp,
    cummax=_running_maximum,
    exp2=lambda x: (math.log(2) * x).exp(),
    expm1=lambda x: x.exp() - 1,
    hypot=lambda a, b: (a.square() + b.square()).sqrt(),
    inverse=lambda x: inverse_and_log_determinant(x)[0],  # of positive definite matrices only
    isfinite=lambda x: x.abs() < math.inf,
    lerp=lambda a, b, share: a + share * (b - a),
    linalg_vector_norm=_norm,
    log10=lambda x: x.log() / math.log(10),
    log1p=lambda x: (1 + x).log(),
    logaddexp=lambda a, b: a.maximum(b) + (-(a - b).abs()).exp().log1p(),
    logsumexp=_log_sum_exp,
    median=_median,
    nan_to_num=_without_nan,
    nansum=lambda x, *more, **_: torch.where(x.isnan(), 0.0, x).sum(*more),
    nanmean=lambda x, *more, **_: x.nansum(*more) / (~x.isnan()).to(x.dtype).sum(*more),
    ne=lambda a, b: ~(a == b),
    pow=_power,
    remainder=lambda a, b: a - b * (a / b).floor(),
    rsqrt=lambda x: x.sqrt().reciprocal(),
    rsub=lambda a, b, alpha=1: torch.sub(
        torch.as_tensor(b, dtype=None if isinstance(b, Tensor | int) else torch.float64),
        a,
        alpha=alpha,
    ),
    sort=lambda x, axis=-1, descending=False: x.topk(x.shape[axis], axis, descending),
    square=lambda x: x * x,
    std=lambda *args, **options: _variance(*args, **options).sqrt(),
    var=_variance,
)


@rule(COMPOSED, "item _local_scalar_dense is_nonzero nonzero equal _unique2 unique_dim")
def _value(*_: Any, **__: Any) -> None:
    raise NotTraceableError("what it does depends on the values of its input")
