"""Hand a recording that lacks stages, such as a nap or hours of wake, over to the starter."""

from typing import Self

import torch
from torch import Tensor

from earnet.io.labels.stages import STAGES
from earnet.models.sleep.portable import PortableStager
from earnet.support.tensors import Fitted

PRESENT = 0.25  # of its share in training, from which a stage is wholly present in a recording
# The shares of the training epochs whose stages a recording lacks, at which the starter begins to
# count, and at which it decides alone. A night without N3 lacks 0.15, and wake alone 0.8.
LITTLE, MUCH = 0.2, 0.35


class UnusualNights(Fitted):
    """The starter, tuned on the training nights, as a stand-in for a stager of whole nights.

    A stager that scales features by their recording's own median takes any recording for an
    ordinary night. The starter does not, so it judges which stages the recording lacks.

    Args:
        classes: the stages that labels index, and that are given probabilities.
    """

    shares: Tensor  # (classes,), in training

    def __init__(self, classes: list[str]) -> None:
        super().__init__()
        self.columns = [*map(STAGES.index, classes)]
        self.starter = PortableStager(causal=False)
        self.declare("shares")

    def fit(self, shapes: Tensor, labels: Tensor, nights: Tensor, seed: int) -> Self:
        """Tune `starter` on `(epochs, channels, features)`. The other tensors are `(epochs,)`."""
        stages = labels.new_tensor([*self.columns, -1])[labels]
        self.starter.tune(shapes, stages, nights, seed)
        counts = labels[labels >= 0].bincount(minlength=len(self.columns))
        self.shares = counts / counts.sum()
        return self

    def forward(self, shapes: Tensor, usual: Tensor) -> Tensor:
        """Mix the starter's probabilities into the `usual` ones, `(epochs, classes)`.

        `shapes` is a whole recording's `(epochs, channels, features)`.
        """
        probabilities, weight = self.opinion(shapes)
        return torch.lerp(usual, probabilities, weight)

    def opinion(self, shapes: Tensor) -> tuple[Tensor, Tensor]:
        """Give the starter's probabilities `(epochs, classes)`, and their weight from 0 to 1."""
        probabilities = self.starter(shapes)[:, self.columns].clamp(min=1e-12)
        probabilities = probabilities / probabilities.sum(1, True)
        is_best = probabilities == probabilities.amax(1, True)
        presence = is_best.double().mean(0) / (PRESENT * self.shares).clamp(min=1e-12)
        lacking = (self.shares * (1 - presence.clamp(max=1))).sum()
        return probabilities, ((lacking - LITTLE) / (MUCH - LITTLE)).clamp(0, 1)
