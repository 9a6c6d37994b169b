"""A leaky echo state reservoir, batched over random weights, settings and sequences."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from numbers import Real
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from torch import Tensor, nn

from earnet.accelerated import fused
from earnet.accelerated.cpu import LANES
from earnet.accelerated.devices import numpy_can_take
from earnet.accelerated.operators import fused_recurrence
from earnet.accelerated.references import recurrence
from earnet.accelerated.threads import side_by_side
from earnet.accelerated.tracing import is_traced
from earnet.models.reservoir.weights import TOPOLOGIES, draw_biases, draw_weights
from earnet.support.errors import EarnetError, candidates, one_of, positive, whole_number
from earnet.support.precision import in_full_precision
from earnet.support.tensors import Fitted

Values = float | Sequence[float]
USUAL_UNITS, USUAL_RADIUS = 100, 0.9
ACTIVATIONS = {"tanh": torch.tanh, "sigmoid": torch.sigmoid, "relu": torch.relu}
ACTIVATIONS["identity"] = torch.clone
FEW_LINKS, SPARSE_CONNECTIVITY = 12_000, 0.12  # up to either, the sparse loop is the faster
SAMPLED_ROWS = 32
LEAST_LEAK = 1e-3
MOST_FUSED_UNITS = 256  # on a GPU; beyond, a product for each step is faster than Triton's loop
FEW_STATES = 200_000  # do not pay for threads


class Reservoir(Fitted):
    """A leaky echo state reservoir: a fixed, random recurrent network that remembers its input.

    `x = (1 - leak) x + leak tanh(input_scale (W_in u + b) + radius W x)`, where W has spectral
    radius 1. Lists of `seed` and `connectivity` pair up, and give that many reservoirs. Lists of
    `leak`, `radius` and `input_scale` pair up into settings, and every reservoir runs every one.

    Args:
        n_inputs: the number of input features.
        units: the size of the state; by default 100, or that of your own matrices.
        leak: the share of the state that each step replaces, in (0, 1].
        radius: the spectral radius of the recurrent weights. Beyond 1, the state can be chaotic.
            By default it is 0.9, or 1 with `recurrent`, which it multiplies.
        input_scale: the input weights are uniform within this.
        connectivity: the share of the recurrent weights that are not zero.
        seed: of the random weights.
        learnable: whether leak, radius and input scale get gradients.
        bias: the bias `b` is uniform within this. It may also be the vector itself, `(units,)`.
        activation: `tanh`, `sigmoid`, `relu`, `identity`, or a function of a tensor. Only `tanh`
            has a compiled loop.
        topology: `random`; `ring`, in which each unit feeds the next; or `orthogonal`. The last two
            have no use for `connectivity`.
        recurrent: your own `W`, `(units, units)` or one for each reservoir. It is not rescaled.
        incoming: your own `W_in`, `(units, inputs)` or one for each reservoir.
        train_weights: whether `W`, `W_in` and `b` get gradients. A zero in `W` may then grow too.

    Examples:
        >>> reservoir = Reservoir(3, units=100, leak=[0.1, 0.5, 1.0], seed=[0, 1])
        >>> states, last = reservoir(torch.randn(4, 200, 3))
        >>> states.shape  # reservoirs, settings, sequences, times, units
        torch.Size([2, 3, 4, 200, 100])
        >>> more, last = reservoir(torch.randn(4, 10, 3), state=last)
    """

    recurrent: Tensor  # W, (reservoirs, units, units)
    incoming: Tensor  # W_in, (reservoirs, units, inputs)
    bias: Tensor | None  # b, (reservoirs, units)
    # In float32, the rounding of W_in u depends on the chunk's length, and chaos blows that up.
    drive_dtype = torch.float64
    may_be_rounded = True

    def __init__(
        self,
        n_inputs: int,
        units: int | None = None,
        *,
        leak: Values = 0.3,
        radius: Values | None = None,
        input_scale: Values = 1.0,
        connectivity: Values = 0.1,
        seed: int | Sequence[int] = 0,
        learnable: bool = False,
        bias: float | ArrayLike | None = 0.0,
        activation: str | Callable[[Tensor], Tensor] = "tanh",
        topology: str = "random",
        recurrent: ArrayLike | None = None,
        incoming: ArrayLike | None = None,
        train_weights: bool = False,
    ) -> None:
        super().__init__()
        matrices = {"recurrent": recurrent, "incoming": incoming}
        given = {k: _dense(w) for k, w in matrices.items() if w is not None}
        if units is None:
            units = next((w.shape[-2] for w in given.values() if w.ndim > 1), USUAL_UNITS)
        shape = whole_number("units", units, 1), whole_number("n_inputs", n_inputs, 1)
        draws = _paired(
            seed=[whole_number("seed", s) for s in candidates("seed", seed)],
            connectivity=_numbers("connectivity", connectivity, at_most=1),
        )
        drawn = draw_weights(*shape, draws[0], draws[1], one_of("topology", topology, TOPOLOGIES))
        weights = dict(zip(matrices, map(torch.from_numpy, drawn), strict=True))
        bias = 0.0 if bias is None else bias
        if not isinstance(bias, Real):
            given["bias"] = _dense(bias)
        if "bias" in given or positive("bias", bias, or_zero=True):
            scale = 1.0 if "bias" in given else float(cast(float, bias))
            weights["bias"] = scale * torch.from_numpy(draw_biases(units, draws[0]))
        for name, weight in _replaced(weights, given).items():
            if train_weights:
                self.register_parameter(name, nn.Parameter(weight))
            else:
                self.register_buffer(name, weight)
        if "bias" not in weights:
            self.register_buffer("bias", None)
        is_named = not callable(activation) or isinstance(activation, type)
        self.activation: Any = (
            ACTIVATIONS[one_of("activation", activation, ACTIVATIONS)] if is_named else activation
        )
        radius = (1.0 if "recurrent" in given else USUAL_RADIUS) if radius is None else radius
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
        attribute: Any = super().__getattr__(name)
        if name == "leak" and attribute.requires_grad:
            if is_traced() or not isinstance(attribute, nn.Parameter):  # it may not be changed
                return attribute + (attribute.clamp(LEAST_LEAK, 1) - attribute).detach()
            attribute.data.clamp_(LEAST_LEAK, 1)
        return attribute

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        _ = self.leak
        super()._save_to_state_dict(destination, prefix, keep_vars)

    @in_full_precision
    def forward(
        self, inputs: Tensor, state: Tensor | None = None, lengths: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Run the reservoirs over time series.

        Args:
            inputs: `(sequences, times, inputs)`. They may also be the states of another reservoir
                with the same two leading axes, `(reservoirs, settings, sequences, times, inputs)`.
            state: the last state of an earlier call, to go on from; by default zero.
            lengths: each sequence's steps, `(sequences,)`. Its state stands still after them.

        Returns:
            All the states, `(reservoirs, settings, sequences, times, units)`, and the last,
                `(reservoirs, settings, sequences, units)`.
        """
        n_reservoirs, units, n_inputs = self.incoming.shape
        batch = (n_reservoirs, len(self.leak))
        is_batched = inputs.ndim == 5 and all(
            n in (1, m) for n, m in zip(inputs.shape, batch, strict=False)
        )
        if (
            not (is_batched or inputs.ndim == 3)
            or inputs.shape[-1] != n_inputs
            or not inputs.shape[-2]
        ):
            raise EarnetError(
                f"Give inputs as (sequences, times, {n_inputs}), or with {batch} before that; not "
                f"{tuple(inputs.shape)}."
            )
        n_sequences, n_times, _ = inputs.shape[-3:]
        if lengths is None:
            lengths = torch.full((n_sequences,), n_times, device=inputs.device)
        lengths = torch.as_tensor(lengths, device=inputs.device)
        if lengths.shape != (n_sequences,):
            raise EarnetError(f"Give one length for each of the {n_sequences} sequences.")
        running = torch.arange(n_times, device=inputs.device) < lengths[:, None]
        drives = self._drives(torch.where(running[..., None], inputs, 0))
        shape = (*batch, n_sequences, units)
        if state is not None and any(
            n not in (1, m) for n, m in zip(state.shape[::-1], shape[::-1], strict=False)
        ):
            raise EarnetError(f"Give state as {shape}, as the last call gave it, or None.")
        x = drives.new_zeros(shape) if state is None else state.to(drives.dtype).expand(shape)
        settings = torch.stack([self.leak, self.radius, self.input_scale]).to(x.dtype)
        recurrent = self.recurrent.to(x.dtype)

        has_loop = x.dtype == torch.float32 and self.activation is torch.tanh
        is_plain = has_loop and numpy_can_take(drives, x, settings, recurrent)
        if is_plain and _is_sparse(recurrent) and (loop := fused.loop("recurrence", x)):
            states = _run_sparse(loop, recurrent, x, drives, settings, lengths)
        else:
            arguments = recurrent, x, drives.movedim(1, -1), settings, lengths
            fuses = has_loop and x.is_cuda and drives.shape[1] == n_sequences
            fuses = fuses and not any(part.requires_grad for part in arguments)
            if fuses and units <= MOST_FUSED_UNITS:
                states = fused_recurrence(*arguments)
            else:
                states = recurrence(*arguments, self.activation)
        return states, states[..., -1, :].clone()

    def _drives(self, inputs: Tensor) -> Tensor:
        """Give `W_in u + b` as `(reservoirs, sequences, times, units)`, in float32 or better.

        Where the inputs differ by setting, the second axis is `settings * sequences`.
        """
        count = len(self.incoming)
        by_reservoir = (
            [inputs] * count
            if inputs.ndim == 3
            else inputs.expand(count, -1, -1, -1, -1).flatten(1, 2).unbind()
        )
        dtype = torch.promote_types(self.incoming.dtype, torch.float32)
        pairs = zip(by_reservoir, self.incoming.to(self.drive_dtype), strict=True)
        drives = torch.stack(
            [(u.to(self.drive_dtype) @ incoming.T).to(dtype) for u, incoming in pairs]
        )
        return drives if self.bias is None else drives + self.bias[:, None, None].to(dtype)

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
            part._buffers = {k: v if v is None else v[r] for k, v in self._buffers.items()}
            part._parameters = {
                k: nn.Parameter(v[s if v.ndim == 1 else r], False)
                for k, v in self.named_parameters(recurse=False)
            }
            yield part


