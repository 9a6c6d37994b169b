"""The tensor that records, and how an operation on it finds its rule."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

from earnet.accelerated.tracing import Valueless
from earnet.exporting.tracing.graph import Graph
from earnet.exporting.tracing.numpy_calls import TakesNumpyCalls

# By the name of PyTorch's operator. A direct rule gets the graph, a stand-in for the result and the
# arguments, and gives a name. A composed rule gets the arguments, and uses other operators.
DIRECT: dict[str, Callable[..., Any]] = {}
COMPOSED: dict[str, Callable[..., Any]] = {}
OF_SHAPE = {"new_zeros", "new_ones", "new_full", "new_empty", "zeros_like", "ones_like"}
OF_SHAPE |= {"full_like", "empty_like", "is_floating_point", "is_complex", "result_type"}
FLOAT, INTEGER, BOOLEAN = 1, 7, 9  # ONNX's numbers for its types


class NotTraceableError(RuntimeError):
    pass


@dataclass
class Memory:
    """What a tensor shares with its views. `name` holds all of it, in order."""

    name: str
    size: int
    version: int = 0


class Traced(TakesNumpyCalls, Valueless):
    """`blank` has its shape, type and strides, and values that mean nothing."""

    graph: Graph
    blank: Tensor
    memory: Memory
    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]

    def __new__(cls, graph: Graph, name: str, blank: Tensor, memory: Any = None) -> "Traced":
        value = int(blank.dtype != torch.long)  # 0 is an index into any axis
        blank = blank if memory else torch.full(blank.shape, value, dtype=blank.dtype, device="cpu")
        traced: Any = Tensor._make_wrapper_subclass(
            cls, blank.shape, blank.stride(), dtype=blank.dtype, device=blank.device
        )
        traced.graph = graph
        traced.blank = blank
        traced.memory = memory or Memory(name, blank.numel())
        traced._name, traced._version_seen = name, traced.memory.version
        return traced

    def __init__(self, *_: Any) -> None:
        pass

    def __repr__(self) -> str:  # type: ignore[override]
        return f"Traced({self._name}, {tuple(self.shape)})"

    @property
    def node_name(self) -> str:
        """A view is read afresh once its memory has been written to."""
        if self._version_seen == self.memory.version:
            return self._name
        if self._is_whole():
            return self.graph.reshaped(self.memory.name, self.shape)
        return str(
            self.graph.node("Gather", self.graph.reshaped(self.memory.name, [-1]), self._places())
        )

    def write(self, new: Any) -> "Traced":
        """Overwrite this tensor and its views with `new`, which must broadcast to its shape."""
        graph = self.graph
        memory = self.memory
        name = named(graph, torch.as_tensor(new).expand(self.shape), self.dtype)
        if self._is_whole():
            memory.name = name
        else:
            places = np.arange(memory.size)
            places[self._places().ravel()] = memory.size + np.arange(self.numel())
            parts = (graph.reshaped(source, [-1]) for source in (memory.name, name))
            memory.name = graph.node("Gather", graph.node("Concat", *parts, axis=0), places)
        memory.version += 1
        self._name, self._version_seen = name, memory.version
        return self

    def _is_whole(self) -> bool:
        return self.numel() == self.memory.size and self.is_contiguous()

    def _places(self) -> np.ndarray:
        every = torch.arange(self.memory.size, device="cpu")
        blank = self.blank
        return every.as_strided(blank.shape, blank.stride(), blank.storage_offset()).numpy()

    @classmethod
    def __torch_dispatch__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:  # type: ignore[override]
        kwargs = kwargs or {}
        name = func._schema.name.partition("::")[2]
        leaves = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor)]
        if name in OF_SHAPE:
            return _on_blanks(func, args, kwargs)
        if name.endswith("_") and not name.endswith("__") and name not in COMPOSED:
            return _written(args[0], getattr(torch.ops.aten, name[:-1])(*args, **kwargs))
        if any(leaf.is_complex() for leaf in leaves) or any(type(arg) is complex for arg in args):
            return COMPOSED["on_complex"](func, name, args, kwargs)
        if name in COMPOSED:
            return COMPOSED[name](*args, **kwargs)
        if name in DIRECT:
            source = next(leaf for leaf in leaves if isinstance(leaf, Traced))
            return _recorded(source, func, DIRECT[name], args, kwargs)
        return decomposed(func, args, kwargs)


def decomposed(func: Any, args: Any, kwargs: Any) -> Any:
    """By PyTorch's own definition in terms of simpler operators."""
    output = func.decompose(*args, **kwargs)
    if output is NotImplemented and (
        rule := _decompositions().get(func) or getattr(func, "impl_aten", None)
    ):
        output = rule(*args, **kwargs)
    if output is NotImplemented:
        raise NotTraceableError(f"the operator {func._schema.name} has no exportable form")
    return output


def named(graph: Graph, value: Any, dtype: torch.dtype | None = None) -> str:
    """The graph's name for a traced tensor, a constant or a number, as that type."""
    if isinstance(value, Traced):
        is_same = dtype is None or onnx_type(dtype) == onnx_type(value.dtype)
        return (
            value.node_name if is_same else graph.node("Cast", value.node_name, to=onnx_type(dtype))
        )
    tensor = value if isinstance(value, Tensor) else torch.tensor(np.asarray(value), device="cpu")
    kind = {FLOAT: torch.float64, INTEGER: torch.int64, BOOLEAN: torch.bool}
    tensor = tensor.detach().to("cpu", kind[onnx_type(dtype or tensor.dtype)])
    return graph.constant(tensor.resolve_neg().numpy())


def onnx_type(dtype: Any) -> int:
    if dtype.is_complex:
        raise NotTraceableError("it uses complex numbers in a way that has no exportable form")
    return BOOLEAN if dtype == torch.bool else FLOAT if dtype.is_floating_point else INTEGER


def rule(table: dict[str, Any], names: str) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        table.update(dict.fromkeys(names.split(), function))
        return function

    return register


def _on_blanks(func: Any, args: Any, kwargs: Any) -> Any:
    args, kwargs = tree_map_only(Traced, lambda traced: traced.blank, (args, kwargs))
    return func(*args, **kwargs)


def _recorded(source: Traced, func: Any, direct: Any, args: Any, kwargs: Any) -> Any:
    blanks = _on_blanks(func, args, kwargs)
    names = direct(source.graph, blanks, *args, func=func, **kwargs)

    def wrapped(blank: Tensor, name: str) -> Traced:
        """Give the named node as a traced tensor in the shape of `blank`, which may be any."""
        is_view = blank.untyped_storage()._cdata == source.blank.untyped_storage()._cdata
        return Traced(source.graph, name, blank, source.memory if is_view else None)

    if isinstance(blanks, Tensor):
        return wrapped(blanks, names)
    return tuple(map(wrapped, blanks, names))


def _written(target: Tensor, new: Any) -> Tensor:
    if not isinstance(target, Traced):
        raise NotTraceableError("it writes part of its input into a tensor that it made earlier")
    return target.write(new)


COMPOSED["copy_"] = COMPOSED["fill_"] = lambda target, new, *_: _written(target, new)


@cache
def _decompositions() -> Any:
    from torch._decomp import core_aten_decompositions  # late, since it is slow to import

    return dict(core_aten_decompositions())
