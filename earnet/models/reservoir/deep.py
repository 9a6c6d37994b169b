"""Reservoirs in layers, each of which reads the states of the one before."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from earnet.models.reservoir.reservoir import Reservoir
from earnet.support.errors import EarnetError, candidates, whole_number
from earnet.support.precision import in_full_precision

SEED_STEP = 1_000_003  # between layers, so that no two of a batch share their weights


class DeepReservoir(nn.Module):
    """A deep echo state network (Gallicchio et al. 2017), which joins all its layers' states.

    It is used as `Reservoir` is. A deeper layer has many inputs, so its input weights are scaled by
    `sqrt(3 / inputs)`, which keeps it from saturating. `layers` holds each `Reservoir`.

    Args:
        n_inputs: the number of input features.
        units: the size of each layer.
        seed: of the random weights. A list gives that many stacks.
        **settings: the other arguments of `Reservoir`, which every layer gets. Lists are a batch
            of settings, as there.

    Examples:
        >>> deep = DeepReservoir(3, units=[20, 10], leak=[0.1, 0.5, 1.0], seed=[0, 1])
        >>> states, last = deep(torch.randn(4, 200, 3))
        >>> states.shape  # stacks, settings, sequences, times, units
        torch.Size([2, 3, 4, 200, 30])
    """

    def __init__(
        self,
        n_inputs: int,
        units: int | Sequence[int] = (50, 50),
        *,
        seed: int | Sequence[int] = 0,
        **settings: Any,
    ) -> None:
        super().__init__()
        sizes = [whole_number("units", size, 1) for size in candidates("units", units)]
        seeds = [whole_number("seed", number) for number in candidates("seed", seed)]
        if len(sizes) > 1 and any(settings.get(k) is not None for k in ("recurrent", "incoming")):
            raise EarnetError("A matrix fits one layer. Copy yours into `layers[k].recurrent`.")
        self.layers: Any = nn.ModuleList()
        for depth, (width, size) in enumerate(zip([n_inputs, *sizes], sizes, strict=False)):
            layer = Reservoir(width, size, seed=[s + SEED_STEP * depth for s in seeds], **settings)
            layer.incoming.data *= (3 / width) ** 0.5 if depth else 1
            self.layers.append(layer)

    @property
    def units(self) -> list[int]:
        return [layer.recurrent.shape[-1] for layer in self.layers]

    @in_full_precision
    def forward(
        self, inputs: Tensor, state: Tensor | None = None, lengths: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Run the stacks over time series.

        Args:
            inputs: `(sequences, times, inputs)`.
            state: the last state of an earlier call, to go on from; by default zero.
            lengths: each sequence's steps, `(sequences,)`. Its state stands still after them.

        Returns:
            All the states, `(stacks, settings, sequences, times, all units)`, and the last.
        """
        if state is not None and state.shape[-1] != sum(self.units):
            raise EarnetError(f"Give a state of {sum(self.units)} units, as the last call gave it.")
        starts = [None] * len(self.units) if state is None else state.split(self.units, -1)
        by_layer = []
        for layer, start in zip(self.layers, starts, strict=True):
            inputs, _ = layer(inputs, start, lengths)
            by_layer.append(inputs)
        states = torch.cat(by_layer, dim=-1)
        return states, states[..., -1, :].clone()
