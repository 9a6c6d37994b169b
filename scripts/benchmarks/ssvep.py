"""SSVEP regression at the paper's size: 7,500 + 7,500 rows, 18 channels, tau 99, 8 targets."""

import tempfile
import warnings
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
import sklearn.cross_decomposition
import sklearn.kernel_ridge
import sklearn.metrics
import torch
from torch import Tensor

import earnet
from earnet.commands.config import compose
from earnet.commands.job import build_experiment
from earnet.data.spec import Spec
from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.decoders.kinds.ssvep_response import METHODS as RESPONSE_METHODS
from earnet.evaluation.fold_run import Fit
from earnet.models import CCA, KernelRidge
from earnet.models.regression.regressor import mean_correlation
from earnet.signal import DelayEmbedding
from earnet.signal.bank import Bandpass
from earnet.study_base.experiment import Experiment

from .measure import on_device, peak_gigabytes, placed, require_equal, show, speed_up, timed

ROWS, TAU, N_EAR, SFREQ = 7500, 99, 18, 500.0
WIDTHS, RIDGES = np.logspace(0, 4, 10).tolist(), np.logspace(-5, -2, 10).tolist()
PRECISIONS = (np.float64, np.float32)


def paper_experiment() -> Experiment:
    settings = compose(
        "+experiment=ssvep_ecr",
        "size=paper",
        "data.simulation.subjects=1",
        on_device(),
        "model.method=ecr",
    )
    return build_experiment(settings)


@cache
def trials() -> Tensor:
    """One session, band-passed and standardised, with tau samples before each trial."""
    data = paper_experiment().data
    data.setup()
    signals = torch.stack(data.windows.signals[:150])
    filtered = Bandpass(data.spec.band, SFREQ)(signals)[..., data.spec.n_lead - TAU :]
    return filtered / filtered[:50].std((0, 2), keepdim=True)


