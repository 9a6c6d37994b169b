"""Recursive filters for signals of a fixed length."""

import torch
from torch import Tensor, nn

from earnet.accelerated.tracing import has_exported_form


@has_exported_form
def filtered(signal: Tensor, sections: Tensor) -> Tensor:
    """From rest, a filter is a convolution with the start of its impulse response.

    The shapes are those of `earnet.signal.sections`.
    """
    batch, _, n_chans, n_times = signal.shape
    taps = impulse_responses(sections, n_times).flip(1).to(signal.dtype)[:, None]
    rows = nn.functional.pad(signal.transpose(1, 2).flatten(0, 1), (n_times - 1, 0))
    found = nn.functional.conv1d(rows, taps, groups=rows.shape[1])
    return found.unflatten(0, (batch, n_chans)).transpose(1, 2)


def stepped(signal: Tensor, sections: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """A few samples, one at a time. Gives the output and the next state."""
    memories, outputs = [list(own.unbind(-1)) for own in state.unbind(3)], []
    for x in signal.unbind(-1):
        for section, memory in zip(sections.unbind(1), memories, strict=True):
            b0, b1, b2, _, a1, a2 = section[..., None].unbind(1)
            y = b0 * x + memory[0]
            memory[:], x = [b1 * x - a1 * y + memory[1], b2 * x - a2 * y], y
        outputs.append(x)
    after = torch.stack([torch.stack(own, dim=-1) for own in memories], dim=3)
    return torch.stack(outputs, dim=-1).to(signal.dtype), after


def impulse_responses(sections: Tensor, n_times: int) -> Tensor:
    """`(bands, times)`, from the powers of the matrix that takes one state to the next."""
    n_bands, count, _ = sections.shape
    # Each state alone, and then an impulse alone.
    starts = torch.eye(2 * count + 1, dtype=sections.dtype, device=sections.device)
    states = starts[:, :-1].unflatten(1, (count, 2)).expand(1, n_bands, -1, -1, -1)
    output, after = stepped(starts[None, None, :, -1:], sections, states)
    power, rows = after[0, :, :-1].flatten(2), after[0, :, -1:].flatten(2)
    for _ in range(max(0, int(n_times) - 2).bit_length()):
        rows, power = torch.cat([rows, rows @ power], dim=1), power @ power
    return torch.cat([output[0, :, -1:], rows @ output[0, :, :-1]], dim=1)[:, :n_times, 0]
