"""The calibrated SSVEP decoder of release 0.1, which neither adapts nor guards against hum."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from earnet.compat.likelihood import LikelihoodRatio
from earnet.decoders.kinds.calibrated import AdaptiveSsvepDecoder
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.detectors import MEMBERS, Detectors, Signals, tuning_folds
from earnet.signal.mains import MainsNotch

PRIOR_ODDS = 9  # that a window holds some stimulus


class UnguardedDetectors(Detectors):
    def __init__(
        self, n_times: int, frequencies: Sequence[float], sfreq: float, harmonics: int, top: float
    ) -> None:
        likelihood = LikelihoodRatio(frequencies, sfreq, harmonics, top)
        super().__init__(n_times, frequencies, sfreq, harmonics, top, likelihood, avoid_mains=False)

    def calibrate(self, signals: Signals, labels: Tensor, groups: Tensor, people: None) -> None:
        folds = tuning_folds(labels, groups)
        self.fit_blends([self.held_out(signals, name, labels, folds) for name in MEMBERS], labels)

    def forward(self, signals: Signals, methods: Sequence[str]) -> dict[str, Tensor]:
        """The class probabilities of `auto` or of members, and under `present` that of any."""
        needed = MEMBERS if "auto" in methods else dict.fromkeys(["likelihood", *methods])
        scores = {name: self.scores(signals, name).double()[:, None] for name in needed}
        scores["auto"] = torch.cat(list(scores.values()), dim=1)
        evidence = scores["likelihood"].logsumexp(-1) - math.log(len(self.cca.frequencies))
        found = {name: self.blends[name](scores[name]) for name in methods}
        return found | {"present": (evidence + math.log(PRIOR_ODDS)).sigmoid()}


class CalibratedDecoder(AdaptiveSsvepDecoder, kind="ssvep_calibrated"):
    detectors = UnguardedDetectors
    absorb = learn = None  # type: ignore[assignment]

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.cca = CCA(self.frequencies, self.sfreq)
        self.notch = MainsNotch(self.sfreq, self.frequencies)

    def without_mains(self, windows: Tensor) -> Tensor:
        return windows

    def is_sure(self, output: Tensor) -> bool:
        return bool(output.max() >= (self.stop_at or 1))
