"""Two classic tasks for reservoirs, and a network's training step."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import torch

from earnet.models import KernelRidge, Reservoir, Ridge
from earnet.models.networks.learner import Learner
from earnet.models.networks.trainer import fit_learner
from earnet.models.pipeline.pipeline import Pipeline

from .measure import placed, require_equal, show, timed

UNITS, WASHOUT, TRAIN, VALIDATE, TEST, HORIZON = 100, 100, 2000, 1000, 2000, 20
LEAKS, RADII, SCALES = (0.3, 1.0), (0.8, 1.0, 1.25), (0.1, 0.3, 1.0)
RIDGES, WIDTHS = (1e-9, 1e-7, 1e-5, 1e-3), (3.0, 30.0)
SETTINGS = list(product(LEAKS, RADII, SCALES))
FIT = slice(WASHOUT, WASHOUT + TRAIN)
HELD, TESTED = slice(FIT.stop, FIT.stop + VALIDATE), slice(FIT.stop + VALIDATE, None)
WINDOWS, BATCH, EPOCHS = 1024, 64, 3


def narma10() -> None:
    """NARMA10 with 100 units; each side searches the same 18 settings and 4 ridges"""
    _compare(*narma10_series())


def narma10_series() -> tuple[np.ndarray, np.ndarray]:
    rng, count = np.random.default_rng(0), TESTED.start + TEST
    u, y = rng.uniform(0, 0.5, count), np.zeros(count + 1)
    for t in range(9, count):
        y[t + 1] = 0.3 * y[t] + 0.05 * y[t] * y[t - 9 : t + 1].sum() + 1.5 * u[t - 9] * u[t] + 0.1
    return u[:, None], y[1:, None]


def mackey_glass() -> None:
    """Mackey-Glass (tau 17) 20 steps ahead, searched as for narma10"""
    _compare(*mackey_glass_series())


def mackey_glass_series() -> tuple[np.ndarray, np.ndarray]:
    from reservoirpy.datasets import mackey_glass as series

    x = series(TESTED.start + TEST + HORIZON, seed=0)
    return x[:-HORIZON], x[HORIZON:]


def _compare(x: np.ndarray, y: np.ndarray) -> None:
    x, y = ((series - series[FIT].mean()) / series[FIT].std() for series in (x, y))
    _ours(x, y, False)  # compiles the loop, on a first run
    for name, work in {
        "earnet, ridge readout": lambda: _ours(x, y, False),
        "earnet, kernel readout": lambda: _ours(x, y, True),
        "reservoirpy, ridge readout": lambda: _reservoirpy(x, y),
    }.items():
        seconds, estimate = timed(work, repeats=2)
        show(name, f"NRMSE {_nrmse(estimate, y[TESTED]):.4f}, {seconds:.2f} s")


def _nrmse(estimate: Any, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((np.asarray(estimate) - truth) ** 2)) / truth.std())


def _ours(x: np.ndarray, y: np.ndarray, with_kernel: bool) -> np.ndarray:
    """The ridge chooses the reservoir, as a batch. The kernel then replaces it."""
    leak, radius, scale = zip(*SETTINGS, strict=True)
    reservoir = placed(Reservoir(1, UNITS, leak=leak, radius=radius, input_scale=scale))
    inputs, targets = (placed(torch.from_numpy(series)) for series in (x, y))
    # tanh is odd, so both sides add a constant input for the products that NARMA needs.
    all_states = reservoir(inputs[None] + 1)[0][0, :, 0].double()

    def fitted(model: Any, states: torch.Tensor) -> tuple[float, Any, torch.Tensor]:
        model.fit(states[FIT], targets[FIT], (states[HELD], targets[HELD]))
        return _nrmse(model(states[HELD]).cpu(), y[HELD]), model, states

    fits = [fitted(Ridge(RIDGES, "squared_error"), candidate) for candidate in all_states]
    _, model, states = min(fits, key=lambda fit: fit[0])
    if with_kernel:
        widths = [float(states[FIT].var(0).sum()) * factor for factor in WIDTHS]
        model = fitted(KernelRidge(widths, RIDGES, criterion="squared_error"), states)[1]
    return model(states[TESTED]).cpu().numpy()


def _reservoirpy(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from reservoirpy import mat_gen, nodes

    fits = []
    for leak, radius, scale in SETTINGS:
        shape = {"Win": mat_gen.uniform, "input_connectivity": 1.0, "rc_connectivity": 0.1}
        reservoir = nodes.Reservoir(UNITS, lr=leak, sr=radius, input_scaling=scale, seed=0, **shape)
        states = reservoir.run(x + 1)
        for ridge in RIDGES:
            readout = nodes.Ridge(ridge=ridge).fit(states[FIT], y[FIT])
            fits.append((_nrmse(readout.run(states[HELD]), y[HELD]), readout, states))
    _, readout, states = min(fits, key=lambda fit: fit[0])
    return readout.run(states[TESTED])


def eegnet_step() -> None:
    """EEGNet on batches of 64 windows of 4 channels and 640 samples, with AdamW and validation"""
    from braindecode import EEGClassifier
    from braindecode.models import EEGNet
    from skorch.dataset import Dataset
    from skorch.helper import predefined_split

    torch.manual_seed(0)
    x, y = torch.randn(WINDOWS + BATCH, 4, 640), torch.arange(WINDOWS + BATCH) % 2
    held = torch.arange(len(y)) >= WINDOWS

    def network() -> torch.nn.Module:
        torch.manual_seed(0)
        return EEGNet(n_chans=4, n_outputs=2, n_times=640, drop_prob=0.0)

    def ours(rate: float) -> float:
        pipeline = Pipeline(torch.nn.Identity(), network(), torch.nn.Identity())
        settings: Any = {
            "epochs": EPOCHS,
            "patience": EPOCHS + 1,
            "batch_size": BATCH,
            "band_rate": 0,
        }
        learner = Learner(pipeline, x, y, held, **settings, learning_rate=rate, weight_decay=0.05)
        fit_learner(learner)
        return learner.history[-1]["training"]

    def theirs(rate: float) -> float:
        classifier = EEGClassifier(
            network(),
            optimizer=torch.optim.AdamW,
            optimizer__lr=rate,
            optimizer__weight_decay=0.05,
            train_split=predefined_split(Dataset(x[held].numpy(), y[held].numpy())),
            batch_size=BATCH,
            max_epochs=EPOCHS,
            verbose=0,
        )
        return classifier.fit(x[~held].numpy(), y[~held].numpy()).history[-1, "train_loss"]

    sides: dict[str, Callable[[float], float]] = {"earnet": ours, "braindecode": theirs}
    require_equal("training loss, at a tiny rate", abs(ours(1e-9) - theirs(1e-9)), 5e-3)
    steps, seconds = EPOCHS * WINDOWS // BATCH, dict.fromkeys(sides, np.inf)
    for name, side in 3 * [*sides.items()]:  # in turn, since the machine's speed drifts
        seconds[name] = min(seconds[name], timed(side, 1e-3, repeats=1)[0])
    text = ", ".join(f"{name} {1000 * took / steps:.1f} ms" for name, took in seconds.items())
    show("a step", text)
