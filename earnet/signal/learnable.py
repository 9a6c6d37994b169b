"""A bank of Butterworth filters whose band edges are learned."""

import cmath
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from earnet.signal.bank import Bands, checked_bands, one_band
from earnet.signal.sections import filter_chunk, filter_from_rest
from earnet.support.errors import EarnetError, positive, whole_number
from earnet.support.precision import in_full_precision


class LearnableFilterBank(nn.Module):
    """Causal Butterworth band-pass filters whose edges are trained by gradients.

    It maps `(batch, channels, times)` to `(batch, bands, channels, times)`. The parameter `edges`,
    `(bands, 2)`, is in Hz. An edge that training pushes past a limit is reflected back, so the
    filters are always stable and the gradient never vanishes. `bands` gives the edges in force.

    Args:
        bands: pairs of edges in Hz, to start from.
        sfreq: the sampling rate in Hz.
        order: the number of second-order sections in each filter.
        limits: the range in Hz that edges stay in; by default 0.1 to 98% of the Nyquist frequency.
        narrowest: the least width of a band, in Hz.

    Examples:
        >>> bank = LearnableFilterBank([(4, 8), (8, 12)], sfreq=250)
        >>> bank(torch.randn(8, 3, 500)).square().mean().backward()
        >>> bank.edges.grad.shape
        torch.Size([2, 2])
    """

    def __init__(
        self,
        bands: Bands,
        sfreq: float,
        *,
        order: int = 2,
        limits: Sequence[float] | None = None,
        narrowest: float = 1.0,
    ) -> None:
        super().__init__()
        self.sfreq = positive("sfreq", sfreq)
        self.order = whole_number("order", order, minimum=1)
        self.narrowest = positive("narrowest", narrowest)
        ((self.lowest, self.highest),) = checked_bands(
            [limits or (0.1, 0.49 * sfreq)], 0, sfreq / 2
        )
        pairs = checked_bands(bands, self.lowest - 1e-9, self.highest + 1e-9)
        if any(high - low < narrowest for low, high in pairs):
            raise EarnetError(
                f"A band is under {narrowest:g} Hz wide. Widen it or lower narrowest."
            )
        self.start = pairs
        self.edges = nn.Parameter(torch.tensor(pairs, device="cpu"))

    @property
    def bands(self) -> Tensor:
        """Give the edges in force, `(bands, 2)`, in Hz."""
        low, high = self.edges.double().unbind(1)
        low = _reflect(low, self.lowest, self.highest - self.narrowest)
        return torch.stack([low, _reflect(high, low + self.narrowest, self.highest)], dim=1)

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Filter `(batch, channels, times)` to `(batch, bands, channels, times)`."""
        return filter_from_rest(one_band(signal), self.sections())

    @in_full_precision
    def stream(self, chunk: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Filter the next chunk of a signal. Give its output, and the state for the chunk after.

        The output is `(batch, bands, channels, times)`.

        Args:
            chunk: `(batch, channels, times)`.
            state: what the last call gave; None at the start.
        """
        return filter_chunk(one_band(chunk), self.sections(), state)

    def gain(self, frequencies: Tensor) -> Tensor:
        """Give the amplitude response, `(bands, frequencies)`.

        Args:
            frequencies: `(frequencies,)`, in Hz.
        """
        low, high = self._warped(self.bands).T[..., None]
        omega = self._warped(frequencies.double()).clamp(min=1e-6)
        detuning = (omega.square() - low * high) / (omega * (high - low))
        return (1 + detuning.clamp(-1e6, 1e6) ** (2 * self.order)).rsqrt()

    def sections(self) -> Tensor:
        """Give the second-order sections, `(bands, order, 6)`.

        Each is the bilinear transform of `width s / (s^2 + linear s + square)`.
        """
        low, high = self._warped(self.bands).unbind(1)
        width = high - low
        centre_squared = low * high
        denominators = [(width, centre_squared)] if self.order % 2 else []
        for k in range(self.order // 2):
            half = (
                cmath.exp(1j * cmath.pi * (2 * k + self.order + 1) / (2 * self.order)) * width / 2
            )
            root = (half.square() - centre_squared).sqrt()
            denominators += [(-2 * p.real, p.abs().square()) for p in (half + root, half - root)]
        linear, square = (torch.stack(terms, dim=1) for terms in zip(*denominators, strict=True))
        width = width[:, None].expand_as(linear)
        taps = [width, 0 * width, -width, 1 + linear + square, 2 * square - 2, 1 - linear + square]
        return torch.stack(taps, dim=-1) / taps[3][..., None]

    def _warped(self, hertz: Tensor) -> Tensor:
        return torch.tan(torch.pi * hertz / self.sfreq)


def _reflect(value: Tensor, low: Tensor | float, high: float) -> Tensor:
    """The identity from `low` to `high`, and a triangle wave beyond."""
    span = high - low + 1e-12
    phase = (value - low) % (2 * span)
    return low + torch.where(phase <= span, phase, 2 * span - phase)
