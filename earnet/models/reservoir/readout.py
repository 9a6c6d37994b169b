"""Ridge readouts from accumulated statistics. The first feature is a constant, never penalised."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated.cpu.leverages import left_out_outputs
from earnet.accelerated.cpu.ridge_solves import solve_left_out
from earnet.accelerated.devices import numpy_can_take
from earnet.accelerated.threads import side_by_side
from earnet.tensors import Fitted

GRAM_VALUES = 2**19  # in the statistics that are solved at a time, for each thread
# A precision will do if each state keeps this share of its variance, given the features before it.
LEAST_PIVOTS = {torch.float32: 1e-5, torch.float64: 1e-13}
TINY_RIDGE = 1e-4  # below it, the float32 attempt nearly always fails
# Leverages are the faster way beyond so many features, and so many for each row of a group.
WIDE, WIDE_FOR_GROUP = 200, 1.5


def signed_targets(labels: Tensor, n_classes: int) -> Tensor:
    """+1 for each row's class and -1 for the others."""
    return 2 * nn.functional.one_hot(labels, n_classes).float() - 1


def ridge_weights(gram: Tensor, cross: Tensor, ridge: Tensor) -> Tensor:
    """Solve a batch in float64. A ridge below a matrix's rounding error is raised for it."""
    ridge = ridge.expand(gram.shape[:-2])
    floor = 1e-15 * gram.diagonal(dim1=-2, dim2=-1).sum(-1)
    while True:
        matrix = gram.clone()
        diagonal = matrix.diagonal(dim1=-2, dim2=-1)
        diagonal[..., 1:] += ridge[..., None]
        diagonal[..., 0].clamp_(min=1e-12)  # with no rows at all, the weights are zero
        factor, failed = torch.linalg.cholesky_ex(matrix.mT)
        if not failed.any():
            return torch.cholesky_solve(cross, factor)
        ridge = torch.where(failed > 0, torch.maximum(10 * ridge, floor), ridge)


class Readout(Fitted):
    """One readout for each reservoir, over rows `(reservoirs, samples, features)`."""

    gram: Tensor
    cross: Tensor
    ridge: Tensor
    weight: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("gram", "cross", "ridge", "weight")

    def reset(self, ridge: float, device: torch.device) -> None:
        self.ridge = torch.tensor(ridge, dtype=torch.float64, device=device)
        self.gram = self.cross = torch.zeros_like(self.ridge)

    def fade(self, share: float) -> None:
        self.gram, self.cross = (1 - share) * self.gram, (1 - share) * self.cross

    def add(self, rows: Tensor, targets: Tensor, weight: float) -> None:
        weighted = weight * rows.double().mT
        self.gram = self.gram + weighted @ rows.double()
        self.cross = self.cross + weighted @ targets.double()

    def solve(self) -> None:
        self.weight = ridge_weights(self.gram, self.cross, self.ridge)

    def forward(self, rows: Tensor) -> Tensor:
        self.require_fit(self.weight)
        return rows.double() @ self.weight


