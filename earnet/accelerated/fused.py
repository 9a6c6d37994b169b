"""Hand out a fused loop only after it has passed its check on this machine.

A loop that cannot be imported or compiled, or that gives a wrong result, gets one warning. Its
caller then runs the plain form. `EARNET_FUSED=0` turns every loop off.
"""

import importlib
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.devices import numpy_can_take
from earnet.support.errors import EarnetError, warn

SWITCH = "EARNET_FUSED"
# The modules in `cpu` that define `run`, and a `sample` on which it is checked.
LOOPS = ("fuzzy_entropy", "iir", "matrix_logarithm", "recurrence", "ridge_solves")
TOLERANCE = 2e-3  # of a check; a miscompiled loop is off by far more

_trusted: dict[Hashable, bool] = {}
_checking = threading.RLock()


def is_on(name: str) -> bool:
    """`EARNET_FUSED` is 1, 0, or the loops to leave out, as in `-iir,-recurrence`."""
    words = (os.environ.get(SWITCH) or "1").lower().split(",")
    if not {*words} <= {"0", "1", "true", "false", *(f"-{loop_name}" for loop_name in LOOPS)}:
        raise EarnetError(f"{SWITCH} cannot be '{','.join(words)}'. Set it to 0 or 1.")
    return {"0", "false", f"-{name}"}.isdisjoint(words)


def loop(name: str, *tensors: Tensor) -> Callable[..., Any] | None:
    """The CPU loop of that name for these tensors, or None if the plain form must run.

    It is checked in the precision of the first tensor, for which it is compiled anyway.
    """
    if not (numpy_can_take(*tensors) and is_on(name)):
        return None
    path = f"earnet.accelerated.cpu.{name}"

    def agrees() -> bool:
        computed, expected = importlib.import_module(path).sample(
            tensors[0].new_empty(0).numpy().dtype
        )
        return np.allclose(computed, expected, TOLERANCE, TOLERANCE)

    is_sound = passes(f"The fused loop {name}", tensors[0].dtype, agrees)
    return importlib.import_module(path).run if is_sound else None


def passes(title: str, variant: Hashable, agrees: Callable[[], bool]) -> bool:
    """Run a loop's check at its first use, and remember the outcome."""
    with _checking:
        if _trusted.get(title, True) and (title, variant) not in _trusted:
            try:
                if not agrees():
                    raise ArithmeticError("its result differs from the reference")
                _trusted[title, variant] = True
            except torch.OutOfMemoryError:
                raise
            except Exception as error:  # importers, compilers and drivers each have their own
                distrust(title, error)
        return _trusted.get(title, True)


def distrust(title: str, error: Exception) -> None:
    _trusted[title] = False
    cause = str(error).strip().partition("\n")[0]
    warn(f"{title} cannot be used ({cause}). Plain PyTorch runs instead, slower.")
