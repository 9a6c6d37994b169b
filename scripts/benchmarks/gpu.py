"""Work for a GPU, beside peers on the same device. On the CPU these only rehearse, in small."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.fused import SWITCH
from earnet.features import multiscale_fuzzy_entropy
from earnet.models import KernelRidge
from earnet.models.regression.regressor import mean_correlation

from . import esn, ssvep
from .commands import ROOT, train
from .measure import device, placed, require_equal, show, speed_up, timed


def paper_cohort() -> None:
    """ssvep_ecr on the whole simulated cohort of size=paper, from the command to its report"""
    size = "paper" if device() == "cuda" else "tiny"
    seconds, table = timed(train, ROOT, f"size={size}", "logger.mode=disabled", repeats=1)
    show(f"earnet, size={size}", f"{seconds:.0f} s for {table['subject'].nunique()} subjects")


def himalaya_search() -> None:
    """the 10 x 10 grid of kernel widths and ridges, beside himalaya on the same device"""
    from himalaya import kernel_ridge
    from himalaya.backend import set_backend

    set_backend("torch_cuda" if device() == "cuda" else "torch")
    n_rows = ssvep.ROWS if device() == "cuda" else 500
    (lags, y), (held_lags, y_held) = (map(placed, ssvep.sample(k, n_rows)) for k in (0, 1))

    def ours() -> float:
        project = ssvep.fitted_embedding().project
        held = project(held_lags)
        model = KernelRidge(ssvep.WIDTHS, ssvep.RIDGES).fit(project(lags), y, (held, y_held))
        return float(mean_correlation(model(held), y_held))

    def peer(solve: Callable[..., Tensor], dtype: torch.dtype) -> float:
        """All ridges of a width are solved at once, as further targets."""
        x, x_held = (rows.flatten(1).to(dtype) for rows in (lags, held_lags))
        targets = y.to(dtype).repeat(1, len(ssvep.RIDGES))
        ridges, scores = x.new_tensor(ssvep.RIDGES).repeat_interleave(y.shape[1]), []
        for width in ssvep.WIDTHS:
            dual = placed(solve(kernel_ridge.rbf_kernel(x, gamma=1 / width), targets, ridges))
            estimates = kernel_ridge.rbf_kernel(x_held, x, gamma=1 / width) @ dual
            by_ridge = estimates.unflatten(1, (len(ssvep.RIDGES), -1)).transpose(0, 1)
            scores.append(mean_correlation(by_ridge, y_held))
        return float(torch.cat(scores).nan_to_num(-1).max())

    seconds, score = timed(ours, repeats=2)
    show(f"earnet, {n_rows:,} rows", f"{seconds:.2f} s, correlation {score:.4f}")
    solvers = {
        "eigenvalues": kernel_ridge.solve_kernel_ridge_eigenvalues,
        "gradients": partial(kernel_ridge.solve_kernel_ridge_conjugate_gradient, max_iter=300),
    }
    runs = []
    for name, solve in solvers.items():
        for dtype in (torch.float32, torch.float64):
            runs.append(timed(peer, solve, dtype, repeats=1))
            show(f"himalaya, {name}, {dtype}", "{:.2f} s, correlation {:.4f}".format(*runs[-1]))
    best = max(reached for _, reached in runs)
    speed_up(min(took for took, reached in runs if reached > best - 0.005), seconds)
    require_equal("its best minus ours", best - score, 0.005)


def resdag_grid() -> None:
    """the grid of leak by radius at 100 units, beside resdag on the same device"""
    cells = esn.CELLS if device() == "cuda" else esn.CELLS[::20]
    esn.ours(100, cells[:1])  # compiles the loops
    seconds, accuracies = timed(esn.ours, 100, cells)
    show(f"earnet, {len(cells)} cells", f"{seconds:.3f} s")
    w, w_in = (placed(weight[0]) for weight in esn.reservoir(100, cells).buffers())
    inputs, targets = map(placed, esn.inputs_and_targets())
    cell_of = partial(esn.resdag_cell, w, w_in, inputs, targets)
    peer_seconds, peer = timed(lambda: [cell_of(*cell) for cell in cells], repeats=2)
    show("resdag", f"{peer_seconds:.2f} s")
    speed_up(peer_seconds, seconds)
    stable = [radius <= 1 for _, radius in cells]  # beyond, rounding decides a chaotic state
    require_equal("largest accuracy difference", abs(accuracies - peer)[stable].max(), 0.004)


def triton_loops() -> None:
    """each loop that Triton fuses on a GPU, beside plain PyTorch"""
    on_gpu, generator = device() == "cuda", torch.Generator().manual_seed(0)
    epochs = placed(torch.randn((120, 6000) if on_gpu else (2, 1000), generator=generator))
    inputs = placed(esn.runs().inputs.view(esn.RUNS, esn.WINDOWS, -1))
    stable = [cell for cell in esn.CELLS if cell[1] <= 1][:: 1 if on_gpu else 20]
    small, large = placed(esn.reservoir(100, stable)), placed(esn.reservoir(250, stable[:1], 2))
    works: dict[str, Callable[[], Any]] = {
        "recurrence, 100 units": lambda: small(inputs)[1],
        "recurrence, 250 units": lambda: large(inputs)[1],
        "fuzzy_entropy": lambda: multiscale_fuzzy_entropy(epochs),
    }
    for name, work in works.items():
        seconds, fused = timed(work)
        with mock.patch.dict(os.environ, {SWITCH: "0"}):
            plain_seconds, plain = timed(work, repeats=2)
        show(name, f"{seconds:.3f} s, and {plain_seconds:.3f} s without it")
        require_equal("largest difference", np.abs((fused - plain).cpu().numpy()).max(), 1e-3)
