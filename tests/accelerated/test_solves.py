import numba
import numpy as np
import pytest
import scipy.linalg
import torch
from mock_cuda import mock_cuda
from sklearn.linear_model import Ridge

from earnet.accelerated import algebra
from earnet.accelerated.cpu import simd
from earnet.accelerated.cpu.lapack import solve_factorised
from earnet.accelerated.cpu.simd import LANES
from earnet.models import KernelRidge
from earnet.models.regression.shared_ridge import SharedRidge
from earnet.models.spatial.tangent import tangent_vectors
from earnet.support.tensors import correlation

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
def test_a_ridge_is_solved_as_by_scipy_and_a_singular_one_is_refused(n, n_targets):
    matrix, targets = system(n, n_targets)
    fresh = lambda: torch.from_numpy(upper(matrix, float))  # noqa: E731
    found = algebra.solve_ridge(fresh, 0.5, torch.from_numpy(targets))
    np.testing.assert_allclose(found, scipy.linalg.solve(matrix + np.eye(n) / 2, targets), 1e-9)
    assert algebra.solve_ridge(fresh, -1e6, torch.from_numpy(targets), retry=False).isnan().all()


def test_only_a_singular_matrix_of_a_batch_has_its_ridge_raised():
    grams = torch.stack([1e-20 * torch.eye(3), torch.ones(3, 3), torch.full((3, 3), torch.nan)])
    grams, cross = grams.double(), torch.ones(3, 1).double()
    sound, singular, undefined = algebra.solve_ridge(grams, 1e-300, cross)
    torch.testing.assert_close(grams[0] @ sound, cross)
    torch.testing.assert_close(grams[1] @ singular, cross)
    assert undefined.isnan().all()


@pytest.mark.parametrize(
    ("shape", "ridges", "error"),
    [
        ((60, 7), [0.1, 2], 1e-10),
        ((20, 50), [0.1], 1e-10),
        ((2000, 300), [0.5], 1e-5),
    ],
)
def test_subsets_that_share_a_gram_matrix_equal_scikit_learns(shape, ridges, error):
    rng = np.random.default_rng(0)
    x, classes = rng.standard_normal(shape), rng.choice(3, shape[0], p=[0.6, 0.3, 0.1])
    shared = SharedRidge(torch.tensor(x), torch.tensor(classes), min(ridges))
    for kept in (np.arange(len(x)) % 4 > 0, np.ones(len(x), bool)):
        y, shares = np.eye(3)[classes[kept]], 1 / np.bincount(classes[kept])[classes[kept]]
        shares /= shares.sum()
        found = shared.solve(*map(torch.tensor, (kept, y, shares[:, None])), ridges)
        for ridge, weights in zip(ridges, found, strict=True):
            peer = Ridge(ridge).fit(x[kept], y, shares)
            expected = np.vstack([peer.coef_.T, peer.intercept_])
            np.testing.assert_allclose(weights, expected, atol=1e-10 if kept.all() else error)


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


def test_a_gpu_takes_any_number_of_eigenproblems():
    x = torch.randn(3600, 11, 2, 2, generator=torch.Generator().manual_seed(0)).double()
    matrices = x @ x.mT + torch.eye(2)
    reference = torch.eye(2).double().expand(11, 2, 2)
    with mock_cuda():
        vectors = tangent_vectors(matrices.cuda(), reference.cuda()).cpu()
        with pytest.raises(AssertionError, match="cuSOLVER"):
            torch.linalg.eigh(matrices.cuda())
    torch.testing.assert_close(vectors, tangent_vectors(matrices, reference))


@pytest.mark.parametrize("length", [1, 4, 7])
def test_a_gpus_median_is_the_cpus(length):
    x = torch.randn(5, length, 3, generator=torch.Generator().manual_seed(length))
    x[0, 0, 0] = torch.nan
    with mock_cuda():
        medians = [algebra.median(x.cuda(), 1, keepdim).cpu() for keepdim in (False, True)]
    expected = [x.median(1, keepdim).values for keepdim in (False, True)]
    torch.testing.assert_close(medians, expected, equal_nan=True, rtol=0, atol=0)


def test_a_search_on_a_gpu_raises_a_ridge_that_fails():
    x = torch.linspace(0, 1, 200).double()[:, None].repeat(1, 2)
    y, model = x.sin(), KernelRidge([1e3, 1e4], [1e-30, 1e-25])
    with mock_cuda():
        estimate = model.fit(x.cuda(), y.cuda(), (x.cuda(), y.cuda()))(x.cuda()).cpu()
    torch.testing.assert_close(estimate, y, atol=0.02, rtol=0)


def test_values_whose_squares_underflow_count_as_constant():
    x = torch.arange(5.0, dtype=torch.float64)
    assert [float(correlation(scale * x, x, 0)) for scale in (1, 1e-200, 0)] == [1, 0, 0]
