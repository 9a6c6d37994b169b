"""The largest absolute eigenvalue of a reservoir's weights."""

import contextlib

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

# Eigenvalues of random matrices crowd at the edge of a disc, and a power of the matrix parts them.
POWER = 8
FEWEST_UNITS, FEWEST_LINKS = 150, 3  # links a unit; with fewer, short cycles make eigenvalues tie


def spectral_radius(weights: np.ndarray) -> float:
    units = len(weights)
    if units >= FEWEST_UNITS and np.count_nonzero(weights) >= FEWEST_LINKS * units:
        with contextlib.suppress(ArpackError):
            return _by_iteration(scipy.sparse.csr_array(weights))
    return float(np.abs(np.linalg.eigvals(weights)).max())


def _by_iteration(weights: scipy.sparse.csr_array) -> float:
    def power(x: np.ndarray) -> np.ndarray:
        for _ in range(POWER):
            x = weights @ x
        return x

    operator = LinearOperator(weights.shape, power, dtype=weights.dtype)
    start = np.random.default_rng(0).standard_normal(weights.shape[0])
    values = eigs(operator, 3, v0=start, ncv=30, maxiter=30, tol=1e-9)[0]
    return float(np.abs(values).max() ** (1 / POWER))
