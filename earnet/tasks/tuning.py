"""Let a model choose its settings by the metric that will judge it."""

import torch
from torch import Tensor

from earnet.tasks.classes import UNEQUAL


def class_weights(labels: Tensor) -> Tensor:
    """Give the worth of a right answer on each class, `(classes,)`.

    It is 1, or if the classes are unequal, more for a rare one.

    Args:
        labels: of the training windows, `(windows,)`; -1 is no class.
    """
    counts = labels[labels >= 0].bincount().double()
    present = counts[counts > 0]
    if present.max() <= UNEQUAL * present.min():
        return torch.ones_like(counts)
    return present.mean() / counts.clamp(min=1)
