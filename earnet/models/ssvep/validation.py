"""Ridge regression along trials, fitted at once without each validation fold and on all folds."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.algebra import matmul, solve_ridge, tile_for
from earnet.support.tensors import constant

MOST_FOLDS = 5
PART_VALUES = 2**17  # samples of all channels in a part, whose lags take some 50 times as much

# From some trials' `ear`, and the samples from row to row, to `(trials, rows, features)`.
Features = Callable[[Tensor, int], Tensor]


class Trials(NamedTuple):
    """Training trials of one length, in the order of their validation folds."""

    ear: Tensor  # (trials, channels, lead + times)
    targets: Tensor  # (trials, components, times)
    weights: Tensor  # (trials,), by which a trial's rows and targets are multiplied
    labels: Tensor  # (trials,)
    parts: list[tuple[int, slice]]  # a fold's number, and a few of its trials
    step: int  # samples between the rows that are fitted; closer ones add nothing

    @classmethod
    def by_fold(
        cls,
        ear: Tensor,
        targets: Tensor,
        weights: Tensor,
        labels: np.ndarray,
        groups: np.ndarray,
        step: int,
    ) -> Self:
        """Deal the groups out to folds. With a single group, each trial counts as one.

        The tensors have the shapes of their fields. Labels and groups are `(trials,)`.
        """
        numbers = np.unique(groups, return_inverse=True)[1]
        folds = (numbers if numbers.any() else np.arange(len(groups))) % MOST_FOLDS
        size = max(1, tile_for(ear, PART_VALUES, 16) // ear[0].numel())
        ends = np.bincount(folds).cumsum().tolist()
        parts = [
            (fold, slice(first, min(first + size, end)))
            for fold, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
            for first in range(start, end, size)
        ]
        order = folds.argsort(kind="stable")
        places, classes = torch.as_tensor(np.stack([order, labels[order]]), device=ear.device)
        return cls(ear[places], targets[places], weights[places], classes, parts, step)


def fit_folds(
    trials: Trials,
    features: Features,
    ridges: Sequence[float],
    subsets: Sequence[np.ndarray] = (),
) -> Tensor:
    """Solve `(X'X + ridge I)^-1 X'Y`, with each trial centred, and without each fold in turn.

    Args:
        trials: their `targets` are Y.
        features: gives X.
        ridges: as shares of the features' mean variance.
        subsets: the features that each model may use; by default one model uses all.

    Returns:
        `(folds + 1, cells, features, components)`, with a cell for each subset and ridge. The last
            weights are fitted on all folds.
    """
    sums: dict[int, Tensor] = {}
    for fold, part in trials.parts:
        both = [features(trials.ear[part], trials.step), trials.targets[part, :, :: trials.step].mT]
        rows = torch.cat(both, -1).double()
        rows = rows.sub_(rows.mean(1, keepdim=True)).mul_(trials.weights[part, None, None])
        rows = rows.flatten(0, 1)
        sums[fold] = matmul(rows.T, rows) + sums.get(fold, 0)
    left_out = torch.stack([*sums.values(), torch.zeros_like(sums[0])])
    n_targets = trials.targets.shape[1]
    moments = (left_out.sum(0) - left_out)[:, None, :-n_targets]
    gram, cross = moments[..., :-n_targets], moments[..., -n_targets:]
    variance = gram.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True) + 1e-30
    shares = constant(ridges, gram.device).clamp(min=1e-12)[:, None]  # above the rounding error
    weights = []
    for subset in subsets or [np.arange(gram.shape[-1])]:
        used = constant(subset, gram.device)
        for_each_ridge = gram[..., used[:, None], used].expand(-1, len(ridges), -1, -1)
        solved = solve_ridge(for_each_ridge, shares * variance, cross[..., used, :], retry=False)
        padded = solved.new_zeros(*solved.shape[:2], *cross.shape[2:])
        weights.append(padded.index_copy(2, used, solved))
    return torch.cat(weights, 1)


def held_out_estimates(
    trials: Trials, features: Features, weights: Tensor
) -> Iterator[tuple[slice, Tensor]]:
    """Give each part's estimates, `(trials, cells, components, times)`, by `fit_folds`' weights.

    Each comes from the weights that were fitted without its fold.
    """
    for fold, part in trials.parts:
        rows = features(trials.ear[part], 1)
        columns = weights[fold].transpose(0, 1).flatten(1).to(rows.dtype)
        yield part, (columns.T @ rows.mT).unflatten(1, (weights.shape[1], -1))
