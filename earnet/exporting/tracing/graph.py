"""Nodes and constants, in float32. It needs no `onnx`."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

SMALLEST, LARGEST = 1e-30, 1e30  # a floor such as 1e-300 is raised; tiny weights are slow, and go


@dataclass
class Node:
    kind: str
    inputs: Sequence[str]
    outputs: Sequence[str]
    attributes: dict[str, Any]
    multiply_adds: int = 0

    def needs(self) -> Iterator[str]:
        yield from self.inputs
        for attribute in self.attributes.values():
            if isinstance(attribute, Branch):
                yield from (name for node in attribute.nodes for name in node.needs())


@dataclass
class Branch:
    nodes: list[Node] = field(default_factory=list)
    output: str = ""


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.constants: dict[str, np.ndarray] = {}
        self.makers: dict[str, Node] = {}
        self._known: dict[Any, Any] = {}

    def node(self, kind: str, *inputs: Any, n_outputs: int = 1, **attributes: Any) -> Any:
        """The name of its output, or a list of them. The same work is recorded once.

        An input is a name, or the value of a constant.
        """
        names = [source if isinstance(source, str) else self.constant(source) for source in inputs]
        key = kind, *names, repr(attributes)
        if key not in self._known:
            outputs = [f"{kind.lower()}{len(self.makers) + k}" for k in range(n_outputs)]
            self.nodes.append(node := Node(kind, names, outputs, attributes))
            self.makers.update(dict.fromkeys(outputs, node))
            self._known[key] = outputs if n_outputs > 1 else outputs[0]
        return self._known[key]

    def constant(self, value: Any) -> str:
        array = np.asarray(value)
        if array.dtype.kind == "f":
            if array.ndim == 0 and np.isfinite(array) and array:
                array = np.sign(array) * np.clip(abs(array), SMALLEST, LARGEST)
            with np.errstate(over="ignore"):
                array = np.asarray(array * (abs(array) >= SMALLEST / 2), np.float32)
        elif array.dtype.kind in "iu" and array.dtype != np.int16:
            array = array.astype(np.int64)
        key = repr((array.dtype, array.shape)).encode() + array.tobytes()
        self.constants[name := f"c{hashlib.sha256(key).hexdigest()[:10]}"] = array
        return name

    def reshaped(self, name: str, shape: Sequence[int]) -> str:
        maker = self.makers.get(name)
        source = maker.inputs[0] if maker and maker.kind == "Reshape" else name
        return str(self.node("Reshape", source, np.array(shape, int), allowzero=int(0 in shape)))

    @contextmanager
    def branch(self) -> Iterator[Branch]:
        """What is recorded meanwhile goes into the branch, and is unknown after it."""
        outer = self.nodes
        known = self._known
        branch = Branch()
        self.nodes, self._known = branch.nodes, {}
        try:
            yield branch
        finally:
            self.nodes, self._known = outer, known
        branch.nodes = needed(branch.nodes, [branch.output])


def needed(nodes: Sequence[Node], outputs: Iterable[str]) -> list[Node]:
    wanted = set(outputs)
    kept = []
    for node in reversed(nodes):
        if wanted.intersection(node.outputs):
            kept.append(node)
            wanted.update(node.needs())
    return kept[::-1]