def sample(third: int, count: int = ROWS) -> tuple[Tensor, Tensor]:
    """Lags `(count, 18, 100)` and targets `(count, 8)` from one third of the trials."""
    signals = trials()[50 * third : 50 * third + 50]
    chosen = np.random.default_rng(third).permutation(50 * 3000)[:count]
    trial, time = torch.from_numpy(chosen // 3000), torch.from_numpy(chosen % 3000)
    return DelayEmbedding(TAU).lags(signals[:, :N_EAR])[trial, time], signals[
        trial, N_EAR:, time + TAU
    ]


def fitted_embedding() -> DelayEmbedding:
    return placed(DelayEmbedding(TAU)).fit(placed(trials()[:50, :N_EAR]))


def flat(lags: Tensor, precision: Any) -> np.ndarray:
    return lags.flatten(1).numpy().astype(precision)


def krr_search() -> None:
    """the 10 x 10 grid of widths and ridges"""
    (lags, y), (held_lags, y_held) = sample(0), sample(1)

    def score(estimates: Any) -> Tensor:
        return mean_correlation(torch.as_tensor(estimates).cpu(), y_held)

    def ours() -> KernelRidge:
        project = fitted_embedding().project
        held = project(placed(held_lags)), placed(y_held)
        return KernelRidge(WIDTHS, RIDGES).fit(project(placed(lags)), placed(y), held)

    seconds, model = timed(ours, repeats=2)
    show("earnet, embedding included", f"{seconds:.1f} s")

    def sklearn_cell(x: np.ndarray, x_held: np.ndarray, w: int, r: int) -> float:
        peer = sklearn.kernel_ridge.KernelRidge(RIDGES[r], kernel="rbf", gamma=1 / WIDTHS[w])
        return float(score(peer.fit(x, y.numpy().astype(x.dtype)).predict(x_held)))

    cells, loops, peer_scores = [(6, 0), (8, 5), (9, 9)], [], {}
    for precision in PRECISIONS:
        x, x_held = flat(lags, precision), flat(held_lags, precision)
        runs = [timed(sklearn_cell, x, x_held, *cell, repeats=1) for cell in cells]
        loops.append(100 * float(np.mean([run[0] for run in runs])))
        peer_scores[precision] = [run[1] for run in runs]
        show(
            f"scikit-learn, {precision.__name__}",
            f"{loops[-1]:.0f} s (3 cells timed, scaled to 100)",
        )
    speed_up(min(loops), seconds)

    shared = [_sharing_kernels(flat(lags, p), y.numpy(), flat(held_lags, p)) for p in PRECISIONS]
    sharing = min(run[0] for run in shared)
    show("SciPy, sharing its kernels", f"{sharing:.0f} s, {sharing / seconds:.1f} times")
    require_equal("its score", abs(score(shared[0][1]) - peer_scores[np.float64][2]), 1e-6)

    def himalaya_width() -> Tensor:
        """By conjugate gradients, all ridges at once; its eigenvalue solver takes far longer."""
        from himalaya.kernel_ridge import rbf_kernel, solve_kernel_ridge_conjugate_gradient

        x, x_held, gamma = flat(lags, np.float64), flat(held_lags, np.float64), 1 / WIDTHS[9]
        targets, ridges = np.tile(y.double().numpy(), 10), np.repeat(RIDGES, 8)
        dual = solve_kernel_ridge_conjugate_gradient(
            rbf_kernel(x, gamma=gamma), targets, ridges, max_iter=300
        )
        estimates = rbf_kernel(x_held, x, gamma=gamma) @ dual
        return score(estimates.reshape(ROWS, 10, 8).transpose(1, 0, 2))

    one_width, himalaya_scores = timed(himalaya_width, repeats=1)
    show("himalaya", f"{10 * one_width:.0f} s (1 width with 10 ridges timed, scaled to 10)")

    reference = KernelRidge(WIDTHS, RIDGES, search="exhaustive")
    exhaustive, grid = timed(
        reference.search_grid,
        *map(placed, (lags.flatten(1), y, held_lags.flatten(1))),
        score,
        repeats=1,
    )
    show("earnet, exhaustive on all lags", f"{exhaustive:.0f} s")
    differences = np.subtract([grid.scores[cell] for cell in cells], peer_scores[np.float64])
    require_equal("exhaustive against scikit-learn", abs(differences).max(), 1e-6)
    gaps = [abs(grid.scores[9, r] - float(himalaya_scores[r])) for r in range(10)]
    show("himalaya's error, worst ridge", f"{max(gaps):.1e}")
    require_equal("himalaya's error, largest ridge", gaps[9], 0.005)
    best = max(grid.scores.values())
    chosen = grid.scores[WIDTHS.index(float(model.width)), RIDGES.index(float(model.ridge))]
    show("validation correlation", f"{chosen:.4f} chosen, {best:.4f} best")
    require_equal("best minus chosen", best - chosen, 0.005)


def _sharing_kernels(x: np.ndarray, y: np.ndarray, x_held: np.ndarray) -> tuple[float, np.ndarray]:
    """The grid's time with distances computed once and a kernel once a width, from one cell."""
    distances = partial(sklearn.metrics.euclidean_distances, Y=x, squared=True)
    once, squares = timed(lambda: [distances(x), distances(x_held)], repeats=1)
    width, (kernel, held) = timed(lambda: [np.exp(d / -WIDTHS[9]) for d in squares], repeats=1)

    def one_cell() -> np.ndarray:
        matrix = kernel.copy().T
        matrix.flat[:: len(matrix) + 1] += RIDGES[9]
        factor = scipy.linalg.cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
        return held @ scipy.linalg.cho_solve(factor, y.astype(x.dtype), check_finite=False)

    cell, estimates = timed(one_cell, repeats=2)
    return once + 10 * width + 100 * cell, estimates


def krr_predict() -> None:
    """15,000 rows, from all 1,800 lags to the estimate"""
    (lags, y), (new_lags, _) = sample(0), sample(2, 15_000)
    embedding = fitted_embedding()
    model = KernelRidge(WIDTHS[9], RIDGES[9]).fit(embedding.project(placed(lags)), placed(y))
    seconds, ours = timed(lambda: model(embedding.project(placed(new_lags))).cpu().numpy())
    show(f"earnet, {embedding.basis.shape[1]} components", f"{seconds:.2f} s")
    peers = []
    for precision in PRECISIONS:
        peer = sklearn.kernel_ridge.KernelRidge(RIDGES[9], kernel="rbf", gamma=1 / WIDTHS[9])
        peer.fit(flat(lags, precision), y.numpy().astype(precision))
        peers.append(timed(peer.predict, flat(new_lags, precision)))
        show(f"scikit-learn, {precision.__name__}", f"{peers[-1][0]:.2f} s")
    speed_up(min(run[0] for run in peers), seconds)
    exact = peers[0][1]
    # Float32 and the compressed lags may each cost 1e-3.
    require_equal("relative RMS error", np.linalg.norm(ours - exact) / np.linalg.norm(exact), 2e-3)


def cca() -> None:
    """150 trials of 18 channels and 6 s, 3 frequencies, 2 harmonics"""
    signals, frequencies = trials()[:, :N_EAR, TAU:].contiguous(), [7.5, 8.57, 10.0]
    seconds, ours = timed(CCA(frequencies, SFREQ), placed(signals), repeats=5)
    show("earnet", f"{seconds:.3f} s")
    phases = [2 * np.pi * np.outer(np.arange(3000) / SFREQ, [f, 2 * f]) for f in frequencies]
    references = [np.hstack([np.sin(phase), np.cos(phase)]) for phase in phases]
    rows = np.ascontiguousarray(signals.double().mT.numpy())

    def loop(**options: Any) -> np.ndarray:
        peer = sklearn.cross_decomposition.CCA(1, **options)
        pairs = [peer.fit_transform(x, reference) for x in rows for reference in references]
        return np.reshape([np.corrcoef(a[:, 0], b[:, 0])[0, 1] for a, b in pairs], (-1, 3))

    with warnings.catch_warnings(action="ignore"):
        peer_seconds, _ = timed(loop, repeats=2)
        converged = loop(tol=1e-12, max_iter=20_000)
    show("scikit-learn, default tolerance", f"{peer_seconds:.2f} s")
    speed_up(peer_seconds, seconds)
    require_equal("against converged scikit-learn", abs(ours.cpu().numpy() - converged).max(), 1e-4)


def nystrom() -> None:
    """one cell, fitted on 5% of the samples exactly, and on all of them with 2,000 landmarks"""
    embedding, (held_lags, y_held) = fitted_embedding(), map(placed, sample(1))
    for solver, count in (("exact", ROWS), ("nystrom", 20 * ROWS)):
        lags, y = map(placed, sample(0, count))
        model = KernelRidge(WIDTHS[9], RIDGES[9], solver=solver)
        seconds, _ = timed(model.fit, embedding.project(lags), y, repeats=1)
        score = mean_correlation(model(embedding.project(held_lags)), y_held)
        show(f"{solver}, {count:,} rows", f"{seconds:.1f} s, validation correlation {score:.3f}")


def fold_memory() -> None:
    """peak memory of a whole process"""
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak = timed(peak_gigabytes, _whole_fold, Path(folder), repeats=1)
        show("simulate, fit and test one fold", f"{peak:.2f} GB in {seconds:.0f} s")
        once, tenfold = (peak_gigabytes(_test_only, Path(folder), copies) for copies in (1, 10))
    added = 9 * 50 * 26 * 3500 * 4e-9
    show("test 50 and 500 trials", f"{once:.2f} and {tenfold:.2f} GB")
    growth = tenfold - once
    show("growth", f"{growth:.3f} GB, the data adds {added:.3f}")


def _whole_fold(folder: Path) -> None:
    experiment = paper_experiment()
    experiment.data.setup()
    fold = experiment.folds("strict")[0]
    decoder, test = experiment.fit(fold, "strict"), experiment.data.windows.take(fold.test)
    _score(experiment, decoder, fold)
    torch.save(asdict(experiment.data.spec), folder / "spec.pt")
    decoder.save(folder / "decoder.ckpt")
    torch.save(test.signals, folder / "signals.pt")
    test.table.to_pickle(folder / "table.pkl")


def _test_only(folder: Path, copies: int) -> None:
    signals = [signal for _ in range(copies) for signal in torch.load(folder / "signals.pt")]
    table = pd.concat([pd.read_pickle(folder / "table.pkl")] * copies, ignore_index=True)
    experiment, rows = paper_experiment(), table.index.to_numpy()
    experiment.data.windows = Windows(table, signals)
    experiment.data.spec = Spec(**torch.load(folder / "spec.pt"))
    _score(experiment, earnet.load(folder / "decoder.ckpt"), Fold("test", rows[:0], rows))


@torch.no_grad()
def _score(experiment: Experiment, decoder: earnet.Decoder, fold: Fold) -> None:
    """As the fold loop does, with the regressions already fitted."""
    methods = [m for m in experiment.all_methods("strict") if m.name not in RESPONSE_METHODS]
    run = experiment.start_fold(fold, [method for method in methods if method.trains_on is None])
    run.build().append(
        Fit([method for method in methods if method.trains_on], placed(decoder), None)
    )
    run.methods = methods
    experiment.fold_outcome(run, "strict", is_whole=True)
