"""SciPy's Cholesky routines, in place and without the GIL, which its own wrappers hold.

With `torch.linalg` in their place, a fold of `ssvep_ecr size=paper` takes a quarter longer on AMD.
"""

import ctypes
import importlib
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  # loads its BLAS now, so that limits on threads reach it

PREFIXES = {np.dtype(np.float32): "s", np.dtype(np.float64): "d"}


def factorise(matrix: np.ndarray) -> bool:
    """Overwrite the upper triangle of `(n, n)`, which alone is read, with `U` of `U'U`.

    It returns False if the matrix is singular.
    """
    failed = ctypes.c_int()
    _call("lapack", "potrf", b"L", len(matrix), matrix, len(matrix), failed)
    return not failed.value


def solve_factorised(factor: np.ndarray, rows: np.ndarray) -> None:
    """Overwrite each row `b` of `(rows, n)` with `x` of `U'U x = b`. `factor` is U, `(n, n)`."""
    n = len(factor)
    _call("lapack", "potrs", b"L", n, len(rows), factor, n, rows, n, ctypes.c_int())


def whiten(factor: np.ndarray, rows: np.ndarray) -> None:
    """Overwrite each row `b` of `(rows, n)` with `x` of `U'x = b`. `factor` is U, `(n, n)`."""
    n = len(factor)
    one = np.ones(1, factor.dtype)
    _call("blas", "trsm", b"L", b"L", b"N", b"N", n, len(rows), one, factor, n, rows, n)


def _call(library: str, name: str, *arguments: Any) -> None:
    """Fortran takes everything by address, and sees a C array as its transpose."""
    arrays = [a for a in arguments if isinstance(a, np.ndarray)]
    assert all(a.flags.c_contiguous and a.dtype == arrays[0].dtype for a in arrays)
    routine = _routine(library, PREFIXES[arrays[0].dtype] + name, len(arguments))
    routine(*map(_address, arguments))


def _address(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, bytes):
        return value
    return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else value)


@cache
def _routine(library: str, name: str, n_arguments: int) -> Any:
    capsule = importlib.import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name]
    text, pointer, py_object = ctypes.c_char_p, ctypes.c_void_p, ctypes.py_object
    signature = ctypes.PYFUNCTYPE(text, py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    unwrap = ctypes.PYFUNCTYPE(pointer, py_object, text)(("PyCapsule_GetPointer", ctypes.pythonapi))
    address = unwrap(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)
