"""Choose the inner folds on which a model is tuned. A fold is a mask of the rows to hold out."""

from collections.abc import Callable

import torch
from torch import Tensor

from earnet.models.classical.wrapper import can_fit
from earnet.support.tensors import inner_folds

Suffices = Callable[[Tensor], bool]  # whether a model can learn from these labels


def group_folds(
    labels: Tensor, groups: Tensor, most: int = 4, suffices: Suffices = can_fit
) -> list[Tensor]:
    """Return the folds of whole `groups` that leave enough `labels` to learn from.

    The labels, the groups and each fold's mask are `(rows,)`.
    """
    return [held for held in inner_folds(groups, most) if suffices(labels[~held])]


def tuning_folds(
    labels: Tensor | None, groups: Tensor, most: int = 4, suffices: Suffices = can_fit
) -> list[Tensor]:
    """Return `group_folds`. If there are none, each fold is every fourth row of each class.

    The labels, the groups and each fold's mask are `(rows,)`. Rows with no classes, for which
    `labels` is None, need only a second group.
    """
    if labels is None:
        folds = inner_folds(groups, most)
        rows = torch.arange(len(groups), device=groups.device)
        return folds if len(folds) > 1 else inner_folds(rows)
    folds = group_folds(labels, groups, most, suffices)
    return folds or inner_folds(labels.argsort(stable=True).argsort())
