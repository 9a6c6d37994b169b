"""Run IIR filters as second-order sections in float64, by the fastest route that has gradients.

Signals are `(batch, bands or 1, channels, times)`, sections `(bands, sections, 6)` as SciPy lays
them out, and states `(batch, bands, channels, sections, 2)`.

Fixed filters on the CPU run as a fused loop on large signals, and else in SciPy. Learned filters
and those on a GPU run in torchaudio, and traced ones in their portable form.
"""

from typing import Any

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor
from torch.nn.functional import pad

from earnet.accelerated import fused
from earnet.accelerated.devices import numpy_can_take
from earnet.accelerated.portable import filters
from earnet.accelerated.tracing import is_traced
from earnet.support.errors import EarnetError

FUSED_SAMPLES = 2**18  # SciPy filters fewer in some milliseconds, and Numba takes 0.4 s to load


def filter_from_rest(signal: Tensor, sections: Tensor, reverse: bool = False) -> Tensor:
    """Filter `(batch, bands or 1, channels, times)` to `(batch, bands, channels, times)`.

    The sections are `(bands, sections, 6)`. With `reverse`, the filter runs from the last sample to
    the first.
    """
    if numpy_can_take(signal.detach(), sections):
        return _FixedSections.apply(signal, sections, reverse)
    if reverse:
        return filter_from_rest(signal.flip(-1), sections).flip(-1)
    if is_traced(signal):
        return filters.filtered(signal, sections)
    return _with_gradients(signal, sections, _at_rest(signal, sections))[0]


def filter_chunk(signal: Tensor, sections: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
    """Filter a chunk `(batch, bands or 1, channels, times)` by sections `(bands, sections, 6)`.

    It returns the output, `(batch, bands, channels, times)`, and the state that the next chunk goes
    on from, `(batch, bands, channels, sections, 2)`.
    """
    rest = _at_rest(signal, sections)
    if state is not None and state.shape != rest.shape:
        raise EarnetError("This state is of another bank or shape of chunk. Start with state=None.")
    state = rest if state is None else state
    if numpy_can_take(signal, sections, state):
        return _on_cpu(signal, sections, state, reverse=False)
    return (filters.stepped if is_traced(signal) else _with_gradients)(signal, sections, state)


class _FixedSections(torch.autograd.Function):
    """The gradient of a fixed filter is the same filter, run the other way in time."""

    @staticmethod
    def forward(context: Any, signal: Tensor, sections: Tensor, reverse: bool) -> Tensor:
        """Filter `(batch, bands or 1, channels, times)` to `(batch, bands, channels, times)`.

        The sections are `(bands, sections, 6)`.
        """
        context.settings = sections, not reverse
        context.shape = signal.shape
        return _on_cpu(signal.detach(), sections, _at_rest(signal, sections), reverse)[0]

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        """Map the output's gradient, `(batch, bands, channels, times)`, to the signal's."""
        by_band = _FixedSections.apply(gradient, *context.settings)
        return by_band.sum_to_size(context.shape), None, None


def _at_rest(signal: Tensor, sections: Tensor) -> Tensor:
    return sections.new_zeros(len(signal), len(sections), signal.shape[2], sections.shape[1], 2)


def _on_cpu(
    signal: Tensor, sections: Tensor, state: Tensor, reverse: bool
) -> tuple[Tensor, Tensor]:
    is_large = state.shape[:3].numel() * signal.shape[-1] >= FUSED_SAMPLES
    run = (is_large and fused.loop("iir", signal)) or _with_scipy
    filtered, after = run(signal.numpy(), sections.numpy(), state.numpy(), reverse)
    return torch.from_numpy(filtered), torch.from_numpy(after)


def _with_scipy(
    signal: np.ndarray, sections: np.ndarray, state: np.ndarray, reverse: bool
) -> tuple[np.ndarray, np.ndarray]:
    filtered = np.empty((*state.shape[:3], signal.shape[-1]), signal.dtype)
    after = np.empty_like(state)
    signal = np.broadcast_to(signal, filtered.shape)
    order = slice(None, None, -1 if reverse else 1)
    for band, band_sections in enumerate(sections):
        rows = signal[:, band, :, order]
        before = np.moveaxis(state[:, band], 2, 0)
        filtered[:, band, :, order], last = scipy.signal.sosfilt(band_sections, rows, zi=before)
        after[:, band] = np.moveaxis(last, 0, 2)
    return filtered, after


def _with_gradients(signal: Tensor, sections: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """torchaudio keeps no state, so the state enters and leaves as two extra input samples."""
    try:
        from torchaudio.functional import lfilter
    except (ImportError, OSError, RuntimeError) as error:
        raise EarnetError(
            "An IIR filter needs torchaudio to learn its bands or to run on a GPU, and torchaudio "
            f"does not load beside torch {torch.__version__}. Install the torchaudio that matches."
        ) from error
    n_times = signal.shape[-1]
    x = signal.double().transpose(1, 2)  # lfilter takes its filters next to time
    states = []
    for section, memory in zip(sections.unbind(1), state.transpose(1, 2).unbind(3), strict=True):
        b0, b1, b2, _, a1, a2 = section[..., None].unbind(1)
        drive = b0 * pad(x, (0, 2)) + b1 * pad(x, (1, 1)) + b2 * pad(x, (2, 0))
        drive = drive + pad(memory, (0, n_times))
        x = lfilter(drive[..., :n_times], section[:, 3:], pad(section[:, 3:4], (0, 2)), clamp=False)
        last = pad(x, (1, 0))[..., -2:]
        states.append(drive[..., n_times:] - a2 * last - a1 * pad(last[..., 1:], (0, 1)))
    return x.transpose(1, 2).to(signal.dtype), torch.stack(states, dim=3).transpose(1, 2)
