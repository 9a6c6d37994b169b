"""A power of a sparse matrix, applied to a vector."""

import numba
import numpy as np

from earnet.accelerated.cpu import COMPILE


@numba.njit(nogil=True, **COMPILE)
def sparse_power(
    bounds: np.ndarray, columns: np.ndarray, values: np.ndarray, x: np.ndarray, power: int
) -> np.ndarray:
    """The matrix is in compressed rows, with unsigned indices."""
    for _ in range(power):
        product = np.empty_like(x)
        for i in range(len(x)):
            own, weights = columns[bounds[i] : bounds[i + 1]], values[bounds[i] : bounds[i + 1]]
            even = odd = 0.0  # two sums, so that neither waits for the other
            for pair in range(len(own) // 2):
                even += weights[2 * pair] * x[own[2 * pair]]
                odd += weights[2 * pair + 1] * x[own[2 * pair + 1]]
            product[i] = even + odd + (weights[-1] * x[own[-1]] if len(own) % 2 else 0.0)
        x = product
    return x
