"""Put the stimulus frequencies on an equal footing, whatever the background spectrum."""

from typing import Self

import torch
from torch import Tensor

from earnet.models.ssvep.cca import CCA
from earnet.support.tensors import Fitted, constant

PRIOR_TRIALS = 4  # a frequency's statistics lean to those of all frequencies by so many trials
SOFTNESS = 5.0  # nats of validation loss that lower a candidate's share by a factor of e


def strengths(cca: CCA, signal: Tensor, nested: bool = True) -> Tensor:
    """Score each frequency by `sqrt(times * sum of squared canonical correlations)`.

    The factor keeps the scores of noise at about one level, whatever the window's length.

    Args:
        cca: holds the frequencies and their harmonics.
        signal: `(trials, ..., channels, times)`.
        nested: also score the first channel alone, and the first two.

    Returns:
        `(..., ranks, trials, frequencies)`, where a rank is a number of first channels.
    """
    n_chans, n_times = signal.shape[-2:]
    ranks = sorted({1, min(2, n_chans), n_chans}) if nested else [n_chans]
    members = [[float(channel < rank) for rank in ranks] for channel in range(n_chans)]
    sums = cca.explained(signal) @ constant(members, signal.device)
    return (n_times * sums).sqrt().movedim(-1, -2).movedim(0, -2)


class StandardScores(Fitted):
    """Measure each frequency's score against the trials in which another frequency was shown.

    It maps `strengths`, `(ranks, trials, frequencies)`, to `(trials, frequencies)` in standard
    deviations, averaged over the ranks by how well each decodes. Without this, CCA favours low
    frequencies and those in the alpha band.
    """

    mean: Tensor  # (ranks, 1, frequencies)
    deviation: Tensor
    shares: Tensor  # (ranks, 1, 1)

    def __init__(self) -> None:
        super().__init__()
        self.declare("mean", "deviation", "shares")

    def fit(self, scores: Tensor, labels: Tensor) -> Self:
        """Learn from held-out scores, `(ranks, trials, frequencies)`.

        The labels give each trial's frequency as an index, `(trials,)`.
        """
        self.mean, self.deviation = _when_not_shown(scores, labels)
        self.shares = shares_of(decoding_loss(scores, labels))[:, None, None]
        return self

    def forward(self, scores: Tensor) -> Tensor:
        """Map `(ranks, trials, frequencies)` to `(trials, frequencies)`, in standard deviations."""
        self.require_fit(self.mean)
        return (self.shares * (scores - self.mean) / self.deviation).sum(0)


def decoding_loss(scores: Tensor, labels: Tensor) -> Tensor:
    """Say how badly scores decode the trials once they are standardised, in nats over all trials.

    It is the cross-entropy at the best temperature, which ranks models with less noise than
    their accuracies do.

    Args:
        scores: `(..., trials, frequencies)`.
        labels: each trial's frequency as an index, `(trials,)`.

    Returns:
        A loss for each of the leading axes, `(...)`.
    """
    mean, deviation = _when_not_shown(scores, labels)
    factors = torch.logspace(-1, 0.7, 12, dtype=scores.dtype, device=scores.device)
    logs = (factors[:, None, None] * ((scores - mean) / deviation).unsqueeze(-3)).log_softmax(-1)
    trials = torch.arange(len(labels), device=labels.device)
    return -logs[..., trials, labels].sum(-1).amax(-1)


def shares_of(losses: Tensor) -> Tensor:
    """Weigh candidates by their `decoding_loss`, in any shape, with weights that sum to 1.

    On a hundred trials, the best of many candidates is mostly the luckiest. Their mean does better.
    """
    return (-losses / SOFTNESS).flatten().softmax(0).view_as(losses)


def _when_not_shown(scores: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """Give each frequency's mean and standard deviation, `(..., 1, frequencies)`."""
    unshown = labels[:, None] != torch.arange(scores.shape[-1], device=labels.device)
    counts = unshown.sum(0)

    def shrunk_mean(values: Tensor) -> Tensor:
        """Average `(..., trials, frequencies)` over the trials where each was not shown.

        The means, `(..., 1, frequencies)`, are shrunk towards that of all frequencies.
        """
        totals = (values * unshown).sum(-2, keepdim=True)
        overall = totals.sum(-1, keepdim=True) / counts.sum()
        return (totals + PRIOR_TRIALS * overall) / (counts + PRIOR_TRIALS)

    mean = shrunk_mean(scores)
    return mean, shrunk_mean((scores - mean).square()).sqrt().clamp(min=1e-6)
