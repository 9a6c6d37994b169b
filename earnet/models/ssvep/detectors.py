"""All SSVEP decoders for one window length, and their blend."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from earnet.models.classical.blend import PRIOR, Blends
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.templates import EnsembleTrca, Tdca, filter_bank_cca

# Each member of the blend, with the signal that it reads. The blend leans to the first.
MEMBERS = {
    "likelihood": "wide",
    "whitened_cca": "white",
    "ear": "plain",
    "fbcca": "bands",
    "etrca": "bands",
    "tdca": "bands",
}
Signals = Mapping[str, Tensor]


class Detectors(nn.Module):
    """Hold the members for one window length, and their blends.

    `signals` are `(trials, channels, times)`, except `bands`, which is
    `(trials, bands, channels, times)`. They are cut to `n_times`; with fewer samples, they are used
    as they are.
    """

    def __init__(
        self,
        n_times: int,
        frequencies: Sequence[float],
        sfreq: float,
        harmonics: int,
        top: float,
        likelihood: nn.Module,
        avoid_mains: bool = True,
    ) -> None:
        super().__init__()
        self.n_times = n_times
        few = min(2, harmonics)
        several = max(few, min(harmonics, int(top / max(frequencies))))
        self.cca, self.wide_cca = (
            CCA(frequencies, sfreq, count, avoid_mains) for count in (few, several)
        )
        self.trained: Any = nn.ModuleDict(
            {
                "likelihood": likelihood,
                "etrca": EnsembleTrca(len(frequencies)),
                "tdca": Tdca(frequencies, sfreq, several, avoid_mains=avoid_mains),
            }
        )
        self.blends = Blends(list(MEMBERS), ["auto", *MEMBERS])

    def held_out(self, signals: Signals, name: str, labels: Tensor, folds: list[Tensor]) -> Tensor:
        """Fit a member, and give scores `(trials, classes)` from fits that did not see the trial.

        The labels and each fold's mask are `(trials,)`.
        """
        if name not in self.trained:
            return self.scores(signals, name).double()
        member = self.trained[name]
        x = member.measure(signals[MEMBERS[name]][..., : self.n_times])
        scores = labels.new_zeros(len(labels), len(self.cca.frequencies), dtype=torch.float64)
        for held in folds:
            scores[held] = member.fit(x[~held], labels[~held])(x[held]).double()
        member.fit(x, labels)
        if isinstance(member, EnsembleTrca | Tdca):
            # The mean of a single trial is that trial, which no checkpoint may hold.
            has_several = nn.functional.one_hot(labels, member.n_classes).sum(0) > 1
            member.templates = member.templates * has_several[:, None, None, None]
        return scores

    def fit_blends(self, columns: list[Tensor], labels: Tensor, prior: float = PRIOR) -> None:
        """Fit the blends on each member's held-out scores, `(trials, classes)`."""
        untrained = [name for name in MEMBERS if name not in self.trained]
        self.blends.fit(dict(zip(MEMBERS, columns, strict=True)), labels, untrained, prior)

    def scores(self, signals: Signals, name: str) -> Tensor:
        """Give one member's scores, `(trials, classes)`."""
        x = signals[MEMBERS[name]][..., : self.n_times]
        if name in self.trained:
            return self.trained[name](self.trained[name].measure(x))
        cca = self.cca if name == "ear" else self.wide_cca
        return (filter_bank_cca(cca, x) if name == "fbcca" else cca(x)).clamp(min=1e-6).log()


def has_stimulus(labels: Tensor) -> bool:
    """Tell whether any of the labels `(trials,)` is a stimulus.

    That is all that the detectors need to learn.
    """
    return bool((labels >= 0).any())
