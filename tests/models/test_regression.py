import numpy as np
import pytest
import sklearn.kernel_ridge
import sklearn.linear_model
import torch
from sklearn.kernel_approximation import Nystroem

from earnet import EarnetError
from earnet.models import (
    Ensemble,
    ErrorCorrection,
    KernelRidge,
    LeastSquares,
    Ridge,
)
from earnet.models.regression import gaussian_kernel
from earnet.models.regression.kernel_solvers import ExactSolver
from earnet.models.regression.regressor import mean_correlation


def problem(n, seed, noise=0.3, features=5):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, features))
    y = np.c_[np.sin(2 * x[:, 0]) + x[:, 1], x[:, 2] * x[:, 3] + 0.5 * x[:, 0]] + 3
    return torch.from_numpy(x), torch.from_numpy(y + noise * rng.standard_normal(y.shape))


def pearson(a, b):
    return np.mean([np.corrcoef(a[:, k], b[:, k])[0, 1] for k in range(b.shape[1])])


@pytest.mark.parametrize("ridge", [1e-5, 1.0, 300.0])
def test_ridge_matches_scikit_learn(ridge):
    (x, y), (new, _) = problem(200, 0), problem(50, 1)
    expected = sklearn.linear_model.Ridge(ridge).fit(x.numpy(), y.numpy()).predict(new.numpy())
    np.testing.assert_allclose(Ridge(ridge).fit(x, y)(new), expected, atol=1e-9)


def test_ridge_picks_the_value_that_validates_best():
    (x, y), held = problem(45, 0, noise=1, features=40), problem(300, 1, features=40)
    ridges = [1e-5, 1e-1, 30.0, 1e5]
    peers = [sklearn.linear_model.Ridge(r).fit(x.numpy(), y.numpy()) for r in ridges]
    best = np.argmax([pearson(peer.predict(held[0].numpy()), held[1]) for peer in peers])
    assert best > 0
    assert float(Ridge(ridges).fit(x, y, held).ridge) == ridges[best]


def test_least_squares_is_stable_on_duplicated_and_flat_columns():
    (x, y), (new, _) = problem(200, 0), problem(50, 1)
    pad = lambda rows: torch.cat([rows, rows[:, :2], torch.ones(len(rows), 1)], 1)  # noqa: E731
    expected = (
        sklearn.linear_model.LinearRegression().fit(x.numpy(), y.numpy()).predict(new.numpy())
    )
    np.testing.assert_allclose(LeastSquares().fit(pad(x), y)(pad(new)), expected, atol=1e-8)


@pytest.mark.parametrize("through_scipy", [False, True])
@pytest.mark.parametrize(("width", "ridge"), [(0.01, 1e-2), (5, 1e-2), (1e3, 1e-5)])
def test_kernel_ridge_matches_scikit_learn(width, ridge, through_scipy, monkeypatch):
    if through_scipy:
        monkeypatch.setattr("earnet.accelerated.algebra.LARGE_PRODUCT", 0)
    (x, y), (new, _) = problem(1100, 0), problem(1100, 1)
    peer = sklearn.kernel_ridge.KernelRidge(ridge, kernel="rbf", gamma=1 / width)
    expected = peer.fit(x.numpy(), y.numpy()).predict(new.numpy())
    np.testing.assert_allclose(KernelRidge(width, ridge).fit(x, y)(new), expected, atol=1e-5)


@pytest.mark.parametrize(("width", "ridge", "precision"), [(5, 0.1, 32), (1e3, 1e-5, 64)])
def test_float32_is_used_only_where_it_is_accurate(width, ridge, precision):
    (x, y), (new, _) = problem(600, 0), problem(200, 1)
    exact = KernelRidge(width, ridge).fit(x, y)(new)
    model = KernelRidge(width, ridge).fit(x.float(), y.float())
    assert torch.finfo(model.origin.dtype).bits == precision
    assert (model(new.float()) - exact).norm() < 1e-3 * exact.norm()


