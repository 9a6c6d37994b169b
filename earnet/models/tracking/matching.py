"""From the members' matches to a decision between talkers, and to an estimate of the envelope."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from earnet.models.classical.blend import Blend, least_squares_weights
from earnet.models.tracking.members import Match
from earnet.support.tensors import Fitted, correlation
from earnet.tasks.tracking import SHIFTS

NEAREST_SHIFT = 0.1  # of a window; a smaller shift would leave the envelope alike
WHOLE = slice(None)


def with_rivals(talkers: Tensor) -> Tensor:
    """Replace each silent talker of `(windows, talkers, times)` by a copy of the stimulus.

    The copy has its halves exchanged.
    """
    other = talkers[:, :1].roll(talkers.shape[2] // 2, dims=2)
    return talkers.where(talkers.any(2, keepdim=True), other)


class Matcher(Fitted):
    """Blend some members. It gives the outputs that `earnet.tasks.tracking` describes."""

    shares: Tensor  # of each member's standardised estimate

    def __init__(self) -> None:
        super().__init__()
        self.blend = Blend()
        self.declare("shares")

    def fit(self, held_out: Sequence[Sequence[Match]], envelope: Tensor) -> Self:
        """Learn from each member's matches for each fold.

        `envelope` is `(windows, times)`, and holds the windows of the folds in turn.
        """
        evidence = torch.stack(
            [torch.cat([*map(_evidence, matches)]) for matches in held_out], dim=1
        )
        attended = torch.zeros(len(evidence), dtype=torch.long, device=evidence.device)
        self.blend.fit(evidence, attended, [False] * len(held_out))
        estimates = torch.stack(
            [torch.cat([m.estimate for m in matches]) for matches in held_out], dim=1
        )
        self.shares = least_squares_weights(
            _standardised(estimates).mT.flatten(0, 1), envelope.flatten()
        )
        return self

    def forward(self, matches: Sequence[Match], talkers: Tensor) -> Tensor:
        """Give `(windows, 2 * talkers + SHIFTS)`, for talkers `(windows, talkers, times)`."""
        self.require_fit(self.shares)
        estimates = _standardised(torch.stack([match.estimate for match in matches], dim=1))
        length = talkers.shape[2]
        steps = (NEAREST_SHIFT + (1 - 2 * NEAREST_SHIFT) * k / (SHIFTS - 1) for k in range(SHIFTS))
        shifted = torch.stack(
            [talkers[:, 0].roll(round(step * length), 1) for step in steps], dim=1
        )
        estimate = self.shares @ estimates.double()
        sounds = torch.cat([talkers, shifted], dim=1)
        shares = self.logits(matches).softmax(1)
        return torch.cat([shares, correlation(estimate[:, None], sounds, dim=2)], dim=1)

    def logits(self, matches: Sequence[Match], piece: slice = WHOLE) -> Tensor:
        """Give the blend's logits, `(windows, talkers)`, from a piece of each window."""
        return self.blend.weights @ torch.stack(
            [_evidence(match, piece) for match in matches], dim=1
        )


def _evidence(match: Match, piece: slice = WHOLE) -> Tensor:
    """Give the evidence, `(windows, talkers)`. It grows with length, as a log likelihood does."""
    sizes = match.sound_components.double().square().mean((1, 3), keepdim=True).sqrt()[..., 0]
    eeg_components = match.eeg_components[..., piece]
    sound_components = match.sound_components[..., piece]
    shares = sizes / sizes.sum(2, keepdim=True).clamp(min=1e-300)
    return eeg_components.shape[3] * (
        shares * correlation(eeg_components, sound_components, dim=3)
    ).sum(2)


def _standardised(signal: Tensor) -> Tensor:
    """Give each row of `(..., times)` a mean of 0 and an SD of 1."""
    centred = signal - signal.mean(-1, keepdim=True)
    return centred / centred.square().mean(-1, keepdim=True).sqrt().clamp(min=1e-20)
