"""An echo state network that classifies each step of a sequence (Jeong & Jeong 2020)."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, product
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated.threads import n_workers, side_by_side
from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.reservoir.readout import Readout, signed_targets
from earnet.models.reservoir.reservoir import Reservoir
from earnet.models.reservoir.search import Sequences, most_states, validate
from earnet.support.errors import EarnetError, one_of, positive_grid, switch, whole_number
from earnet.support.tensors import Fitted, every_third_group
from earnet.tasks.tuning import class_weights

GOLDEN_RATIO = 0.618034  # its multiples spread evenly, however many there are
BLOCK_STEPS = 2048
EXACT_KERNEL_ROWS = 4000
MANY_SHAPES = 8  # for each core

Block = tuple[Tensor, Tensor, Tensor]  # rows (reservoirs, times, features), their labels and groups


class EchoStateNetwork(Fitted):
    """The mean output of one readout for each of `seeds` random reservoirs.

    Settings are searched in the paper's order: leak, radius and input scale in the first of
    `shapes`; then every shape, a pair of units and connectivity, at the best of those. Each cell
    tries every ridge.

    Args:
        rotate: start training sequences part of the way through. A slow reservoir can tell how
            long it has run, and would otherwise "decode" a task that always comes first.
        choose_on: `validation`, or `training` to choose settings by training accuracy.
    """

    n_sequences: Tensor  # learned so far

    def __init__(
        self,
        n_inputs: int,
        n_classes: int,
        *,
        leak: float | Sequence[float],
        radius: float | Sequence[float],
        input_scale: float | Sequence[float],
        ridge: float | Sequence[float],
        shapes: Sequence[Sequence[Any]],
        seeds: int,
        rotate: bool,
        readout: str,
        seed: int,
        choose_on: str = "validation",
    ) -> None:
        super().__init__()
        self.n_inputs = n_inputs
        self.n_classes = n_classes
        self.shapes = shapes
        self.seed = seed
        self.dynamics = list(
            product(
                positive_grid("model.leak", leak),
                positive_grid("model.radius", radius, or_zero=True),
                positive_grid("model.input_scale", input_scale),
            )
        )
        self.ridges = positive_grid("model.ridge", ridge)
        self.seeds = [1000 * seed + k for k in range(whole_number("model.seeds", seeds, minimum=1))]
        self.rotate = switch("model.rotate", rotate)
        self.on_training = one_of("choose_on", choose_on, ["validation", "training"]) == "training"
        is_kernel = one_of("model.readout", readout, ["ridge", "kernel"]) == "kernel"
        # A stand-in until fitted or loaded. It has the greatest values, to refuse any out of range.
        self.reservoir = self._reservoir(self.dynamics[-1:], units=1, connectivity=1)
        self.readout = Readout()
        self.kernels = nn.ModuleList(KernelRidge(1.0) for _ in self.seeds if is_kernel)
        self.declare("n_sequences")
        self.searched: list[dict[str, Any]] = []  # every cell with its accuracy
        self.chosen: dict[str, Any] = {}
        self.training_accuracy = math.nan  # for reports, and not saved

    def fit(self, data: Sequences) -> Self:
        self.n_sequences = data.labels.new_zeros((), device=data.inputs.device)
        self.searched = []
        self.chosen = {}
        cell = self.dynamics[0], self.shapes[0], self.ridges[0]
        if len(self.dynamics) * len(self.ridges) > 1:
            cell = self._search(data, "dynamics", self.dynamics, self.shapes[:1])
        if len(self.shapes) > 1:
            cell = self._search(data, "shape", [cell[0]], self.shapes)
        dynamics, shape, ridge = cell
        self.chosen = dict(zip(("leak", "radius", "input_scale"), dynamics, strict=True))
        self.chosen |= {"shapes": [list(shape)], "ridge": ridge}
        self.reservoir = self._reservoir([dynamics], *shape).to(data.inputs.device)
        if self.kernels:
            self._fit_kernels(data)
        else:
            self.readout.reset(ridge, data.inputs.device)
            self.update(data)
        blocks = self._labelled_rows(data)
        hits = int(sum((self._scores(x).argmax(1) == y.to(x.device)).sum() for x, y, _ in blocks))
        self.training_accuracy = hits / max(1, int((data.labels >= 0).sum()))
        return self

    def update(self, data: Sequences, forget: float = 0.0) -> None:
        """Add sequences to the readout's statistics, after fading the share `forget` of them."""
        if self.kernels:
            raise EarnetError("A kernel readout cannot be updated. Train with model.readout=ridge.")
        self.readout.fade(forget)
        # Two starts, half a sequence apart, cancel the clock even in a single sequence.
        shares = GOLDEN_RATIO * (int(self.n_sequences) + np.arange(len(data)))
        passes = [data.rotated(list(shares + half)) for half in (0, 0.5)] if self.rotate else [data]
        worth = self._worth(data.labels)
        for rows, labels, _ in _joined(chain.from_iterable(map(self._labelled_rows, passes))):
            self.readout.add(rows, signed_targets(labels, self.n_classes, worth), 1 / len(passes))
        self.n_sequences += len(data)
        self.readout.solve()

    def forward(self, inputs: Tensor, memory: dict[str, Any] | None = None) -> Tensor:
        """Return the scores `(times, classes)` of one sequence, `(times, features)`.

        The targets were +-1. With `memory`, the sequence goes on from the previous call's.
        """
        self.require_fit(self.n_sequences)
        return torch.cat([self._scores(rows[:, 0]) for rows in self._rows(inputs[None], memory)])

    def _worth(self, labels: Tensor) -> Tensor | None:
        """Give each class's weight, `(classes,)`. The paper's procedure has none."""
        return None if self.on_training else class_weights(labels)

    def _scores(self, rows: Tensor) -> Tensor:
        """Give `(samples, classes)` of rows `(reservoirs, samples, features)`."""
        if self.kernels:
            return torch.stack([k(x) for k, x in zip(self.kernels, rows, strict=True)]).mean(0)
        return self.readout(rows).mean(0)

    def _search(
        self, data: Sequences, stage: str, dynamics: Sequence[Any], shapes: Sequence[Any]
    ) -> Any:
        data = self._staggered(data)
        cells = {}
        names = ("leak", "radius", "input_scale", "units", "connectivity", "ridge")

        def try_shape(shape: tuple[int, float]) -> tuple[list[float], float]:
            reservoir = self._reservoir(dynamics, *shape).to(data.inputs.device)
            began = time.perf_counter()
            accuracies = validate(reservoir, data, self.n_classes, self.ridges, self.on_training)
            means = accuracies.mean(0).flatten().tolist()
            return means, (time.perf_counter() - began) / accuracies[..., 0].numel()

        # Many shapes take a core each, from the last, which is usually the largest.
        are_many = len(shapes) >= MANY_SHAPES * n_workers()
        tried = side_by_side(try_shape, reversed(shapes), data.inputs, pays=are_many)
        for shape, (means, seconds) in zip(shapes, reversed(tried), strict=True):
            for (setting, ridge), mean in zip(product(dynamics, self.ridges), means, strict=True):
                cells[setting, tuple(shape), ridge] = mean
                cell = dict(zip(names, (*setting, *shape, ridge), strict=True))
                self.searched.append({"stage": stage, **cell, "accuracy": mean, "seconds": seconds})
        return max(cells, key=cells.__getitem__)

    def _fit_kernels(self, data: Sequences) -> None:
        """Width and ridge are tuned on every third group, and then all rows are fitted."""
        rows, labels, groups = _join(self._labelled_rows(self._staggered(data)))
        y = signed_targets(labels, self.n_classes, self._worth(labels)).to(rows.device)
        held = every_third_group(groups)
        solver = "exact" if len(y) <= EXACT_KERNEL_ROWS else "nystrom"
        for kernel, x in zip(self.kernels, rows, strict=True):
            widths = [factor * float(x.var(0).sum()) for factor in (1, 4, 16, 64)]
            tuned = KernelRidge(widths, [0.01, 0.1, 1, 10], solver=solver, seed=self.seed)
            tuned.fit(x[~held], y[~held], (x[held], y[held]))
            tuned.fit_cell(x, y, float(tuned.width), float(tuned.ridge))
            kernel.to(x.device).load_state_dict(tuned.state_dict())

    def _staggered(self, data: Sequences) -> Sequences:
        """Evenly spread starts; the quarter puts any clock that is left out of phase."""
        shares = (np.arange(len(data)) + 0.25) / len(data)
        return data.rotated(list(shares)) if self.rotate else data

    def _labelled_rows(self, data: Sequences) -> Iterator[Block]:
        """As many sequences run side by side as there is room for."""
        by_sequence = data.rows_of_each()
        n_states = (
            min(BLOCK_STEPS, max(map(len, by_sequence))) * self.reservoir.incoming[..., 0].numel()
        )
        count = max(1, most_states(data.inputs) // n_states)
        for first in range(0, len(by_sequence), count):
            part = data.take(torch.cat(by_sequence[first : first + count]))
            padded, places = part.padded()
            sequences, times = places // padded.shape[1], places % padded.shape[1]
            for number, rows in enumerate(self._rows(padded)):
                kept = (part.labels >= 0) & (times // BLOCK_STEPS == number)
                picked = rows[:, sequences[kept], times[kept] % BLOCK_STEPS]
                yield picked, part.labels[kept], part.group[kept]

    def _rows(self, inputs: Tensor, memory: dict[str, Any] | None = None) -> Iterator[Tensor]:
        """Give blocks of `[1, u, x]`, shaped `(reservoirs, sequences, times, features)`."""
        memory = {} if memory is None else memory
        for block in inputs.split(BLOCK_STEPS, dim=1):
            states, memory["state"] = self.reservoir(block, memory.get("state"))
            shared = nn.functional.pad(block, (1, 0), value=1).expand(len(states), -1, -1, -1)
            yield torch.cat([shared, states[:, 0]], dim=-1)

    def _reservoir(self, dynamics: Sequence[Any], units: int, connectivity: float) -> Reservoir:
        leak, radius, input_scale = zip(*dynamics, strict=True)
        return Reservoir(
            self.n_inputs,
            units,
            leak=leak,
            radius=radius,
            input_scale=input_scale,
            connectivity=connectivity,
            seed=self.seeds,
        )


def _join(blocks: Iterable[Block]) -> Block:
    rows, labels, groups = zip(*blocks, strict=True)
    return torch.cat(rows, 1), torch.cat(labels), torch.cat(groups)


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """Short blocks joined, since each costs a pass over the Gram matrices."""
    waiting: list[Block] = []
    for block in blocks:
        waiting.append(block)
        if sum(len(labels) for _, labels, _ in waiting) >= BLOCK_STEPS // 2:
            yield _join(waiting)
            waiting = []
    if waiting:
        yield _join(waiting)