@pytest.mark.parametrize("solver", ["exact", "nystrom"])
@pytest.mark.parametrize("ridge", [1e-5, 1e-18])
def test_a_very_wide_kernel_on_repeated_rows_stays_finite(solver, ridge):
    x, y = problem(200, 0)
    model = KernelRidge(1e12, ridge, solver=solver).fit(x.repeat(2, 1), y.repeat(2, 1))
    assert (model(x) - y).abs().max() < 10


@pytest.mark.parametrize("cached", [0, 2**26])
def test_nystrom_matches_scikit_learn_on_the_same_landmarks(cached, monkeypatch):
    monkeypatch.setattr(gaussian_kernel, "CACHED_DISTANCES", cached)
    (x, y), (new, _) = problem(2500, 0), problem(100, 1)
    model = KernelRidge(8, 0.01, solver="nystrom", landmarks=80).fit(x, y)
    features = Nystroem(gamma=1 / 8, n_components=80).fit(model.centres.numpy()).transform
    peer = sklearn.linear_model.Ridge(0.01, fit_intercept=False).fit(features(x.numpy()), y.numpy())
    np.testing.assert_allclose(model(new), peer.predict(features(new.numpy())), atol=1e-5)


@pytest.mark.parametrize("model", [KernelRidge(10), Ridge(), LeastSquares()])
@pytest.mark.parametrize("width", [1, 6])
def test_rows_of_another_width_are_refused(model, width):
    with pytest.raises(EarnetError, match=r"Give x as \(\.\.\., 5\)"):
        model.fit(*problem(50, 0))(torch.zeros(10, width))


def test_50_000_rows_are_refused_by_the_exact_solver_and_fitted_by_nystrom():
    (x, y), (new, truth) = problem(50_000, 0), problem(500, 1, noise=0)
    with pytest.raises(EarnetError, match=r"40\.0 GB.*solver=nystrom"):
        KernelRidge(10).fit(x, y)
    model = KernelRidge(10, solver="nystrom", landmarks=300).fit(x, y)
    assert mean_correlation(model(new), truth) > 0.95


@pytest.mark.parametrize(("seed", "noise"), [(0, 0.0), (1, 0.3), (2, 1.5)])
def test_screening_nearly_finds_the_best_cell_and_solves_few(seed, noise):
    (x, y), (x_held, y_held) = problem(900, seed, noise), problem(500, seed + 9, noise)
    screened, exhaustive = (
        KernelRidge(np.logspace(-1, 3, 8), np.logspace(-4, 1, 6), search=search).search_grid(
            x, y, x_held, lambda estimates: mean_correlation(estimates, y_held)
        )
        for search in ("screen", "exhaustive")
    )
    assert len(screened.scores) < len(exhaustive.scores) / 3
    assert max(screened.scores.values()) > max(exhaustive.scores.values()) - 0.005


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda x, y: KernelRidge([1, 2]).fit(x, y), "validation="),
        (lambda x, y: KernelRidge(-1), "above 0"),
        (lambda x, y: KernelRidge(1, solver="nystroem"), "Did you mean 'nystrom'"),
        (lambda x, y: Ridge([]), "empty list"),
        (lambda x, y: Ridge().fit(x, y[:, 0]), r"\(samples, targets\)"),
        (lambda x, y: Ridge().fit(x * np.nan, y), "NaN"),
        (lambda x, y: Ridge()(x), "not fitted"),
    ],
)
def test_misuse_is_named(attempt, message):
    with pytest.raises(EarnetError, match=message):
        attempt(*problem(20, 0))


def test_the_ensemble_is_the_correlation_weighted_mean():
    (x, y), (x_held, y_held), (new, _) = (problem(200, seed) for seed in range(3))
    members = {"rr": Ridge(1.0), "krr": KernelRidge(10, 0.1)}
    ensemble = Ensemble(members).fit(x, y, (x_held, y_held))
    weights = [pearson(member(x_held), y_held) for member in members.values()]
    expected = np.average([member(new) for member in members.values()], axis=0, weights=weights)
    np.testing.assert_allclose(ensemble(new), expected, atol=1e-10)


