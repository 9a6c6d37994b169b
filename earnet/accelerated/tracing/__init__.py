"""Record what plain PyTorch code does to its inputs, as a graph of standard ONNX operators.

Only operations on a `Traced` tensor are recorded. Whatever depends on the weights alone runs as
usual, in float64, and enters the graph as a constant. A traced tensor has no values, so code that
asks for them fails, and cannot leave a constant behind.
"""

from typing import Any

from torch import Tensor

from earnet.accelerated.tracing import arithmetic, complex_numbers, layers, layout  # noqa: F401
from earnet.accelerated.tracing.graph import Graph
from earnet.accelerated.tracing.tensor import (
    NotTraceableError,
    Traced,
    at_load,
    compactly,
    only_if,
    torch_is_tracing,
)

__all__ = [
    "Graph",
    "NotTraceableError",
    "Traced",
    "as_array",
    "at_load",
    "compactly",
    "is_traced",
    "only_if",
]


def is_traced(*tensors: Tensor) -> bool:
    """Whether this or one of PyTorch's own tracers is at work, and so nothing may read values."""
    return torch_is_tracing() or any(isinstance(own, Traced) for own in tensors)


def as_array(tensor: Tensor) -> Any:
    """Give a NumPy array, which is faster in small steps. A traced tensor takes NumPy's calls."""
    return tensor if isinstance(tensor, Traced) else tensor.numpy()
