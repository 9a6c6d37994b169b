"""The covariance of the channels in each band of a filter bank."""

import torch
from torch import Tensor

from earnet.signal.bank import FilterBank

BLOCK_VALUES = 2**21  # the bank's output is many times its input, so it is reduced at once


def band_covariances(bank: FilterBank, windows: Tensor, lead: int = 0) -> Tensor:
    """Map windows `(batch, channels, lead + times)` to `(batch, bands, channels, channels)`.

    The covariances are of what follows the first `lead` samples.
    """
    step = max(1, BLOCK_VALUES // (len(bank.bands) * windows[0].numel()))
    covariances = []
    for block in windows.split(step):
        filtered = bank(block)[..., lead:]
        covariances.append(filtered @ filtered.mT / filtered.shape[-1])
    return torch.cat(covariances)
