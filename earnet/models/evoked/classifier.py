"""Five classifiers of waveforms and their blend, calibrated on held-out training groups."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.models.classical.blend import Blends
from earnet.models.classical.folds import tuning_folds
from earnet.models.evoked.discriminant import ClassMoments, Discriminant
from earnet.models.evoked.xdawn import XdawnTangent
from earnet.models.regression.differentiable import nystrom_dual
from earnet.models.regression.gaussian_kernel import random_centres
from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.reservoir.reservoir import Reservoir
from earnet.support.tensors import Fitted

MEMBERS = ("denoised", "toeplitz", "xdawn", "reservoir", "lda")  # the blend leans to the first
METHODS = ("auto", *MEMBERS)
STRETCHES, LANDMARKS = 10, 200  # of a window, in which states are averaged; of the kernel
WIDTH, RIDGE = 8.0, 3.0  # for features whose mean squared length is 1


class KernelOnStates(Fitted):
    """Kernel ridge regression on the classes, each of which weighs the same.

    The kernel's centres are random, since a trial could be rebuilt from its own states.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, n_classes: int, seed: int) -> None:
        super().__init__()
        self.n_classes = n_classes
        self.seed = seed
        self.kernel = KernelRidge(WIDTH, RIDGE)
        self.declare("centre", "spread")

    def fit(self, states: Tensor, labels: Tensor) -> Self:
        """Fit states `(trials, features)` to their labels, `(trials,)`."""
        self.centre = states.mean(0)
        self.spread = (states.var(0).sum() + 1e-12).sqrt()
        members = nn.functional.one_hot(labels, self.n_classes).double()
        targets = members / members.mean(0).clamp(min=1e-12)
        rows = ((states - self.centre) / self.spread).double()
        centres = random_centres(rows.T @ rows / len(rows), LANDMARKS, self.seed)
        dual = nystrom_dual(rows, targets - targets.mean(0), centres, WIDTH, RIDGE)
        self.kernel.hold(centres.to(states.dtype), dual, WIDTH, RIDGE)
        return self

    def forward(self, states: Tensor) -> Tensor:
        """Map states `(trials, features)` to scores `(trials, classes)`."""
        return self.kernel((states - self.centre) / self.spread)


class WaveformClassifier(Fitted):
    """Map trials `(trials, channels, times)` of about unit size to probabilities.

    Args:
        filters: of xDAWN, for each class.
        units: of the reservoir.
    """

    shares: Tensor  # of the classes in training

    def __init__(self, n_chans: int, n_classes: int, filters: int, units: int, seed: int) -> None:
        super().__init__()
        self.n_classes = n_classes
        self.xdawn = XdawnTangent(filters)
        self.reservoir = Reservoir(
            n_chans, units, leak=0.5, radius=0.6, input_scale=0.5 / n_chans**0.5, seed=seed
        )
        self.members: Any = nn.ModuleDict({name: Discriminant() for name in MEMBERS})
        self.members["reservoir"] = KernelOnStates(n_classes, seed)
        self.blends = Blends(MEMBERS, METHODS)
        self.declare("shares")

    def fit(self, trials: Tensor, labels: Tensor, groups: Tensor) -> Self:
        """Fit the members and their blends on trials `(trials, channels, times)`.

        `labels` and `groups` are `(trials,)`.
        """
        folds = tuning_folds(labels, groups)
        states = self.states(trials)
        by_fold = []
        for held in folds:
            self._fit_members(trials[~held], states[~held], labels[~held])
            by_fold.append(self._scores(trials[held], MEMBERS, states[held]))
        self._fit_members(trials, states, labels)
        self.shares = labels.bincount(minlength=self.n_classes).double() / len(labels)
        scores = {name: torch.cat([fold[name] for fold in by_fold]) for name in MEMBERS}
        self.blends.fit(scores, torch.cat([labels[held] for held in folds]), shares=self.shares)
        return self

    def forward(self, trials: Tensor, method: str, equal_priors: bool) -> Tensor:
        """Return one method's probabilities `(trials, classes)` of `(trials, channels, times)`."""
        self.require_fit(self.shares)
        scores = self._scores(trials, self.blends.members_of(method))
        return self.blends(scores, method, self.shares.sign() if equal_priors else self.shares)

    def states(self, trials: Tensor) -> Tensor:
        """Return the reservoir's mean state in each stretch of the window.

        `(trials, channels, times)` gives `(trials, units * STRETCHES)`.
        """
        states = self.reservoir(trials.mT)[0][0, 0].mT
        return nn.functional.adaptive_avg_pool1d(states, STRETCHES).flatten(1).double()

    def _fit_members(self, trials: Tensor, states: Tensor, labels: Tensor) -> None:
        """Fit each member on `(trials, channels, times)`, or on those trials' `states`."""
        plain = ClassMoments.of(trials, labels, self.n_classes)
        stationary = plain.block_toeplitz()
        self.members["lda"].fit(plain)
        self.members["toeplitz"].fit(stationary)
        self.members["denoised"].fit(stationary, stationary.denoised_means())
        vectors = self.xdawn.fit_transform(trials, labels)
        self.members["xdawn"].fit_rows(vectors, labels, self.n_classes)
        self.members["reservoir"].fit(states, labels)

    def _scores(
        self, trials: Tensor, names: Sequence[str], states: Tensor | None = None
    ) -> dict[str, Tensor]:
        """Return the scores `(trials, classes)` of each member that is named."""
        views: dict[str, Any] = {
            "xdawn": self.xdawn,
            "reservoir": self.states if states is None else lambda _: states,
        }
        return {n: self.members[n](views[n](trials) if n in views else trials) for n in names}
