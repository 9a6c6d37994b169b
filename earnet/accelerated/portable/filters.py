"""Recursive filters for signals of a fixed length."""

import torch
from torch import Tensor, nn

from earnet.accelerated.tracing import has_exported_form


@has_exported_form
def filtered(signal: Tensor, sections: Tensor) -> Tensor:
    """Filter from rest, as a convolution with the start of the impulse response.

    As in `earnet.signal.sections`, `signal` is `(batch, bands or 1, channels, times)`, `sections`
    is `(bands, sections, 6)`, and the output is `(batch, bands, channels, times)`.
    """
    batch, _, n_chans, n_times = signal.shape
    taps = impulse_responses(sections, n_times).flip(1).to(signal.dtype)[:, None]
    rows = nn.functional.pad(signal.transpose(1, 2).flatten(0, 1), (n_times - 1, 0))
    output = nn.functional.conv1d(rows, taps, groups=rows.shape[1])
    return output.unflatten(0, (batch, n_chans)).transpose(1, 2)


def stepped(signal: Tensor, sections: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """Filter a few samples, one at a time. Give the output and the next state.

    States are `(batch, bands, channels, sections, 2)`, and the other shapes are as in `filtered`.
    """
    memories = [list(section_state.unbind(-1)) for section_state in state.unbind(3)]
    outputs = []
    for x in signal.unbind(-1):
        for section, memory in zip(sections.unbind(1), memories, strict=True):
            b0, b1, b2, _, a1, a2 = section[..., None].unbind(1)
            y = b0 * x + memory[0]
            memory[:] = [b1 * x - a1 * y + memory[1], b2 * x - a2 * y]
            x = y
        outputs.append(x)
    after = torch.stack([torch.stack(memory, dim=-1) for memory in memories], dim=3)
    return torch.stack(outputs, dim=-1).to(signal.dtype), after


def impulse_responses(sections: Tensor, n_times: int) -> Tensor:
    """Give the responses `(bands, times)` of the sections `(bands, sections, 6)`.

    They come from the powers of the matrix that takes one state to the next.
    """
    n_bands, count, _ = sections.shape
    # Each state alone, and then an impulse alone.
    starts = torch.eye(2 * count + 1, dtype=sections.dtype, device=sections.device)
    states = starts[:, :-1].unflatten(1, (count, 2)).expand(1, n_bands, -1, -1, -1)
    output, after = stepped(starts[None, None, :, -1:], sections, states)
    power, rows = after[0, :, :-1].flatten(2), after[0, :, -1:].flatten(2)
    for _ in range(max(0, int(n_times) - 2).bit_length()):
        rows, power = torch.cat([rows, rows @ power], dim=1), power @ power
    return torch.cat([output[0, :, -1:], rows @ output[0, :, :-1]], dim=1)[:, :n_times, 0]
