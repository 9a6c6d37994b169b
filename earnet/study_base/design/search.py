"""Choose the best electrodes and reference of each size, from training windows alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.accelerated.algebra import solve_ridge
from earnet.data.windows import Windows
from earnet.io.cards.montage import Montage
from earnet.study_base.design.probes import Probe
from earnet.support.errors import EarnetError

AS_RECORDED = "as recorded"
INNER_FOLDS = 3
FARTHEST = 4.0  # SDs, at which a feature is clipped
CLEARLY_BETTER = 0.02  # in correlation, by which a later reference must beat an earlier one


class Design(NamedTuple):
    """Some electrodes, against a reference that is made of those alone."""

    electrodes: tuple[str, ...]  # in the card's order
    reference: str

    @property
    def scheme(self) -> list[str] | None:
        """The reference as a card gives it."""
        return None if self.reference == AS_RECORDED else [self.reference]

    @property
    def montage(self) -> Montage:
        return Montage.of(self.electrodes, self.scheme, None)


class Search:
    """Forward selection, by the cross-validated correlation of a ridge regression on a probe.

    Args:
        training: each window's `probe.statistics`, with its `group` for validation.
        names: of the electrodes, in the windows' order.
        is_centred: whether each subject's own mean is removed, so that people's levels do not
            hide their states.
    """

    def __init__(
        self, probe: Probe, training: Windows, names: Sequence[str], is_centred: bool
    ) -> None:
        self.probe = probe
        self.names = list(names)
        table = training.table
        self.statistics = torch.stack(training.signals)
        groups = pd.factorize(table["group"])[0]
        groups = groups if groups.max() else INNER_FOLDS * np.arange(len(table)) // len(table)
        self.held = [np.flatnonzero(groups % INNER_FOLDS == k) for k in range(INNER_FOLDS)]
        people = pd.factorize(table["subject"])[0] * is_centred
        self.people = [np.flatnonzero(people == person) for person in range(people.max() + 1)]
        self.targets = self._centred(probe.targets(self.statistics, table))

    def best_designs(self, references: Sequence[str]) -> dict[int, Design]:
        """By the number of electrodes. Under each reference, they are ranked with all in place."""
        wholes = [self._design(self.names, reference) for reference in references]
        orders = {whole.reference: self._ranking(whole) for whole in wholes if whole}
        best = {}
        for count in range(1, len(self.names) + 1):
            highest = -np.inf
            for reference, order in orders.items():
                # The best partner in a pair is often one that holds no signal.
                is_pair = count == 2 and reference != AS_RECORDED
                choices = (
                    [[order[0], partner] for partner in order[1:]] if is_pair else [order[:count]]
                )
                designs = filter(None, (self._design(choice, reference) for choice in choices))
                scores = {design: self._score(design) for design in designs}
                if scores and max(scores.values()) > highest + CLEARLY_BETTER:
                    best[count], highest = max(scores.items(), key=lambda scored: scored[1])
        return best

    def _design(self, electrodes: Sequence[str], reference: str) -> Design | None:
        """None if the reference leaves nothing of one of these electrodes."""
        design = Design(tuple(name for name in self.names if name in electrodes), reference)
        try:
            return design if design.montage else None
        except EarnetError:
            return None

    def _ranking(self, whole: Design) -> list[str]:
        """Every subset's regression is a block of the one Gram matrix."""
        grams, width = self._grams(whole)
        order: list[int] = []
        while left := [place for place in range(len(self.names)) if place not in order]:
            subsets = torch.tensor([[*order, place] for place in left])
            columns = (subsets[..., None] * width + torch.arange(width)).flatten(1)
            order.append(left[int(self._correlations(grams, columns).argmax())])
        return [self.names[place] for place in order]

    def _score(self, design: Design) -> float:
        grams, width = self._grams(design)
        return float(self._correlations(grams, torch.arange(width * len(design.electrodes))[None]))

    def _grams(self, design: Design) -> tuple[Tensor, int]:
        """Give the Gram matrices `(inner folds, n, n)`, and the number of features in a channel.

        Their `n` columns are the features and then the targets.
        """
        count = len(design.electrodes)
        places = [*map(self.names.index, design.electrodes)]
        weights = torch.from_numpy(design.montage.apply(np.eye(count), np.ones(count, bool)))
        x = self.probe.features(self.statistics, places, weights.to(self.statistics.dtype))
        width = x.shape[-1]
        x = self._centred(x.flatten(2))
        x = (x / x.square().mean((0, 1)).sqrt()).nan_to_num_().clamp_(-FARTHEST, FARTHEST)
        parts = (torch.cat([x[held], self.targets[held]], 2).flatten(0, 1) for held in self.held)
        return torch.stack([part.T @ part for part in parts]).double(), width

    def _centred(self, x: Tensor) -> Tensor:
        """Remove from `(windows, rows, columns)` the mean of each of `people`. NaN becomes 0."""
        centred = torch.empty_like(x)
        for rows in self.people:
            centred[rows] = (of_person := x[rows]) - of_person.nanmean((0, 1))
        return centred.nan_to_num_()

    def _correlations(self, grams: Tensor, columns: Tensor) -> Tensor:
        """Correlate held-out estimates with the targets, to `(subsets,)`.

        `columns` holds each subset's feature numbers, `(subsets, size)`.
        """
        n_targets = self.targets.shape[2]
        size = columns.shape[1]
        held_x = grams[:, columns[:, :, None], columns[:, None]]  # (folds, subsets, size, size)
        held_y = grams[:, columns, -n_targets:]
        ridge = size + 1e-3 * self.targets[..., 0].numel()
        weights = solve_ridge(held_x.sum(0) - held_x, ridge, held_y.sum(0) - held_y)
        power = (weights * (held_x @ weights)).sum((0, 2, 3))
        total = grams[:, -n_targets:, -n_targets:].sum(0).trace()
        return ((weights * held_y).sum((0, 2, 3)) / (power * total).sqrt()).nan_to_num(-1)
