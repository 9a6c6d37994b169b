"""Targets that need no labels. A body sums a window up, so they are powers, and not waveforms."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from earnet.models.networks.learner import Learner, Rows
from earnet.models.pipeline.fronts import BandFront

PARTS = 3  # of a window, of which one is masked


def scalp_powers(scalp: Tensor, bands: Sequence[Sequence[float]], sfreq: float) -> Tensor:
    """Map `(windows, ..., channels, times)` to standardised log powers `(windows, ..., features)`.

    There is a feature for each band and channel. `bands` and `sfreq` are in Hz.
    A dead channel's powers are at their mean.
    """
    with torch.no_grad():
        front = BandFront(sfreq, bands).to(scalp.device)
        parts = [
            front.covariances(batch.flatten(0, -3))[:, 0].diagonal(dim1=-2, dim2=-1).clone()
            for batch in scalp.split(128)
        ]
    logs = torch.cat(parts).flatten(1).log().nan_to_num(torch.nan, neginf=torch.nan)
    centred = logs - logs.nanmean(0)
    return (
        (centred / centred.square().nanmean(0).sqrt()).nan_to_num().unflatten(0, scalp.shape[:-2])
    )


class MaskedPowers(Learner):
    """A random third of each window is set to zero, and the network estimates its band powers.

    `signal` is `(windows, channels, times)`, and the mask `held` is `(windows,)`.
    """

    def __init__(
        self,
        network: nn.Module,
        signal: Tensor,
        held: Tensor,
        bands: Sequence[Sequence[float]],
        sfreq: float,
        **settings: Any,
    ) -> None:
        self.length = signal.shape[-1] // PARTS
        thirds = signal.unfold(-1, self.length, self.length)[:, :, :PARTS].transpose(1, 2)
        powers = scalp_powers(thirds, bands, sfreq)
        super().__init__(network, signal, powers, held, **settings)

    def answers(self, batch: Rows) -> Rows:
        """Return a random third's estimated and true powers, each `(batch, bands * channels)`."""
        return self._masked(*batch, torch.randint(PARTS, (len(batch[0]),), device=batch[0].device))

    def held_out_answers(self) -> Rows:
        """Return estimated and true powers, each `(held rows, bands * channels)`.

        The masked thirds take turns, so that every epoch is judged alike.
        """
        answers = [
            self._masked(signal, powers, torch.arange(len(signal), device=signal.device) % PARTS)
            for signal, powers in self.held_out()
        ]
        estimates, targets = zip(*answers, strict=True)
        return torch.cat(estimates), torch.cat(targets)

    def _masked(self, signal: Tensor, powers: Tensor, parts: Tensor) -> Rows:
        """Mask the third `parts`, `(batch,)`, of each window, and return estimates and targets.

        `signal` is `(batch, channels, times)`, and `powers` is `(batch, PARTS, bands * channels)`.
        """
        places = torch.arange(signal.shape[-1], device=signal.device) // self.length
        targets = powers[torch.arange(len(parts), device=parts.device), parts]
        return self.network(signal * (places != parts[:, None, None])), targets
