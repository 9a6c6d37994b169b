"""Put channels on one scale, and keep a loud window from outweighing the others."""

from typing import Self

import torch
from torch import Tensor

from earnet.support.tensors import Fitted

LOUDEST = 1.5  # times a channel's usual level


class Tamed(Fitted):
    """Divide each channel of `(windows, channels, times)` by its usual level.

    A louder window is scaled down until it is at most `LOUDEST`. It keeps its shape, so a blink
    costs little, and no window is rejected.
    """

    level: Tensor  # (channels, 1), the median RMS of the windows in which a channel is alive

    def __init__(self) -> None:
        super().__init__()
        self.declare("level")

    def fit(self, signal: Tensor) -> Self:
        """Learn each channel's usual level from `(windows, channels, times)`."""
        levels = _rms(signal)
        alive = levels.where(levels > 0, torch.nan)
        self.level = alive.nanquantile(0.5, 0, interpolation="lower").nan_to_num(torch.inf)
        return self

    def forward(self, signal: Tensor) -> Tensor:
        """Scale `(windows, channels, times)`, and keep its shape."""
        self.require_fit(self.level)
        return signal / torch.maximum(self.level, _rms(signal) / LOUDEST)


def _rms(signal: Tensor) -> Tensor:
    """Map `(..., times)` to its root mean square, `(..., 1)`."""
    return signal.square().mean(-1, keepdim=True).sqrt()
