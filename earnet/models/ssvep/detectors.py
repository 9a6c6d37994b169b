"""All SSVEP decoders for one window length, and their blend."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.models.ssvep.blend import Blend
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.likelihood import LikelihoodRatio
from earnet.models.ssvep.templates import EnsembleTrca, Tdca, filter_bank_cca
from earnet.tensors import inner_folds

# Each member of the blend, with the signal that it reads. The blend leans to the first.
MEMBERS = {
    "likelihood": "wide",
    "whitened_cca": "white",
    "ear": "plain",
    "fbcca": "bands",
    "etrca": "bands",
    "tdca": "bands",
}
PRIOR_ODDS = 9  # that a window holds some stimulus
Signals = Mapping[str, Tensor]


class Detectors(nn.Module):
    """`signals` are cut to `n_times`; with fewer samples, they are used as they are."""

    def __init__(
        self, n_times: int, frequencies: Sequence[float], sfreq: float, harmonics: int, top: float
    ) -> None:
        super().__init__()
        self.n_times, few = n_times, min(2, harmonics)
        several = max(few, min(harmonics, int(top / max(frequencies))))
        self.cca, self.wide_cca = CCA(frequencies, sfreq, few), CCA(frequencies, sfreq, several)
        self.trained: Any = nn.ModuleDict(
            {
                "likelihood": LikelihoodRatio(frequencies, sfreq, harmonics, top),
                "etrca": EnsembleTrca(len(frequencies)),
                "tdca": Tdca(frequencies, sfreq, several),
            }
        )
        self.blends: Any = nn.ModuleDict({name: Blend() for name in ("auto", *MEMBERS)})

    def fit(self, signals: Signals, labels: Tensor, groups: Tensor) -> Self:
        """Each member also gets a blend of itself alone, which gives its probabilities."""
        folds = [held for held in inner_folds(groups) if not held.all()]
        folds = folds or inner_folds(torch.arange(len(labels), device=labels.device))
        columns = []
        for name in MEMBERS:
            if name not in self.trained:
                columns.append(self.scores(signals, name).double())
                continue
            member = self.trained[name]
            x = member.measure(signals[MEMBERS[name]][..., : self.n_times])
            scores = labels.new_zeros(len(labels), len(self.cca.frequencies), dtype=torch.float64)
            for held in folds:
                scores[held] = member.fit(x[~held], labels[~held])(x[held]).double()
            member.fit(x, labels)
            columns.append(scores)
        biased = [name not in self.trained for name in MEMBERS]
        self.blends["auto"].fit(torch.stack(columns, dim=1), labels, biased)
        for name, scores in zip(MEMBERS, columns, strict=True):
            self.blends[name].fit(scores[:, None], labels, [False])
        return self

    def scores(self, signals: Signals, name: str) -> Tensor:
        x = signals[MEMBERS[name]][..., : self.n_times]
        if name in self.trained:
            return self.trained[name](self.trained[name].measure(x))
        cca = self.cca if name == "ear" else self.wide_cca
        return (filter_bank_cca(cca, x) if name == "fbcca" else cca(x)).clamp(min=1e-6).log()

    def forward(self, signals: Signals, methods: Sequence[str]) -> dict[str, Tensor]:
        """The class probabilities of `auto` or of members, and under `present` that of any."""
        needed = MEMBERS if "auto" in methods else dict.fromkeys(["likelihood", *methods])
        scores = {name: self.scores(signals, name).double()[:, None] for name in needed}
        scores["auto"] = torch.cat(list(scores.values()), dim=1)
        evidence = scores["likelihood"].logsumexp(-1) - math.log(len(self.cca.frequencies))
        found = {name: self.blends[name](scores[name]) for name in methods}
        return found | {"present": (evidence + math.log(PRIOR_ODDS)).sigmoid()}
