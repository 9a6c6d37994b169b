"""The largest absolute eigenvalue of a reservoir's weights."""

import contextlib

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

# Eigenvalues of random matrices crowd at the edge of a disc, and a power of the matrix parts them.
POWER = 8
FEWEST_UNITS, FEWEST_LINKS = 150, 3  # links a unit; with fewer, short cycles make eigenvalues tie


def spectral_radius(weights: np.ndarray) -> float:
    units, sparse = len(weights), scipy.sparse.csr_array(weights)

    def power(x: np.ndarray) -> np.ndarray:
        for _ in range(POWER):
            x = sparse @ x
        return x

    if units >= FEWEST_UNITS and sparse.nnz >= FEWEST_LINKS * units:
        operator = LinearOperator(weights.shape, power, dtype=weights.dtype)
        start = np.random.default_rng(0).standard_normal(units)
        with contextlib.suppress(ArpackError):
            values = eigs(operator, 3, v0=start, ncv=30, maxiter=30, tol=1e-9)[0]
            return float(np.abs(values).max() ** (1 / POWER))
    return float(np.abs(np.linalg.eigvals(weights)).max())
