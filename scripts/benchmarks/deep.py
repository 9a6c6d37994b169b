"""Grids of deep reservoirs and NVARs on two classic tasks, beside reservoirpy and resdag."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from earnet.models import NVAR, DeepReservoir, Ridge

from .measure import placed, require_equal, show, speed_up, timed
from .pipeline import FIT, HELD, TESTED, mackey_glass_series, narma10_series

UNITS, RIDGES = [50, 50], (1e-4, 1e-2)
CELLS = list(product((0.3, 0.5, 0.75, 1.0), (0.5, 0.7, 0.8, 0.95), (0.1, 0.3, 0.6)))
SHAPES = list(product((2, 5, 10, 12), (1, 2)))  # an NVAR's delay and stride


def deep_grid() -> None:
    """48 settings of two layers of 50 units, with the same weights, and 2 ridges"""
    leak, radius, scale = zip(*CELLS, strict=True)
    deep = placed(DeepReservoir(1, UNITS, leak=leak, radius=radius, input_scale=scale, bias=1))

    def peer_states(x: np.ndarray, cell: tuple[float, float, float]) -> np.ndarray:
        from reservoirpy import nodes

        layers = [x]
        for layer in deep.layers:
            w, w_in, bias = (weight[0].double().cpu().numpy() for weight in layer.buffers())
            weights = {"W": cell[1] * w, "Win": cell[2] * w_in, "bias": cell[2] * bias}
            layers.append(nodes.Reservoir(lr=cell[0], **weights).run(layers[-1]))
        return np.hstack(layers[1:])

    def resdag_states(x: Tensor, cell: tuple[float, float, float]) -> Tensor:
        from resdag.layers import ESNLayer

        layers = [x.float()]
        for layer in deep.layers:
            w, w_in, bias = (weight[0].cpu() for weight in layer.buffers())
            peer: Any = ESNLayer(
                len(w), feedback_size=w_in.shape[1] + 1, bias=False, leak_rate=cell[0]
            )
            peer.cell.weight_hh.copy_(cell[1] * w)
            peer.cell.weight_feedback.copy_(cell[2] * torch.cat([w_in, bias[:, None]], 1))
            layers.append(peer(nn.functional.pad(layers[-1], (0, 1), value=1)))
        return torch.cat(layers[1:], dim=-1)

    _compare(
        lambda x: [deep(x[None].float())[0][0, :, 0]],
        lambda x: [peer_states(x, cell) for cell in CELLS],
        lambda x: [resdag_states(x, cell) for cell in CELLS],
    )


def nvar_grid() -> None:
    """8 delays and strides of a second-order NVAR, and 2 ridges"""
    from resdag.layers import NGReservoirLayer
    from reservoirpy import nodes

    _compare(
        lambda x: [placed(NVAR(1, delay, 2, stride))(x[None])[0] for delay, stride in SHAPES],
        lambda x: [nodes.NVAR(delay, 2, stride).run(x) for delay, stride in SHAPES],
        lambda x: [NGReservoirLayer(1, k, s, 2, include_constant=False)(x) for k, s in SHAPES],
    )


def _compare(ours: Callable[..., Any], *peers: Callable[..., Any]) -> None:
    for name, series in (("NARMA10", narma10_series), ("Mackey-Glass", mackey_glass_series)):
        x, y = ((values - values[FIT].mean()) / values[FIT].std() for values in series())
        seconds, errors = timed(_our_errors, ours, x, y)
        show(f"{name}, earnet", f"least NRMSE {errors.min():.4f}, {seconds:.3f} s")
        scorers = {"reservoirpy": _reservoirpy_errors, "resdag": _resdag_errors}
        for (peer, errors_of), run in zip(scorers.items(), peers, strict=True):
            peer_seconds, peer_errors = timed(errors_of, run, x, y, repeats=2)
            show(peer, f"least NRMSE {peer_errors.min():.4f}, {peer_seconds:.2f} s")
            require_equal("greatest difference in NRMSE", np.abs(errors - peer_errors).max(), 2e-3)
            speed_up(peer_seconds, seconds)


def _our_errors(run: Callable[..., Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    inputs, targets = (placed(torch.from_numpy(series)) for series in (x, y))
    errors = []
    for states in run(inputs):
        held = states[:, HELD], targets[HELD]
        readouts = Ridge(RIDGES, "squared_error").fit(states[:, FIT], targets[FIT], held)
        errors.append((readouts(states[:, TESTED]) - targets[TESTED]).square().mean((1, 2)))
    return torch.cat(errors).sqrt().cpu().numpy() / y[TESTED].std()


def _reservoirpy_errors(run: Callable[..., Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from reservoirpy import nodes

    def error(readout: Any, states: np.ndarray, rows: slice) -> float:
        return float(np.sqrt(np.square(readout.run(states[rows]) - y[rows]).mean()))

    errors = []
    for states in run(x):
        readouts = [nodes.Ridge(ridge=ridge).fit(states[FIT], y[FIT]) for ridge in RIDGES]
        best = np.argmin([error(readout, states, HELD) for readout in readouts])
        errors.append(error(readouts[best], states, TESTED))
    return np.array(errors) / y[TESTED].std()


@torch.no_grad()
def _resdag_errors(run: Callable[..., Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from resdag.layers import RidgeReadoutLayer

    targets = torch.from_numpy(y)[None]
    errors = []
    for states in (states.double() for states in run(torch.from_numpy(x)[None])):
        misses = []
        for ridge in RIDGES:
            readout = RidgeReadoutLayer(states.shape[-1], 1, alpha=ridge).double()
            readout.fit(states[:, FIT], targets[:, FIT])
            misses.append((readout(states) - targets)[0].square())
        errors.append(float(min(misses, key=lambda miss: miss[HELD].mean())[TESTED].mean().sqrt()))
    return np.array(errors) / y[TESTED].std()
