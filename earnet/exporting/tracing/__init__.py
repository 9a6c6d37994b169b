"""Record what plain PyTorch code does to its inputs, as a graph of standard ONNX operators.

Only operations on a `Traced` tensor are recorded. Whatever depends on the weights alone runs as
usual, in float64, and enters the graph as a constant. A traced tensor has no values, so code that
asks for them fails, and cannot leave a constant behind.
"""

from earnet.exporting.tracing import arithmetic, complex_numbers, layers, layout  # noqa: F401
