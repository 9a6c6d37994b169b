"""Fused loops and LAPACK calls, a module for each operation. They take NumPy arrays.

Numba does not notice that a cached loop's helper in another file has changed. After editing one,
delete this folder's `__pycache__`.

May import: nothing else of earnet.
"""

from typing import Any

# Reordered sums let loops use SIMD; NaN must still compare as NaN.
COMPILE: Any = {"cache": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
