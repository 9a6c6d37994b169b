"""What ridge readouts give for each group of rows, after fitting all the other groups."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated import fused
from earnet.accelerated.algebra import solve_ridge, tile_for
from earnet.accelerated.cpu.leverages import left_out_outputs
from earnet.accelerated.devices import numpy_can_take
from earnet.models.reservoir.readout import penalties_of
from earnet.support.tensors import constant

GRAM_VALUES = 2**22  # in the statistics that PyTorch solves at a time
# A precision will do if each feature keeps this share of its variance, given those before it.
# The outputs from float32 are then good to a few thousandths.
LEAST_PIVOTS = {torch.float32: 3e-4, torch.float64: 1e-13}
# Leverages are the faster way beyond so many features, and so many for each row of a group.
WIDE, WIDE_FOR_GROUP = 200, 2.2


class Folds(NamedTuple):
    """What all reservoirs share, in order of group."""

    shared: Tensor  # [1, u], float64
    targets: Tensor
    places: Tensor  # of each row among the states
    bounds: list[int]  # between the groups
    first_held: int


def held_out_outputs(
    inputs: Tensor,
    states: Tensor,
    targets: Tensor,
    groups: Sequence[Tensor],
    ridges: Sequence[float],
    first_held: int = 0,
) -> Tensor:
    """Return the outputs `(cells, ridges, held rows, classes)` of readouts on `[1, u, x]`.

    Args:
        inputs, states, targets: `(rows, inputs)`, `(cells, rows, units)` and `(rows, classes)`.
        groups: the rows of each. Those before `first_held` are fitted but never held out.
    """
    places = torch.cat(list(groups)).to(inputs.device)
    bounds = [0, *accumulate(map(len, groups))]
    # Centring changes nothing but rounding, because the constant is not penalised.
    u = inputs[places].double()
    shared = nn.functional.pad(u - u.mean(0), (1, 0), value=1)
    folds = Folds(shared, targets[places].double(), places, bounds, first_held)
    if not numpy_can_take(states):
        return _by_torch(folds, states, ridges)
    n_features = shared.shape[1] + states.shape[2]
    is_wide = n_features > max(WIDE, WIDE_FOR_GROUP * len(places) / len(groups))
    outputs = (_by_leverages if is_wide else _by_fused_loop)(folds, states, ridges)
    singular = torch.from_numpy(~np.isfinite(outputs).all((1, 2, 3)))
    if singular.any():
        outputs[singular.numpy()] = _by_torch(folds, states[singular], ridges).numpy()
    return torch.from_numpy(outputs)


def _by_fused_loop(folds: Folds, states: Tensor, ridges: Sequence[float]) -> np.ndarray:
    """Return `(cells, ridges, held rows, classes)`, in float32 wherever that is precise enough."""

    def solve(dtype: torch.dtype, cells: Tensor, cell_ridges: np.ndarray) -> np.ndarray:
        """Map states `(cells, rows, units)` to outputs `(cells, ridges, held rows, classes)`.

        `cell_ridges` is `(ridges,)`.
        """
        tensors = folds.shared.to(dtype), cells, folds.targets.to(dtype), folds.places
        arrays = (tensor.contiguous().numpy() for tensor in tensors)
        if loop := fused.loop("ridge_solves", tensors[0]):
            return loop(
                *arrays, np.array(folds.bounds), folds.first_held, cell_ridges, LEAST_PIVOTS[dtype]
            )
        return _by_torch(folds, cells, cell_ridges.tolist()).numpy()

    penalties = np.array(ridges, float)
    outputs = solve(torch.float32, states, penalties)
    unsure = np.isnan(outputs).any((2, 3))
    for cell in np.flatnonzero(unsure.any(1)):
        outputs[cell, unsure[cell]] = solve(
            torch.float64, states[cell, None], penalties[unsure[cell]]
        )[0]
    return outputs


def _by_leverages(folds: Folds, states: Tensor, ridges: Sequence[float]) -> np.ndarray:
    """Return `(cells, ridges, held rows, classes)` by leverages, which suit many features."""
    targets = folds.targets.numpy()
    bounds = folds.bounds[folds.first_held :]
    rows = (_features(folds, cell).numpy() for cell in states)
    return np.stack([left_out_outputs(features, targets, bounds, ridges) for features in rows])


def _by_torch(folds: Folds, states: Tensor, ridges: Sequence[float]) -> Tensor:
    """Return `(cells, ridges, held rows, classes)`. This is the reference, for any device.

    It raises a ridge that leaves its system singular.
    """
    starts = folds.bounds[1:-1]
    held = slice(folds.first_held, None)
    targets = folds.targets.tensor_split(starts)
    outputs = []
    n_features = folds.shared.shape[1] + states.shape[2]
    values = len(targets) * n_features**2
    penalties = penalties_of(constant(np.array(ridges, float), states.device), n_features)
    for cells in states.split(max(1, tile_for(states, GRAM_VALUES, 16) // (len(ridges) * values))):
        rows = _features(folds, cells).tensor_split(starts, dim=1)
        grams = torch.stack([x.mT @ x for x in rows])
        crosses = torch.stack([x.mT @ y for x, y in zip(rows, targets, strict=True)])
        grams, crosses = grams.sum(0) - grams[held], crosses.sum(0) - crosses[held]
        for_each_ridge = grams[:, :, None].expand(-1, -1, len(ridges), -1, -1)
        weights = solve_ridge(for_each_ridge, penalties, crosses[:, :, None])
        outputs.append(
            torch.cat([x[:, None] @ w for x, w in zip(rows[held], weights, strict=True)], 2)
        )
    return torch.cat(outputs)


def _features(folds: Folds, states: Tensor) -> Tensor:
    """Return the centred rows `[1, u, x]` in order of group, `(..., rows, 1 + inputs + units)`."""
    x = states.index_select(-2, folds.places)
    rows = torch.cat([folds.shared.expand(*x.shape[:-1], -1), x], -1)
    rows[..., folds.shared.shape[1] :].sub_(x.mean(-2, keepdim=True))
    return rows