def test_error_correction_subtracts_the_errors_learned_on_other_rows():
    (x, y), (x_held, y_held), (new, truth) = (problem(300, seed) for seed in range(3))
    model = ErrorCorrection(Ensemble({"rr": Ridge(1.0)}), KernelRidge([1e-2, 10], 0.1))
    model.fit(x, y, (x_held, y_held))
    first = sklearn.linear_model.Ridge(1.0).fit(x.numpy(), y.numpy())
    second = sklearn.kernel_ridge.KernelRidge(0.1, kernel="rbf", gamma=0.1)
    second.fit(x_held.numpy(), first.predict(x_held.numpy()) - y_held.numpy())
    expected = first.predict(new.numpy()) - second.predict(new.numpy())
    np.testing.assert_allclose(model(new), expected, atol=1e-8)
    assert pearson(expected, truth) > pearson(first.predict(new.numpy()), truth) + 0.1


@pytest.mark.parametrize(("choose_on", "overfits"), [("training", True), ("validation", False)])
def test_choosing_on_training_rows_prefers_the_overfitted_stage(choose_on, overfits):
    ensemble = Ensemble({"rr": Ridge(), "krr": KernelRidge(0.05, 1e-5)})
    model = ErrorCorrection(ensemble, KernelRidge(10), choose_on=choose_on)
    model.fit(*problem(200, 0), problem(200, 1))
    assert (model.first_stage == "krr") == overfits


@pytest.mark.parametrize("n_rows", [200, 900])
@pytest.mark.parametrize(
    ("width", "ridge", "spread", "is_rough"),
    [(5, 0.1, 1, True), (1e3, 1e-5, 1, False), (1, 0.01, 3000, False)],
)
def test_a_float32_solve_is_kept_only_if_it_fits(n_rows, width, ridge, spread, is_rough):
    x, y = (part.float() for part in problem(n_rows, 0))
    x[:, 0] += spread * (torch.arange(n_rows) % 2)  # far clusters, whose distances lose digits
    dual = ExactSolver(x, y, torch.float32).solve(width, [ridge])[0]
    assert (dual.dtype == torch.float32) == is_rough
    peer = sklearn.kernel_ridge.KernelRidge(ridge, kernel="rbf", gamma=1 / width)
    expected = peer.fit(x.double().numpy(), y.double().numpy()).predict(x.double().numpy())
    np.testing.assert_allclose(KernelRidge(width, ridge).fit(x, y)(x), expected, atol=1e-3)


def test_weights_that_were_good_enough_to_rank_are_solved_again_to_be_kept():
    x, y = (part.float() for part in problem(300, 0))
    solver, exact = ExactSolver(x, y, torch.float32), ExactSolver(x, y).solve(5, [0.1])[0]
    assert solver.final(5, 0.1, 1.0001 * exact).equal(1.0001 * exact)
    torch.testing.assert_close(solver.final(5, 0.1, 1.01 * exact), exact)


@pytest.mark.parametrize(("gigabytes", "workers"), [(0.0041, 1), (0.0125, 2), (0.021, 4)])
def test_a_search_has_only_the_workers_that_fit_in_its_memory(gigabytes, workers, monkeypatch):
    """A matrix of 500 rows is 0.002 GB. One holds the distances, and each worker needs two."""
    x, y = torch.randn(2, 500, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    asked = []

    def in_turn(work, rows, *_, most):
        asked.append(most)
        return list(map(work, rows))

    monkeypatch.setattr("earnet.models.regression.kernel_search.side_by_side", in_turn)
    KernelRidge([1, 2], 0.1, search="exhaustive", max_gigabytes=gigabytes).fit(x, y, (x, y))
    assert asked == [workers]
