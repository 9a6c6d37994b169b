"""Where the mains shows in a recording, and how to remove it."""

from collections.abc import Sequence

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
from numpy.typing import ArrayLike
from torch import Tensor, nn

from earnet.signal.sections import filter_from_rest
from earnet.support.tensors import constant

MAINS = (50, 60)
WIDTH = 2.0  # Hz; a notch so wide settles within a second
NEAR = 0.5  # Hz from the mains, within which a harmonic cannot be told from it


def mains_frequencies(sfreq: float, multiples: bool = False) -> list[float]:
    """50 and 60 Hz, or their aliases at a low rate; and their `multiples` that the rate holds."""
    higher = {k * hertz for hertz in MAINS for k in range(2, 5) if k * hertz < sfreq / 2}
    aliases = [abs(hertz - sfreq * round(hertz / sfreq)) for hertz in MAINS]
    return aliases + (sorted(higher) if multiples else [])


def on_mains(
    hertz: ArrayLike, sfreq: float, within: float = NEAR, multiples: bool = True
) -> np.ndarray:
    """Mark the frequencies that lie `within` so many Hz of the mains, in the shape of `hertz`."""
    distances = np.asarray(hertz)[..., None] - mains_frequencies(sfreq, multiples)
    return np.abs(distances).min(-1) <= within


class MainsNotch(nn.Module):
    """Causal notches on `(batch, channels, times)`, except where they would hit `spared` Hz."""

    def __init__(self, sfreq: float, spared: Sequence[float], multiples: bool = False) -> None:
        super().__init__()
        sections = [[1, 0, 0, 1, 0, 0]]
        for hertz in mains_frequencies(sfreq, multiples):
            if WIDTH < hertz < sfreq / 2 - WIDTH and min(abs(hertz - f) for f in spared) > WIDTH:
                sections.append(
                    [*np.concatenate(scipy.signal.iirnotch(hertz, hertz / WIDTH, sfreq))]
                )
        self.sections = np.array([sections[1:] or sections], float)

    def forward(self, signal: Tensor) -> Tensor:
        """Filter `(batch, channels, times)` from rest, and keep its shape."""
        sections = constant(self.sections, signal.device)
        return filter_from_rest(signal[:, None], sections)[:, 0]
