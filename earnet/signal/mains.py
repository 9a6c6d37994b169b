"""Where the mains shows in a recording, and how to remove it."""

from collections.abc import Sequence

import numpy as np
import scipy.signal
import torch
from torch import Tensor, nn

from earnet.signal.sections import filter_from_rest

MAINS = (50, 60)
WIDTH = 2.0  # Hz; a notch so wide settles within a second


def mains_frequencies(sfreq: float) -> list[float]:
    """50 and 60 Hz, or their aliases at a low rate."""
    return [abs(hertz - sfreq * round(hertz / sfreq)) for hertz in MAINS]


class MainsNotch(nn.Module):
    """Causal notches on `(batch, channels, times)`, except where they would hit `spared` Hz."""

    def __init__(self, sfreq: float, spared: Sequence[float]) -> None:
        super().__init__()
        sections = [[1, 0, 0, 1, 0, 0]]
        for hertz in mains_frequencies(sfreq):
            if WIDTH < hertz < sfreq / 2 - WIDTH and min(abs(hertz - f) for f in spared) > WIDTH:
                sections.append(
                    [*np.concatenate(scipy.signal.iirnotch(hertz, hertz / WIDTH, sfreq))]
                )
        self.sections = np.array([sections[1:] or sections], float)

    def forward(self, signal: Tensor) -> Tensor:
        sections = torch.as_tensor(self.sections, device=signal.device)
        return filter_from_rest(signal[:, None], sections)[:, 0]
