"""The plain PyTorch form of each loop that is fused for both the CPU and CUDA."""

from collections.abc import Callable

import torch
from torch import Tensor

from earnet.accelerated.tracing import at_load, has_exported_form, is_traced

TRACED_STRIPS = 8
TILE_VALUES, GPU_TILE_VALUES = 2**17, 2**24


@has_exported_form
def recurrence(
    recurrent: Tensor,
    start: Tensor,
    drives: Tensor,
    settings: Tensor,
    lengths: Tensor,
    activation: Callable[[Tensor], Tensor] = torch.tanh,
) -> Tensor:
    """Give the states `(reservoirs, settings, sequences, times, units)`.

    Args:
        recurrent: the weights, `(reservoirs, units, units)`.
        start: the state before the first step, `(reservoirs, settings, sequences, units)`.
        drives: `(reservoirs, times, units, sequences)`, or with `settings * sequences` last.
        settings: the leak, radius and input scale, `(3, settings)`.
        lengths: `(sequences,)`, in steps. A sequence's state stands still after its length.
    """
    leak, radius, input_scale = settings[..., None, None]
    x = start
    states = []
    running = torch.arange(drives.shape[1], device=drives.device)[:, None] < lengths
    for drive, moves in zip(drives.mT.contiguous().unbind(1), running, strict=True):
        echo = torch.bmm(x.flatten(1, 2), recurrent.mT).view(x.shape)
        drive = drive.unflatten(1, (-1, x.shape[2]))
        target = activation(torch.addcmul(radius * echo, input_scale, drive))
        x = torch.lerp(x, target, leak * moves[:, None])
        states.append(x)
    return torch.stack(states, dim=3)


def total_similarity(templates: Tensor) -> Tensor:
    """Sum the similarities of all pairs in `(epochs, samples, templates)`, to `(epochs,)`.

    It takes a strip of the upper triangle at a time.
    """
    n_epochs, _, count = templates.shape
    step = max(1, (TILE_VALUES if templates.is_cpu else GPU_TILE_VALUES) // (n_epochs * count))
    if is_traced(templates):  # each strip adds operators to the model
        step = max(step, -(-count // TRACED_STRIPS))
    total = templates.new_zeros(n_epochs, dtype=torch.float64)
    for start in range(0, count, step):
        rows = templates[..., start : start + step, None]
        later = templates[..., None, start:]
        similarity = (rows - later).abs().amax(1).square().clamp(max=80).neg().exp()
        places = at_load(torch.arange(count - start, device=templates.device), templates)
        is_later = places[: rows.shape[2], None] < places
        total = total + (similarity * is_later).sum(2).sum(1, dtype=torch.float64)
    return total
