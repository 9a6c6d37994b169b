"""Features depend on a window alone, so folds can share them."""

import hashlib
from collections.abc import Callable

import torch
from torch import Tensor


class FeatureCache:
    """Remembers one function's result for each window, by the window's content."""

    def __init__(self) -> None:
        self.known: dict[bytes, Tensor] = {}

    def get(self, compute: Callable[[Tensor], Tensor], windows: Tensor) -> Tensor:
        keys = [
            hashlib.sha1(window.data, usedforsecurity=False).digest()
            for window in windows.cpu().contiguous().numpy()
        ]
        if new := [i for i, key in enumerate(keys) if key not in self.known]:
            self.known.update(zip((keys[i] for i in new), compute(windows[new]), strict=True))
        return torch.stack([self.known[key] for key in keys])
