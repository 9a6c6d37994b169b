"""The largest absolute eigenvalue of a reservoir's weights."""

import contextlib

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, aslinearoperator, eigs

# Eigenvalues of random matrices crowd at the edge of a disc, and a power of the matrix parts them.
POWER = 8
FEWEST_UNITS, FEWEST_LINKS = 150, 3  # links a unit; with fewer, short cycles make eigenvalues tie


def spectral_radius(weights: csr_array) -> float:
    """Return the largest absolute eigenvalue of `weights`, `(units, units)`."""
    units = weights.shape[0]
    if units >= FEWEST_UNITS and weights.nnz >= FEWEST_LINKS * units:
        with contextlib.suppress(ArpackError):
            return _by_iteration(weights)
    return float(torch.linalg.eigvals(torch.from_numpy(weights.toarray())).abs().max())


def _by_iteration(weights: csr_array) -> float:
    operator = aslinearoperator(weights) ** POWER
    start = np.random.default_rng(0).standard_normal(weights.shape[0])
    values = eigs(operator, 3, v0=start, ncv=30, maxiter=30, tol=1e-6, return_eigenvectors=False)
    return float(np.abs(values).max() ** (1 / POWER))
