"""The form that each function marked `has_exported_form` takes in a model."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated.portable.filters import filtered, impulse_responses
from earnet.accelerated.references import recurrence
from earnet.accelerated.tracing import EXPORTED_FORMS, at_load, compactly, only_if
from earnet.exporting.tracing.fourier import SHORT
from earnet.exporting.tracing.tensor import FLOAT, Traced, named
from earnet.signal.resampling import by_polyphase
from earnet.signal.spectra import phases, wave_products

BLOCK = 64  # samples of a filter's block
FEW_STEPS = 4  # of a reservoir, which are recorded one by one
OPEN = 30.0  # a gate's bias, at which it is wholly open


def _loaded(constant: Tensor, like: Traced) -> Tensor:
    return Traced(like.graph, named(like.graph, constant), constant)


def _in_16_bits(rows: Tensor, like: Traced) -> Tensor:
    steps = rows.abs().amax(-1, keepdim=True).clamp(min=1e-30) / 32767
    counts = (rows / steps).round().to(torch.int16).numpy()
    return Traced(like.graph, like.graph.node("Cast", counts, to=FLOAT), rows) * steps


def _branch(condition: Tensor, work: Callable[[], Tensor], otherwise: Tensor) -> Tensor:
    if not isinstance(condition, Traced):
        return work() if condition else otherwise
    graph = condition.graph
    test = condition.node_name
    branches: dict[str, Any] = {}
    for key, make in {"then_branch": work, "else_branch": lambda: otherwise}.items():
        with graph.branch() as branches[key]:
            branches[key].output = graph.node("Identity", named(graph, make()))
    return Traced(graph, graph.node("If", test, **branches), otherwise)


def _waves_by_blocks(signal: Tensor, cycles: Tensor) -> tuple[Tensor, Tensor]:
    """Give the sums of `(..., times)` with the cosines and the sines, each `(..., cycles)`.

    It goes block by block, and then turns each block's sums, so that the waves fit the cache.
    """
    if (n_times := signal.shape[-1]) <= SHORT:
        return inspect.unwrap(wave_products)(signal, cycles)
    count = -(-n_times // SHORT)
    size = -(-n_times // count)
    turns = phases(cycles * size % 1, count, signal)
    blocks = nn.functional.pad(signal, (0, count * size - n_times)).unflatten(-1, (count, size))
    a, b = wave_products(blocks, cycles)
    cos, sin = turns.cos(), turns.sin()
    return (a * cos - b * sin).sum(-2).to(a.dtype), (a * sin + b * cos).sum(-2).to(a.dtype)


def _resampled(windows: Tensor, up: int, down: int, taps: np.ndarray) -> Tensor:
    """SciPy's `resample_poly` of `(1, channels, times)` with held ends, as a convolution."""
    (signal,) = windows
    half = len(taps) // 2
    n_out = -(-signal.shape[1] * up // down)
    before = half // up
    places = half + down * np.arange(up)[:, None] - up * np.arange(-before, down + before + 1)
    kernel = np.where((places >= 0) & (places < len(taps)), up * taps[places % len(taps)], 0)
    first, last = signal[:, :1].expand(-1, before), signal[:, -1:].expand(-1, 2 * down + before)
    padded = torch.cat([first, signal, last], dim=1)[:, None]
    by_phase = nn.functional.conv1d(padded, torch.tensor(kernel[:, None]).to(signal), stride=down)
    return by_phase.mT.flatten(1)[None, :, :n_out]


def _filtered_by_blocks(signal: Tensor, sections: Tensor) -> Tensor:
    """Filter `(batch, bands or 1, channels, times)` to `(batch, bands, channels, times)`.

    Within a block it is a small product. All earlier blocks act through the filter's few states.
    Those are taken along orthogonal axes, since the sections' own would cancel in float32.
    """
    n_times = signal.shape[-1]
    size = min(BLOCK, signal.shape[-1])
    count = -(-n_times // size)
    n_states = min(size, 2 * sections.shape[1])
    responses = impulse_responses(sections, count * size)
    blocks = nn.functional.pad(signal, (0, count * size - n_times)).reshape(
        *signal.shape[:2], -1, size
    )
    output = blocks @ _toeplitz(responses[:, :size], signal)
    if count > 1:
        places = torch.arange(size)
        later = responses[
            :, size * torch.arange(1, count)[:, None, None] + places - places[:, None]
        ]
        inward = torch.linalg.svd(later.transpose(1, 2).flatten(2), False)[0][..., :n_states]
        outward = torch.linalg.svd(later.flatten(1, 2), False)[2][:, :n_states]
        moves = nn.functional.pad(
            inward.mT[:, None] @ later @ outward.mT[:, None], (0, 0) * 2 + (1, 0)
        )
        moves = _toeplitz(moves, signal).transpose(2, 3).reshape(len(moves), count * n_states, -1)
        states = (blocks @ inward.to(signal.dtype)).reshape(
            len(signal), len(moves), -1, moves.shape[1]
        )
        output = output + (states @ moves).reshape(*output.shape[:3], -1) @ outward.to(signal.dtype)
    return output.reshape(*output.shape[:2], signal.shape[2], -1)[..., :n_times]


def _toeplitz(responses: Tensor, like: Tensor) -> Tensor:
    """`(bands, from, to, ...)` from `(bands, delays, ...)`; 0 where `to` comes before `from`."""
    count = responses.shape[1]
    places = torch.arange(responses.shape[1])
    padded = torch.cat([torch.zeros_like(responses), responses], dim=1).to(like.dtype)
    return padded[:, at_load(count - places[:, None], like) + places]


def _as_gru(
    recurrent: Tensor,
    start: Tensor,
    drives: Any,
    settings: Tensor,
    lengths: Tensor,
    activation: Callable[[Tensor], Tensor] = torch.tanh,
) -> Tensor:
    """Record a reservoir's many steps as one operator. The shapes are those of `recurrence`.

    A leaky reservoir is a GRU whose reset gate is open, and whose update gate is fixed by the leak.
    """
    if (
        activation is not torch.tanh
        or drives.shape[3] != start.shape[2]
        or drives.shape[1] <= FEW_STEPS
        or isinstance(lengths, Traced)
        or lengths.min() < drives.shape[1]
    ):
        return inspect.unwrap(recurrence)(recurrent, start, drives, settings, lengths, activation)
    graph = drives.graph
    _, n_times, units, count = drives.shape
    states = list[Tensor]()
    eye = (at_load(torch.arange(units)[:, None], drives) == torch.arange(units)).float()
    for weights, drive, firsts in zip(recurrent, drives.mT.unbind(), start, strict=True):
        for (leak, radius, input_scale), first in zip(settings.T, firsts, strict=True):
            gates = input_scale * eye, at_load(radius * weights, drives)
            bias = torch.zeros(6, units)
            bias[0], bias[1] = (1 - leak.double()).logit().clamp(-OPEN, OPEN), OPEN
            inputs = drive, *(nn.functional.pad(gate, (0, 0, 2 * units, 0))[None] for gate in gates)
            names = [named(graph, tensor) for tensor in (*inputs, bias.reshape(1, -1))]
            name = graph.node("GRU", *names, "", named(graph, first[None]), hidden_size=units)
            graph.makers[name].multiply_adds = 6 * n_times * count * units**2
            states.append(Traced(graph, name, torch.empty(n_times, 1, count, units)))
    return torch.cat(states, dim=1).permute(1, 2, 0, 3).unflatten(0, start.shape[:2])


EXPORTED_FORMS.update(
    {
        at_load: _loaded,
        compactly: _in_16_bits,
        only_if: _branch,
        wave_products: _waves_by_blocks,
        by_polyphase: _resampled,
        filtered: _filtered_by_blocks,
        recurrence: _as_gru,
    }
)
