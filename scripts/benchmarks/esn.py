"""Echo state network grids: 60 inputs, 8 runs of 192 windows, each run left out in turn."""

from functools import cache
from itertools import product
from typing import Any

import joblib
import numpy as np
import torch

from earnet.commands.config import compose
from earnet.commands.job import build_experiment
from earnet.features import BandFeatures
from earnet.features.scaling import RangeScaler
from earnet.models import Reservoir
from earnet.models.reservoir.search import Sequences, validate

from .measure import peak_gigabytes, placed, require_equal, show, speed_up, timed

RUNS, WINDOWS, RIDGE, INPUT_SCALE = 8, 192, 1e-8, 0.2
CELLS = list(product(np.arange(1, 11) / 10, np.arange(1, 21) / 10))  # leak, radius


@cache
def runs() -> Sequences:
    """Scaled band features of one simulated subject; real features are as ill-conditioned."""
    settings = compose("+experiment=attention_esn", "size=paper", "data.simulation.subjects=1")
    experiment = build_experiment(settings)
    experiment.data.setup()
    spec, table = experiment.data.spec, experiment.data.windows.table
    rows = [np.resize(indices, WINDOWS) for indices in table.groupby("sequence").indices.values()]
    windows = experiment.data.windows.take(np.concatenate(rows))
    bands = BandFeatures(spec.sfreq, spec.band, spec.n_lead)
    features = torch.cat([bands(batch.signal[:, :2]) for batch in windows.loader()]).flatten(1)
    labels = torch.tensor((windows.table["label"] == "task").to_numpy()).long()
    run = torch.arange(RUNS).repeat_interleave(WINDOWS)
    return Sequences(RangeScaler().fit(features)(features), labels, run, run)


def reservoir(units: int, cells: list[Any], seeds: int = 1) -> Reservoir:
    leak, radius = zip(*cells, strict=True)
    return Reservoir(
        60, units, leak=leak, radius=radius, input_scale=INPUT_SCALE, seed=range(seeds)
    )


def ours(units: int, cells: list[Any], seeds: int = 1) -> np.ndarray:
    data = Sequences(*map(placed, vars(runs()).values()))
    return validate(placed(reservoir(units, cells, seeds)), data, 2, [RIDGE])[0, :, 0].cpu().numpy()


def inputs_and_targets() -> tuple[torch.Tensor, torch.Tensor]:
    """Give `(runs, windows, features)`, and the targets of +-1, `(runs, windows, 1)`."""
    return runs().inputs.view(RUNS, WINDOWS, -1), 2.0 * runs().labels.view(RUNS, WINDOWS, 1) - 1


def esn_grid() -> None:
    """leak by radius, with leave-one-run-out readouts"""
    u, y = (values.double().numpy() for values in inputs_and_targets())
    for units, cells in ((100, CELLS), (1000, CELLS[::27])):
        ours(units, cells[:1])  # compiles the loops, on a first run
        seconds, accuracies = timed(ours, units, cells, repeats=5 if units == 100 else 2)
        show(f"{units} units, {len(cells)} cells", "")
        show("earnet", f"{seconds:.3f} s")
        weights = [w[0].double().numpy() for w in reservoir(units, cells).buffers()]
        # Beyond radius 1 a reservoir can be chaotic, and rounding then decides its states.
        stable = [radius <= 1 for _, radius in cells]
        for peer in (reservoirpy_cell, resdag_cell):
            name = peer.__name__.removesuffix("_cell")
            times = []
            for processes in (1, 2):
                with joblib.Parallel(processes) as pool:
                    jobs = [joblib.delayed(peer)(*weights, u, y, *cell) for cell in cells]
                    pool(jobs[:4])  # starts the workers
                    peer_seconds, theirs = timed(pool, jobs, repeats=2 if units == 100 else 1)
                how = "one process, 2 threads" if processes == 1 else "two processes"
                show(f"{name}, {how}", f"{peer_seconds:.2f} s, {peer_seconds / seconds:.1f} times")
                times.append(peer_seconds)
            speed_up(min(times), seconds)
            require_equal(
                "largest accuracy difference", abs(accuracies - theirs)[stable].max(), 0.004
            )
    seconds, _ = timed(ours, 100, CELLS, 10, repeats=1)
    peak = peak_gigabytes(ours, 100, CELLS, 10)
    show("2,000 reservoirs", f"{seconds:.1f} s, {peak:.2f} GB in all")


def reservoirpy_cell(
    w: np.ndarray, w_in: np.ndarray, u: np.ndarray, y: np.ndarray, leak: float, radius: float
) -> float:
    """States once, then a readout a fold. Dense weights are its faster choice at 100 units."""
    import scipy.sparse
    from reservoirpy import nodes

    recurrent = radius * (w if len(w) <= 100 else scipy.sparse.csr_array(w))
    node = nodes.Reservoir(W=recurrent, Win=INPUT_SCALE * w_in, bias=0.0, lr=leak)
    rows = np.concatenate([u, node.run(u)], axis=-1)
    outputs = [
        nodes.Ridge(RIDGE)
        .fit(*(np.concatenate(np.delete(a, run, 0)) for a in (rows, y)))
        .run(rows[run])
        for run in range(RUNS)
    ]
    return float((np.sign(outputs) == y).mean())


@torch.no_grad()
def resdag_cell(w: Any, w_in: Any, u: Any, y: Any, leak: float, radius: float) -> float:
    """It takes arrays, or tensors on any one device."""
    from resdag.layers import ESNLayer, RidgeReadoutLayer

    layer: Any = ESNLayer(len(w), feedback_size=u.shape[-1], bias=False, leak_rate=float(leak))
    inputs, targets = torch.as_tensor(u).float(), torch.as_tensor(y).float()
    layer.to(inputs.device)
    layer.cell.weight_hh.copy_(torch.as_tensor(radius * w))
    layer.cell.weight_feedback.copy_(torch.as_tensor(INPUT_SCALE * w_in))
    rows, outputs = torch.cat([inputs, layer(inputs)], dim=-1), []
    for run in range(RUNS):
        readout, others = (
            RidgeReadoutLayer(rows.shape[-1], 1, alpha=RIDGE).to(rows.device),
            torch.arange(RUNS) != run,
        )
        readout.fit(rows[others], targets[others])
        outputs.append(readout(rows[run]))
    return float((torch.stack(outputs).sign() == targets).double().mean())
