"""Sleep stages from a night's features, `(epochs, channels, features)`, NaN where a channel died.

A stager's `prepare` takes a whole recording, and `forward` gives probabilities for its rows.
"""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.features import sleep
from earnet.features.scaling import RangeScaler, RobustSigmoid, robust_moments
from earnet.models.classical.calibration import Temperature
from earnet.models.classical.wrapper import Classical
from earnet.models.reservoir.esn import GOLDEN_RATIO
from earnet.models.reservoir.reservoir import Reservoir
from earnet.support.errors import positive, positive_grid, whole_number
from earnet.support.tensors import shuffled

FEW_CHANNELS = 3  # up to so many are also seen one by one; more, only as their mean
PRIOR_EPOCHS = 20  # the weight of the training data in a night's own mean and spread


class Stager(nn.Module):
    def __init__(self, classifier: Classical, most_epochs: int) -> None:
        super().__init__()
        self.classifier = classifier
        self.temperature = Temperature()
        self.most_epochs = whole_number("model.most_epochs", most_epochs, minimum=6)

    def _fit_classifier(self, x: Tensor, labels: Tensor, groups: Tensor) -> None:
        order = shuffled(len(labels), self.classifier.seed, labels.device)
        rows = order[labels[order] >= 0][: self.most_epochs].sort().values
        self.classifier.fit(x[rows], labels[rows], groups[rows], validate=True)
        if self.classifier.held_out is not None:
            self.temperature.fit(*self.classifier.held_out)


class EpochStager(Stager):
    """Each epoch alone, from some `columns` of its features scaled to their training range."""

    def __init__(self, classifier: Classical, columns: slice, most_epochs: int) -> None:
        super().__init__(classifier, most_epochs)
        self.columns = columns
        self.scaler = RangeScaler()

    def fit(self, features: Tensor, labels: Tensor, nights: Tensor, groups: Tensor) -> Self:
        """Learn from `(epochs, channels, features)`. The other arguments are `(epochs,)`."""
        self.scaler.fit(features[labels >= 0][..., self.columns])
        self._fit_classifier(self.prepare(features), labels, groups)
        return self

    def prepare(self, features: Tensor) -> Tensor:
        """Scale and merge `(epochs, channels, features)` into rows, `(epochs, inputs)`."""
        x = features[..., self.columns]
        untrained = self.scaler.high == self.scaler.low
        return merge_channels(torch.where(x.isnan() | untrained, torch.nan, self.scaler(x)))

    def forward(self, rows: Tensor) -> Tensor:
        """Map rows `(epochs, inputs)` to probabilities, `(epochs, classes)`."""
        return self.temperature(self.classifier(rows))


class SequenceStager(Stager):
    """Logistic regression on an epoch's features and the states of reservoirs that read the night.

    Features enter twice: on the training data's scale, if they ignore gain, and on the night's own,
    which removes differences between people. Offline, that scale comes from the whole night and
    the reservoirs also run backwards; if `causal`, all comes from the epochs so far, and a
    `memory` carries those from one call to the next.
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        *,
        causal: bool,
        units: int,
        leak: Sequence[float],
        radius: float,
        input_scale: float,
        c: Sequence[float],
        most_epochs: int,
        seed: int,
    ) -> None:
        grid: dict[str, Any] = {"C": positive_grid("model.c", c)}
        super().__init__(Classical("logistic", n_classes, seed, grid, even=False), most_epochs)
        self.causal = causal
        self.scaler = RobustSigmoid()
        n_inputs = (2 * len(sleep.NAMES) - 1) * _n_merged(n_channels)
        scale = positive("model.input_scale", input_scale) * (3 / n_inputs) ** 0.5
        self.reservoir = Reservoir(
            n_inputs, units, leak=leak, radius=radius, input_scale=scale, seed=seed
        )

    def fit(self, features: Tensor, labels: Tensor, nights: Tensor, groups: Tensor) -> Self:
        """Learn from `(epochs, channels, features)`. The other arguments are `(epochs,)`.

        Each night starts somewhere else, so that a fresh state does not stand for wake.
        """
        self.scaler.fit(features[..., sleep.NAMED])
        parts, order = [], []
        for number, night in enumerate(nights.unique(), start=1):
            rows = (nights == night).nonzero()[:, 0]
            shift = int(GOLDEN_RATIO * number % 1 * len(rows))
            parts.append(self._in_context(self.prepare(features[rows]).roll(shift, 0), {}))
            order.append(rows.roll(shift))
        rows = torch.cat(order)
        self._fit_classifier(torch.cat(parts), labels[rows], groups[rows])
        return self

    def prepare(self, features: Tensor, memory: dict[str, Any] | None = None) -> Tensor:
        """Scale and merge a night's `(epochs, channels, features)` into `(epochs, inputs)`."""
        memory = {} if memory is None else memory
        z = (features[..., sleep.NAMED] - self.scaler.centre) / self.scaler.spread
        if self.causal:
            counts = z.isfinite().double().cumsum(0) + memory.get("count", 0)
            totals = z.clamp(-20, 20).nan_to_num().double().cumsum(0) + memory.get("total", 0)
            memory.update(count=counts[-1], total=totals[-1])
            night_scaled = z - (totals / (PRIOR_EPOCHS + counts)).to(z.dtype)
        else:
            centre, spread = robust_moments(z)
            trust = z.isfinite().sum(0) / (z.isfinite().sum(0) + PRIOR_EPOCHS)
            night_scaled = (z - trust * centre) / (1 + trust * (spread - 1))
        return merge_channels(
            2 * (torch.cat([z[..., sleep.GAIN_FREE], night_scaled], -1) / 2).tanh()
        )

    def forward(self, rows: Tensor, memory: dict[str, Any] | None = None) -> Tensor:
        """Map a night's rows `(epochs, inputs)` to probabilities, `(epochs, classes)`."""
        return self.temperature(
            self.classifier(self._in_context(rows, {} if memory is None else memory))
        )

    def _in_context(self, rows: Tensor, memory: dict[str, Any]) -> Tensor:
        """Append the reservoirs' states to each row of `(epochs, inputs)`."""
        directions = rows[None] if self.causal else torch.stack([rows, rows.flip(0)])
        states, memory["state"] = self.reservoir(directions, memory.get("state"))
        states = states[0].permute(1, 2, 0, 3).flatten(2)
        backwards = [] if self.causal else [states[1].flip(0)]
        return torch.cat([rows, 2 * states[0], *(2 * s for s in backwards)], dim=1)


def merge_channels(x: Tensor) -> Tensor:
    """Merge scaled features `(epochs, channels, features)` into rows, `(epochs, inputs)`.

    The mean of the live channels stands in for a dead one.
    """
    mean = x.nanmean(1, keepdim=True).nan_to_num()
    if _n_merged(x.shape[1]) == 1:
        return mean[:, 0]
    return torch.cat([mean, torch.where(x.isnan(), mean, x)], dim=1).flatten(1)


def _n_merged(n_channels: int) -> int:
    return n_channels + 1 if 1 < n_channels <= FEW_CHANNELS else 1
