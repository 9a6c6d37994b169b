"""Is any stimulus being watched?"""

import math
from typing import Any, Self

import torch
from torch import Tensor

from earnet.features.band_spectra import BandSpectra
from earnet.models.classical.folds import group_folds
from earnet.models.classical.wrapper import Classical
from earnet.models.state.centre import Centre
from earnet.models.state.readouts import BalancedRidge
from earnet.signal.rhythms import bands_within
from earnet.support.tensors import Fitted

FEWEST_IDLE, SHORTEST = 6, 0.25  # windows without a stimulus, and their seconds, to learn from
SHRINKAGE = 0.002
RIDGES = (0.3, 1, 3)
# Even odds, whatever training held.
SETTINGS: dict[str, list[Any]] = {"C": [10.0], "class_weight": ["balanced"]}


class Presence(Fitted):
    """Logistic regression on the likelihood ratios' evidence, and on the state of the brain.

    The state is learned from windows with no stimulus, as `state_auto`'s tangent method would.
    Without those, the stimuli that a trial did not show stand in for a pause.
    """

    def __init__(self, n_times: int, sfreq: float, top: float) -> None:
        super().__init__()
        self.is_long_enough = n_times / sfreq >= SHORTEST
        bands = bands_within((1, max(6, min(45, top))), max(SHORTEST, n_times / sfreq))
        self.spectra = BandSpectra(bands, sfreq)
        self.centre = Centre(bands, SHRINKAGE)
        self.readout = BalancedRidge(2, RIDGES, standardise=False)
        self.logistic = Classical("logistic", 2, grid=SETTINGS)

    def fit(self, signal: Tensor, ratios: Tensor, labels: Tensor, groups: Tensor) -> Self:
        """Learn from `(batch, channels, times)` and held-out `ratios`, `(batch, stimuli)`.

        Labels and groups are `(batch,)`. A label of -1 is a window with no stimulus.
        """
        present = (labels >= 0).long()
        states = ratios.new_zeros(len(labels))
        if (labels < 0).sum() < FEWEST_IDLE or not self.is_long_enough:
            shown = labels[:, None] == torch.arange(ratios.shape[1], device=labels.device)
            unshown = ratios[labels >= 0][~shown[labels >= 0]].view(-1, ratios.shape[1] - 1)
            evidence = torch.cat([_evidence(ratios), _evidence(unshown)])
            present = torch.cat([present, present.new_zeros(len(unshown))])
            states = torch.zeros_like(evidence)
        else:
            spectra = self.spectra(signal)
            evidence = _evidence(ratios)
            vectors = self.centre.fit(spectra)(spectra)["tangent"]
            folds = group_folds(present, groups, suffices=lambda rest: len(rest.unique()) > 1)
            states = self.readout.fit(vectors, present, folds)[:, 1]
        self.logistic.fit(torch.stack([evidence, states], 1), present, torch.zeros_like(present))
        return self

    def state(self, signal: Tensor) -> Tensor:
        """Score the brain's state in `(batch, channels, times)`, as `(batch,)`; 0 if unlearned."""
        if not self.readout.weight.numel():
            return signal.new_zeros(len(signal), dtype=torch.float64)
        return self.readout(self.centre(self.spectra(signal))["tangent"])[:, 1]

    def forward(self, ratios: Tensor, states: Tensor) -> Tensor:
        """Give the probability of any stimulus, `(batch, 1)`.

        The log-likelihood ratios are `(batch, stimuli)`, and the states `(batch,)`.
        """
        return self.logistic(torch.stack([_evidence(ratios), states], 1))[:, 1:].sigmoid()


def _evidence(ratios: Tensor) -> Tensor:
    """Pool log-likelihood ratios `(batch, stimuli)` into one compressed score, `(batch,)`."""
    return (ratios.logsumexp(1) - math.log(ratios.shape[1])).asinh()
