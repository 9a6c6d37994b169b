"""A leaky echo state reservoir, batched over random weights, settings and sequences."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated import fused
from earnet.accelerated.cpu import LANES
from earnet.accelerated.devices import numpy_can_take
from earnet.accelerated.operators import fused_recurrence
from earnet.accelerated.references import recurrence
from earnet.accelerated.threads import side_by_side
from earnet.models.reservoir.weights import draw_weights
from earnet.support.errors import EarnetError, candidates, positive, whole_number
from earnet.support.tensors import Fitted

Values = float | Sequence[float]
FEW_LINKS, SPARSE_CONNECTIVITY = 12_000, 0.12  # up to either, the sparse loop is the faster
SAMPLED_ROWS = 32
LEAST_LEAK = 1e-3
MOST_FUSED_UNITS = 256  # on a GPU; beyond, a product for each step is faster than Triton's loop
FEW_STATES = 200_000  # do not pay for threads


class Reservoir(Fitted):
    """A leaky echo state reservoir: a fixed, random recurrent network that remembers its input.

    `x = (1 - leak) x + leak tanh(input_scale W_in u + radius W x)`, where W has spectral radius 1.
    Lists of `seed` and `connectivity` pair up, and give that many reservoirs. Lists of `leak`,
    `radius` and `input_scale` pair up into settings, and every reservoir runs every setting.

    Args:
        n_inputs: the number of input features.
        units: the size of the state.
        leak: the share of the state that each step replaces, in (0, 1].
        radius: the spectral radius of the recurrent weights. Beyond 1, the state can be chaotic.
        input_scale: the input weights are uniform within this.
        connectivity: the share of the recurrent weights that are not zero.
        seed: of the random weights.
        learnable: whether leak, radius and input scale get gradients.

    Examples:
        >>> reservoir = Reservoir(3, units=100, leak=[0.1, 0.5, 1.0], seed=[0, 1])
        >>> states, last = reservoir(torch.randn(4, 200, 3))
        >>> states.shape  # reservoirs, settings, sequences, times, units
        torch.Size([2, 3, 4, 200, 100])
        >>> more, last = reservoir(torch.randn(4, 10, 3), state=last)
    """

    recurrent: Tensor  # W, (reservoirs, units, units)
    incoming: Tensor  # W_in, (reservoirs, units, inputs)
    # In float32, the rounding of W_in u depends on the chunk's length, and chaos blows that up.
    drive_dtype = torch.float64

    def __init__(
        self,
        n_inputs: int,
        units: int = 100,
        *,
        leak: Values = 0.3,
        radius: Values = 0.9,
        input_scale: Values = 1.0,
        connectivity: Values = 0.1,
        seed: int | Sequence[int] = 0,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        shape = whole_number("units", units, 1), whole_number("n_inputs", n_inputs, 1)
        draws = _paired(
            seed=[whole_number("seed", s) for s in candidates("seed", seed)],
            connectivity=_numbers("connectivity", connectivity, at_most=1),
        )
        recurrent, incoming = draw_weights(*shape, *draws)
        self.register_buffer("recurrent", torch.from_numpy(recurrent))
        self.register_buffer("incoming", torch.from_numpy(incoming))
        settings = _paired(
            leak=_numbers("leak", leak, at_most=1),
            radius=_numbers("radius", radius, or_zero=True),
            input_scale=_numbers("input_scale", input_scale),
        )
        self.leak, self.radius, self.input_scale = (
            nn.Parameter(self.recurrent.new_tensor(values), learnable) for values in settings
        )

    def __getattr__(self, name: str) -> Any:
        """A step may take a learned leak out of its range, so reading brings it back."""
        attribute = super().__getattr__(name)
        if name == "leak" and isinstance(attribute, nn.Parameter) and attribute.requires_grad:
            attribute.data.clamp_(LEAST_LEAK, 1)
        return attribute

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        _ = self.leak
        super()._save_to_state_dict(destination, prefix, keep_vars)

    def forward(
        self, inputs: Tensor, state: Tensor | None = None, lengths: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Run the reservoirs over time series.

        Args:
            inputs: `(sequences, times, inputs)`.
            state: the last state of an earlier call, to go on from; by default zero.
            lengths: each sequence's steps, `(sequences,)`. Its state stands still after them.

        Returns:
            All the states, `(reservoirs, settings, sequences, times, units)`, and the last,
                `(reservoirs, settings, sequences, units)`.
        """
        n_reservoirs, units, n_inputs = self.incoming.shape
        if inputs.ndim != 3 or inputs.shape[2] != n_inputs or inputs.shape[1] == 0:
            raise EarnetError(
                f"Give inputs as (sequences, times, {n_inputs}), not {tuple(inputs.shape)}."
            )
        n_sequences, n_times, _ = inputs.shape
        if lengths is None:
            lengths = torch.full((n_sequences,), n_times, device=inputs.device)
        lengths = torch.as_tensor(lengths, device=inputs.device)
        if lengths.shape != (n_sequences,):
            raise EarnetError(f"Give one length for each of the {n_sequences} sequences.")
        running = torch.arange(n_times, device=inputs.device) < lengths[:, None]
        inputs = torch.where(running[..., None], inputs.to(self.drive_dtype), 0)
        products = (inputs @ incoming.T for incoming in self.incoming.to(self.drive_dtype))
        drives = torch.stack([drive.to(self.incoming.dtype) for drive in products])
        shape = (n_reservoirs, len(self.leak), n_sequences, units)
        x = drives.new_zeros(shape) if state is None else state.to(drives.dtype).expand(shape)
        settings = torch.stack([self.leak, self.radius, self.input_scale])

        is_plain = numpy_can_take(drives, x, settings) and x.dtype == torch.float32
        if is_plain and self._is_sparse() and (loop := fused.loop("recurrence", x)):
            states = self._run_sparse(loop, x, drives, settings, lengths)
        else:
            needs_gradient = any(part.requires_grad for part in (drives, x, settings))
            fuses = x.is_cuda and x.dtype == torch.float32 and not needs_gradient
            run = fused_recurrence if fuses and units <= MOST_FUSED_UNITS else recurrence
            states = run(self.recurrent, x, drives.movedim(1, -1), settings, lengths)
        return states, states[..., -1, :].clone()

    def _run_sparse(
        self,
        loop: Callable[..., None],
        x: Tensor,
        drives: Tensor,
        settings: Tensor,
        lengths: Tensor,
    ) -> Tensor:
        """Return all the states, as `forward` does, by the compiled loop for sparse weights.

        `x` is `(reservoirs, settings, sequences, units)`, `drives` is
        `(reservoirs, sequences, times, units)`, `settings` is `(3, settings)` and `lengths` is
        `(sequences,)`.
        """
        states = x.new_empty(*x.shape[:3], *drives.shape[2:])
        start = x.flatten(1, 2)
        lanes = states.flatten(1, 2)

        def run(r: int) -> None:
            arguments = self.recurrent[r], drives[r], settings, lengths.long(), start[r], lanes[r]
            loop(*(tensor.contiguous().numpy() for tensor in arguments))

        side_by_side(run, range(len(x)), pays=states.numel() >= FEW_STATES)
        return states

    def _is_sparse(self) -> bool:
        sample = self.recurrent[:, :SAMPLED_ROWS].numpy()
        share = int(np.count_nonzero(sample != 0)) / sample.size
        units = sample.shape[2]
        return units >= LANES and share <= max(FEW_LINKS / units**2, SPARSE_CONNECTIVITY)

    def split(self, most_units: int, workers: int = 1) -> Iterator["Reservoir"]:
        """Parts of about `most_units` state variables, in the order of `forward`'s first axes.

        They are as even as may be, for that many workers to share.
        """
        n_reservoirs, units, _ = self.incoming.shape
        n_settings = len(self.leak)
        most_cells = max(1, most_units // units)
        count = workers * math.ceil(n_reservoirs * n_settings / (workers * most_cells))
        for r, s in product(
            _even_slices(n_reservoirs, count),
            _even_slices(n_settings, math.ceil(count / n_reservoirs)),
        ):
            part = copy.copy(self)
            part._buffers = {k: v[r] for k, v in self.named_buffers()}
            part._parameters = {k: nn.Parameter(v[s], False) for k, v in self.named_parameters()}
            yield part


def _even_slices(length: int, most: int) -> list[slice]:
    count = min(length, most)
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]


def _numbers(name: str, setting: Values, **bounds: Any) -> list[float]:
    return [positive(name, value, **bounds) for value in candidates(name, setting)]


def _paired(**lists: list[Any]) -> list[list[Any]]:
    count = max(map(len, lists.values()))
    if any(len(values) not in (1, count) for values in lists.values()):
        raise EarnetError(f"Give {', '.join(lists)} as single values or as lists of one length.")
    return [values * (count // len(values)) for values in lists.values()]