def _run_sparse(
    loop: Callable[..., None],
    recurrent: Tensor,
    x: Tensor,
    drives: Tensor,
    settings: Tensor,
    lengths: Tensor,
) -> Tensor:
    """Return all the states, as `Reservoir` does, by the compiled loop for sparse weights.

    `x` is `(reservoirs, settings, sequences, units)`, `drives` is
    `(reservoirs, sequences or lanes, times, units)`, `settings` is `(3, settings)` and `lengths` is
    `(sequences,)`.
    """
    states = x.new_empty(*x.shape[:3], *drives.shape[2:])
    start = x.flatten(1, 2)
    lanes = states.flatten(1, 2)

    def run(r: int) -> None:
        arguments = recurrent[r], drives[r], settings, lengths.long(), start[r], lanes[r]
        loop(*(tensor.contiguous().numpy() for tensor in arguments))

    side_by_side(run, range(len(x)), pays=states.numel() >= FEW_STATES)
    return states


def _is_sparse(recurrent: Tensor) -> bool:
    sample = recurrent[:, :SAMPLED_ROWS].numpy()
    share = int(np.count_nonzero(sample != 0)) / sample.size
    units = sample.shape[2]
    return units >= LANES and share <= max(FEW_LINKS / units**2, SPARSE_CONNECTIVITY)


