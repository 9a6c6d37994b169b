"""Rules for the operators that only move values about."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from earnet.accelerated.tracing import at_load
from earnet.exporting.tracing.graph import Graph
from earnet.exporting.tracing.tensor import COMPOSED, DIRECT, Traced, named, rule

END = 2**62
FEW_SLICES = 6


@rule(DIRECT, "view _unsafe_view reshape flatten unflatten squeeze unsqueeze _reshape_alias")
@rule(DIRECT, "alias detach clone contiguous lift_fresh resolve_conj resolve_neg conj real")
def _reshape(graph: Graph, out: Tensor, x: Traced, *_: Any, **__: Any) -> str:
    return x.node_name if out.shape == x.shape else graph.reshaped(x.node_name, out.shape)


@rule(DIRECT, "_to_copy")
def _cast(graph: Graph, out: Tensor, x: Traced, **_: Any) -> str:
    return named(graph, x, out.dtype)


@rule(DIRECT, "permute")
def _permute(graph: Graph, out: Tensor, x: Traced, order: list[int], **_: Any) -> str:
    order = [axis % x.ndim for axis in order]
    if (moved := [axis for axis in order if x.shape[axis] > 1]) == sorted(moved):
        return _reshape(graph, out, x)
    return graph.node("Transpose", x.node_name, perm=order)


@rule(COMPOSED, "transpose t")
def _transpose(x: Tensor, first: int = 0, second: int = -1) -> Tensor:
    order = list(range(x.ndim))
    order[first], order[second] = order[second], order[first]
    return x.permute(order)


@rule(DIRECT, "expand")
def _expand(graph: Graph, out: Tensor, x: Traced, *_: Any, **__: Any) -> str:
    if out.numel() == x.numel():
        return _reshape(graph, out, x)
    return graph.node("Expand", x.node_name, list(out.shape))


@rule(DIRECT, "slice")
def _slice(
    graph: Graph, out: Tensor, x: Traced, axis: int = 0, start: Any = None, *more: Any, **_: Any
) -> str:
    stop, step = (*more, None, None)[:2]
    start, stop, step = slice(start, stop, step).indices(x.shape[axis])
    if out.shape == x.shape:
        return x.node_name
    return graph.node("Slice", x.node_name, [start], [stop], [axis], [step])


@rule(DIRECT, "select index_select")
def _select(graph: Graph, out: Tensor, x: Any, axis: int, index: Any, **_: Any) -> str:
    if isinstance(index, int) and x.shape[axis] == 1:
        return _reshape(graph, out, x)
    return graph.node("Gather", named(graph, x), named(graph, index), axis=axis)


@rule(DIRECT, "gather")
def _gather(graph: Graph, out: Tensor, x: Tensor, axis: int, index: Tensor, **_: Any) -> str:
    return graph.node("GatherElements", named(graph, x), named(graph, index), axis=axis)


@rule(DIRECT, "flip")
def _flip(graph: Graph, out: Tensor, x: Traced, axes: list[int], **_: Any) -> str:
    backwards = [-1] * len(axes)
    return graph.node("Slice", x.node_name, backwards, [-END] * len(axes), axes, backwards)


@rule(DIRECT, "cat")
def _cat(graph: Graph, out: Tensor, parts: list[Tensor], axis: int = 0, **_: Any) -> str:
    names = [named(graph, part, out.dtype) for part in parts if part.numel()]
    return graph.node("Concat", *names, axis=axis) if len(names) > 1 else names[0]


@rule(DIRECT, "constant_pad_nd")
def _pad(graph: Graph, out: Tensor, x: Traced, ends: list[int], value: Any = 0, **_: Any) -> str:
    pairs = np.pad(np.reshape(ends, (-1, 2))[::-1], [(x.ndim - len(ends) // 2, 0), (0, 0)])
    if not pairs.any():
        return x.node_name
    return graph.node("Pad", x.node_name, pairs.T.ravel(), named(graph, value, x.dtype))


@rule(DIRECT, "diagonal diag_embed index_copy repeat triu tril as_strided")
@rule(DIRECT, "replication_pad1d replication_pad2d reflection_pad1d reflection_pad2d")
def _by_places(graph: Graph, out: Tensor, *args: Any, func: Any, **kwargs: Any) -> str:
    """The operator itself, run on numbered places, shows where each value goes. 0 is a zero."""
    parts = [named(graph, [0], out.dtype)]
    count = 1

    def numbered(x: Tensor) -> Tensor:
        """Give the numbers of a tensor's places, in its shape, which may be any.

        Constant indices stay as they are.
        """
        nonlocal count
        if not isinstance(x, Traced) and x.dtype == torch.long:
            return x
        parts.append(graph.reshaped(named(graph, x, out.dtype), [-1]))
        count += x.numel()
        return torch.arange(count - x.numel(), count, dtype=torch.float64).reshape(x.shape)

    places = func(*tree_map_only(Tensor, numbered, args), **kwargs).long().numpy()
    if places.all() and len(parts) == 2:
        return graph.node("Gather", parts[1], places - 1)
    return graph.node("Gather", graph.node("Concat", *parts, axis=0), places)


@rule(COMPOSED, "index")
def _index(x: Tensor, indices: list[Tensor | None]) -> Tensor:
    """Indices must lie on neighbouring axes, which then count as one."""
    axes = [axis for axis, index in enumerate(indices) if index is not None]
    first, last = axes[0], axes[-1]
    places = 0
    for axis in range(first, last + 1):
        index: Any = indices[axis]
        index = index.nonzero()[:, 0] if index.dtype == torch.bool else index
        places = index if axis == first else places * x.shape[axis] + index
    return _taken(x.flatten(first, last), first, places)


@rule(COMPOSED, "unfold")
def _unfold(x: Tensor, axis: int, size: int, step: int) -> Tensor:
    starts = torch.arange(0, x.shape[axis] - size + 1, step)
    axis %= x.ndim
    if len(starts) <= FEW_SLICES:
        pieces = [x.narrow(axis, start, size) for start in starts.tolist()]
        return torch.stack(pieces, axis).movedim(axis + 1, -1)
    return _taken(x, axis, at_load(starts[:, None], x) + torch.arange(size)).movedim(axis + 1, -1)


def _taken(x: Tensor, axis: int, places: Any) -> Tensor:
    graph = next(tensor.graph for tensor in (x, places) if isinstance(tensor, Traced))
    blank = torch.empty(*x.shape[:axis], *places.shape, *x.shape[axis + 1 :], dtype=x.dtype)
    return Traced(
        graph, graph.node("Gather", named(graph, x), named(graph, places), axis=axis), blank
    )


@rule(COMPOSED, "stack")
def _stack(parts: list[Tensor], axis: int = 0) -> Tensor:
    return torch.cat([part.unsqueeze(axis) for part in parts], axis)


@rule(COMPOSED, "unbind")
def _unbind(x: Tensor, axis: int = 0) -> list[Tensor]:
    return [x.select(axis, place) for place in range(x.shape[axis])]


@rule(COMPOSED, "split split_with_sizes")
def _split(x: Tensor, sizes: int | list[int], axis: int = 0) -> list[Tensor]:
    lengths = [piece.shape[0] for piece in torch.empty(x.shape[axis]).split(sizes)]
    return [
        x.narrow(axis, int(end) - n, n) for n, end in zip(lengths, np.cumsum(lengths), strict=True)
    ]


@rule(COMPOSED, "diff")
def _diff(
    x: Tensor, order: int = 1, axis: int = -1, before: Any = None, after: Any = None
) -> Tensor:
    """PyTorch's own definition copies into a new tensor at order 0, which cannot be recorded."""
    parts = [part for part in (before, x, after) if part is not None]
    x = torch.cat(parts, axis) if order else x
    for _ in range(order):
        later, earlier = (x.narrow(axis, start, x.shape[axis] - 1) for start in (1, 0))
        x = later != earlier if x.dtype == torch.bool else later - earlier
    return x


@rule(COMPOSED, "roll")
def _roll(x: Tensor, shifts: list[int], axes: list[int]) -> Tensor:
    for shift, axis in zip(shifts, axes, strict=True):
        x = torch.cat(x.tensor_split([-shift % x.shape[axis]], axis)[::-1], axis)
    return x


@rule(COMPOSED, "adaptive_avg_pool1d")
def _bins(x: Tensor, size: list[int]) -> Tensor:
    """Average `(..., times)` to `(..., bins)`. A short bin's spare sample gets no weight."""
    length = x.shape[-1]
    numbers = torch.arange(size[0])
    if length % size[0] == 0:
        return x.unflatten(-1, (size[0], -1)).mean(-1)
    starts, stops = numbers * length // size[0], -(-(numbers + 1) * length // size[0])
    places = starts + torch.arange(int((stops - starts).max()))[:, None]
    weights = nn.functional.normalize((places < stops).to(x.dtype), p=1, dim=0)
    return (_taken(x, x.ndim - 1, places.clamp(max=length - 1)) * weights).sum(-2)