def held_out_outputs(
    inputs: Tensor,
    states: Tensor,
    targets: Tensor,
    groups: Sequence[Tensor],
    ridges: Sequence[float],
    first_held: int = 0,
) -> Tensor:
    """What readouts on `[1, u, x]` give for each group after fitting all the others.

    Args:
        inputs, states, targets: `(rows, inputs)`, `(cells, rows, units)` and `(rows, classes)`.
        groups: the rows of each. Those before `first_held` are fitted but never held out.

    Returns `(cells, ridges, held rows, classes)`. Each group's statistics are worked out once, and
    a fold's are the total less its own.
    """
    used = torch.cat(list(groups))
    # Centring changes nothing but rounding, because the constant is not penalised.
    known = torch.cat(
        [nn.functional.pad(inputs - inputs[used].mean(0), (1, 0), value=1), targets], 1
    )
    n_features = 1 + inputs.shape[1] + states.shape[2]
    is_wide = n_features > max(WIDE, WIDE_FOR_GROUP * len(used) / len(groups))
    if is_wide and numpy_can_take(states):
        found = _by_leverages(known, states, groups, targets.shape[1], ridges, first_held)
        if found is not None:
            return found
    shared = [known[rows] for rows in groups]
    shared_grams = torch.stack([s.double().T @ s.double() for s in shared])
    n_lead, penalties = 1 + inputs.shape[1], shared_grams.new_tensor(ridges)
    together = torch.get_num_threads() * max(1, GRAM_VALUES // (len(groups) * states.shape[2] ** 2))

    outputs = []
    for cells in states.split(together):
        origin = cells[:, used[:: 1 + len(used) // 32]].mean(1, keepdim=True)
        own = [cells.index_select(1, rows).sub_(origin) for rows in groups]
        weights = None
        if numpy_can_take(cells):
            weights = _fused_weights(shared, own, shared_grams, n_lead, penalties, first_held)
        if weights is None:
            weights = _plain_weights(shared, own, n_lead, penalties, first_held)
        # (held groups, cells, ridges * classes, features); float32 unless large weights cancel
        precision = states.dtype if weights.abs().max() < 1e3 else weights.dtype
        by_group = weights.permute(1, 0, 3, 2).contiguous().to(precision)
        parts = [
            torch.baddbmm(w[..., :n_lead] @ s[:, :n_lead].T.to(w), w[..., n_lead:], x.mT.to(w))
            for w, s, x in zip(by_group, shared[first_held:], own[first_held:], strict=True)
        ]
        outputs.append(torch.cat(parts, 2).to(states.dtype))
    return torch.cat(outputs).unflatten(1, (len(ridges), -1)).mT


def _by_leverages(
    known: Tensor,
    states: Tensor,
    groups: Sequence[Tensor],
    n_classes: int,
    ridges: Sequence[float],
    first_held: int,
) -> Tensor | None:
    used, bounds = torch.cat(list(groups)), [0, *accumulate(map(len, groups))][first_held:]
    lead, targets = np.split(known[used].double().numpy(), [-n_classes], axis=1)

    def solve(cell: Tensor) -> np.ndarray | None:
        own = cell[used]
        rows = np.concatenate([lead, own.sub_(own.mean(0)).numpy()], axis=1)
        return left_out_outputs(rows, targets, bounds, ridges)

    outputs = [cell for cell in side_by_side(solve, states) if cell is not None]
    return torch.from_numpy(np.stack(outputs)).to(states) if len(outputs) == len(states) else None


def _plain_weights(
    shared: list[Tensor], own: list[Tensor], n_lead: int, ridges: Tensor, first_held: int
) -> Tensor:
    """The reference, for any device: `(cells, held groups, features, ridges * classes)`."""
    statistics = []
    for s, x in zip(shared, own, strict=True):
        rows = torch.cat([s[:, :n_lead].expand(len(x), -1, -1), x], -1).double()
        statistics.append((rows.mT @ rows, rows.mT @ s[:, n_lead:].double()))
    gram, cross = (torch.stack(each).sum(0) for each in zip(*statistics, strict=True))
    grams, crosses = (torch.stack(each, 1) for each in zip(*statistics[first_held:], strict=True))
    grams, crosses = gram[:, None] - grams, cross[:, None] - crosses
    return torch.cat([ridge_weights(grams, crosses, ridge) for ridge in ridges], -1)


def _fused_weights(
    shared: list[Tensor],
    own: list[Tensor],
    shared_grams: Tensor,
    n_lead: int,
    ridges: Tensor,
    first_held: int,
) -> Tensor | None:
    """The same, from float32 products for each ridge that allows it. None if one is singular."""
    n_cells, _, n_units = own[0].shape
    solved: dict[int, np.ndarray] = {}
    for dtype, least_pivot in LEAST_PIVOTS.items():
        if dtype == torch.float32 and ridges.min() < TINY_RIDGE:
            continue
        xs = own[0].new_empty(len(own), n_cells, n_units, shared[0].shape[1], dtype=dtype)
        xx = own[0].new_empty(len(own), n_cells, n_units, n_units, dtype=dtype)
        for group, (s, x) in enumerate(zip(shared, (x.to(dtype) for x in own), strict=True)):
            torch.bmm(x.mT, s.to(dtype).expand(n_cells, -1, -1), out=xs[group])
            torch.bmm(x.mT, x, out=xx[group])
        left = [r for r in range(len(ridges)) if r not in solved]
        arrays = (tensor.numpy() for tensor in (shared_grams, xs, xx, ridges[left]))
        weights, pivots = solve_left_out(*arrays, n_lead, first_held)
        for place in np.flatnonzero(pivots.min((0, 1)) > least_pivot):
            solved[left[place]] = weights[..., place, :]
        if len(solved) == len(ridges):
            return torch.from_numpy(np.concatenate([solved[r] for r in sorted(solved)], -1))
    return None
