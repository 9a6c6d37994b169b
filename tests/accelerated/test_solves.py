import numba
import numpy as np
import pytest
import scipy.linalg
import torch

from earnet.accelerated import algebra
from earnet.accelerated.cpu import simd
from earnet.accelerated.cpu.simd import LANES
from earnet.accelerated.cpu.small_solves import solve_each_ridge
from earnet.accelerated.cpu.substitution import solve_factorised

PRECISIONS = [(np.float64, 1e-11), (np.float32, 1e-3)]
SIZES = [(1, 1), (3, 9), (4, 8), (15, 2), (16, 17), (37, 1), (130, 8)]


def system(n, n_targets):
    rng = np.random.default_rng(n)
    rows = rng.standard_normal((2 * n + 3, n))
    return rows.T @ rows, rng.standard_normal((n, n_targets))


def upper(matrix, dtype):
    """What lies below the diagonal must never be read."""
    return np.where(np.tri(len(matrix), k=-1), np.nan, matrix).astype(dtype, order="C")


@pytest.mark.parametrize(("dtype", "error"), PRECISIONS)
@pytest.mark.parametrize(("n", "n_targets"), SIZES)
def test_substitution_equals_scipys(n, n_targets, dtype, error):
    matrix, targets = system(n, n_targets)
    rows = targets.T.astype(dtype, order="C")
    solve_factorised(upper(scipy.linalg.cholesky(matrix), dtype), rows)
    np.testing.assert_allclose(rows.T, scipy.linalg.solve(matrix, targets), atol=error / n)


@pytest.mark.parametrize(("n", "n_targets"), SIZES)
def test_each_ridge_is_solved_as_by_scipy_and_a_singular_one_spoils_no_other(n, n_targets):
    matrix, targets = system(n, n_targets)
    ridges = np.array([0.5, -1e6, 30])
    found = solve_each_ridge(upper(matrix, np.float32), ridges, targets.astype(np.float32))
    assert not np.isfinite(found[1]).any()
    for ridge, solution in zip(ridges[::2], found[::2], strict=True):
        expected = scipy.linalg.solve(matrix + ridge * np.eye(n), targets)
        np.testing.assert_allclose(solution, expected, atol=1e-4 / n)


@pytest.mark.parametrize("n_columns", [1, 4, 7, 40])
@pytest.mark.parametrize("n_rows", [0, 33])
def test_float32_rows_are_summed_in_float64(n_rows, n_columns):
    rng = np.random.default_rng(0)
    a, b = rng.random((n_rows, 101), np.float32), 1e6 * rng.standard_normal((101, n_columns))
    found = algebra.matmul_in_float64(torch.from_numpy(a), torch.from_numpy(b))
    np.testing.assert_allclose(found, a.astype(float) @ b, atol=1e-6)


def test_vectors_compute_as_numpy_does_and_keep_nan():
    @numba.njit
    def run(x, out):
        vector = simd.load(x, (1, 2), LANES)
        simd.store(out, (0,), simd.clip((2 - vector) / 4 * vector + simd.at(x, (0, 1)), -1, 0.4))

    x, out = np.linspace(0, 6, 24, dtype=np.float32).reshape(2, 12), np.zeros(9, np.float32)
    x[1, 3:5] = np.nan, 1.2
    run(x, out)
    expected = ((2 - x[1, 2:10]) / 4 * x[1, 2:10] + x[0, 1]).clip(-1, 0.4)
    np.testing.assert_allclose(out, [*expected, 0], atol=1e-6)
