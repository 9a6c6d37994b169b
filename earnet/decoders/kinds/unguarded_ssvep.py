"""Decide with stored checkpoints of the kind `ssvep_calibrated`. None is trained any more."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from earnet.decoders.kinds.calibrated import AdaptiveSsvepDecoder
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.detectors import MEMBERS, Detectors, Signals
from earnet.models.ssvep.harmonics import HarmonicModel, deviance
from earnet.signal.mains import MainsNotch

PRIOR_ODDS = 9  # that a window holds some stimulus


class LikelihoodRatio(HarmonicModel):
    """Map `(batch, channels, times)` to each stimulus's log-likelihood ratio against none.

    The channels' Fourier coefficients at a harmonic are complex Gaussian, with the noise's
    covariance or with the response's added. So the response's phase may differ from trial to trial.
    A trial's noise is half what training showed, scaled to that trial, and half its own
    neighbouring frequencies.
    """

    noise: Tensor  # (stimuli, harmonics, channels, channels)
    span: Tensor  # likewise: it projects out what was dead in training
    rank: Tensor  # (stimuli, harmonics)
    peak: Tensor  # like `rank`: noise at the harmonic itself, relative to its neighbours
    line: Tensor  # like `noise`: any narrow rhythm or interference at the harmonic
    response: Tensor  # like `noise`

    def __init__(
        self, frequencies: Sequence[float], sfreq: float, harmonics: int, top: float
    ) -> None:
        super().__init__(frequencies, sfreq, harmonics, top, multiples=False)
        self.declare("noise", "span", "rank", "peak", "line", "response")

    def forward(self, spectra: Tensor) -> Tensor:
        """Give log-likelihood ratios `(batch, stimuli)` for the spectra that `measure` gave.

        The spectra are `(batch, stimuli, harmonics, 2, channels, channels)`.
        """
        self.require_fit(self.noise)
        spectra = self.span[:, :, None] @ spectra @ self.span[:, :, None]
        at, around = spectra[:, :, :, 0], spectra[:, :, :, 1].real
        # Many channels need more than one trial's neighbours.
        trial_share = min(0.5, 4 / at.shape[-1])
        noise = torch.lerp(
            self.noise * self._loudness(around)[..., None, None], around, trial_share
        )
        noise = noise * self.peak[..., None, None] + self.line
        ratios = deviance(noise, at) - deviance(noise + self.response, at)
        return (ratios * torch.as_tensor(self.usable, device=at.device)).sum(-1)

    def _loudness(self, around: Tensor) -> Tensor:
        """Give the noise's power relative to training, `(batch, stimuli, harmonics)`."""
        precision = torch.linalg.inv_ex(self.noise).inverse
        return ((precision * around).sum((-2, -1)) / self.rank).clamp(min=1e-12)


class UnguardedDetectors(Detectors):
    def __init__(
        self, n_times: int, frequencies: Sequence[float], sfreq: float, harmonics: int, top: float
    ) -> None:
        likelihood = LikelihoodRatio(frequencies, sfreq, harmonics, top)
        super().__init__(n_times, frequencies, sfreq, harmonics, top, likelihood, avoid_mains=False)

    def forward(self, signals: Signals, methods: Sequence[str]) -> dict[str, Tensor]:
        """Give each method's probabilities `(batch, classes)`, and under `present` that of any."""
        needed = MEMBERS if "auto" in methods else dict.fromkeys(["likelihood", *methods])
        scores = {name: self.scores(signals, name).double()[:, None] for name in needed}
        scores["auto"] = torch.cat(list(scores.values()), dim=1)
        evidence = scores["likelihood"].logsumexp(-1) - math.log(len(self.cca.frequencies))
        probabilities = {name: self.blends[name](scores[name]) for name in methods}
        return probabilities | {"present": (evidence + math.log(PRIOR_ODDS)).sigmoid()}


class UnguardedSsvepDecoder(AdaptiveSsvepDecoder, kind="ssvep_calibrated"):
    """Its detectors neither follow a person nor guard against hum."""

    detectors = UnguardedDetectors
    absorb = learn = None  # type: ignore[assignment]

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.cca = CCA(self.frequencies, self.sfreq)
        self.notch = MainsNotch(self.sfreq, self.frequencies)

    def without_mains(self, windows: Tensor) -> Tensor:
        """Pass `(batch, channels, lead + times)` on unchanged."""
        return windows

    def is_sure(self, output: Tensor) -> bool:
        """Say whether the best of the probabilities `(classes,)` reaches `stop_at`."""
        return bool(output.max() >= (self.stop_at or 1))