def _dense(weights: Any) -> Tensor:
    """Give an array, a tensor or a sparse matrix as a dense tensor of the same shape."""
    if isinstance(weights, Tensor):
        return weights.detach().to_dense()
    return torch.from_numpy(np.array(weights.toarray() if issparse(weights) else weights, float))


def _replaced(drawn: dict[str, Tensor], given: dict[str, Tensor]) -> dict[str, Tensor]:
    """Put the user's weights in place of the drawn ones. Each comes out as `(reservoirs, ...)`."""
    weights = dict(drawn)
    for name, weight in given.items():
        wanted = drawn[name].shape[1:]
        if wanted not in (weight.shape, weight.shape[1:]) or not weight.isfinite().all():
            raise EarnetError(
                f"Give {name} as finite numbers in the shape {tuple(wanted)}, or one such for "
                f"each reservoir; not {tuple(weight.shape)}."
            )
        weights[name] = weight.to(drawn[name]).reshape(-1, *wanted)
    count = max(map(len, weights.values()))
    if any(len(weight) not in (1, count) for weight in weights.values()):
        raise EarnetError("Give one matrix, or as many as there are seeds and other matrices.")
    return {
        name: w.expand(count, *w.shape[1:]).clone() if given else w for name, w in weights.items()
    }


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
