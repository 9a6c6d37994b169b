"""Leave-one-group-out ridge outputs from one factorisation for each ridge, for many features.

With `H` the hat matrix of the fit on all rows, a group's held-out errors are its fitted errors
multiplied by `(I - H_gg)^-1`.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from earnet.accelerated.cpu.lapack import factorise, solve_factorised, whiten

SAFE_RIDGE = 1e-6  # of the Gram matrix's trace; from there on, float32 will do


def left_out_outputs(
    rows: np.ndarray, targets: np.ndarray, bounds: Sequence[int], ridges: Sequence[float]
) -> np.ndarray | None:
    """`(ridges, held rows, classes)`, or None if a system is singular.

    `rows` are float64 and begin with the constant. The held groups lie between `bounds`.
    """
    gram, cross = rows.T @ rows, targets.T @ rows
    held = slice(bounds[0], bounds[-1])
    outputs = np.empty((len(ridges), *targets[held].shape))
    for ridge, output in zip(ridges, outputs, strict=True):
        dtype: Any = np.float32 if ridge > SAFE_RIDGE * gram.trace() else np.float64
        factor = gram.astype(dtype)
        factor.flat[len(gram) + 1 :: len(gram) + 1] += ridge
        if not factorise(factor):
            return None
        white = np.concatenate([rows[held], cross], dtype=dtype)
        whiten(factor, white)
        errors = targets[held] - white[: len(output)] @ white[len(output) :].T
        for own in (slice(a - bounds[0], b - bounds[0]) for a, b in pairwise(bounds)):
            rest = np.eye(own.stop - own.start, dtype=dtype) - white[own] @ white[own].T
            if not factorise(rest):
                return None
            grown = np.array(errors[own].T, dtype, order="C")
            solve_factorised(rest, grown)
            output[own] = targets[held][own] - grown.T
    return outputs
