"""The likelihood detector of `ssvep_calibrated` checkpoints that cannot adapt."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from earnet.models.ssvep.harmonics import HarmonicModel, deviance, trace

POOLED = 0.5  # the share of a response's covariance that comes from all stimuli together
FLOOR = 0.2  # a response is expected this strong, in units of noise, in up to four directions
PRIOR_TRIALS = 10  # that speak for a smooth noise spectrum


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

    def fit(self, spectra: Tensor, labels: Tensor) -> Self:
        at, around = spectra[:, :, :, 0], spectra[:, :, :, 1].real
        noise = around / trace(around)[..., None, None].clamp(min=1e-300)
        variances, axes = torch.linalg.eigh(noise.mean(0))
        spanned = variances > 1e-5 * variances[..., -1:]
        self.rank = spanned.sum(-1).clamp(min=1)
        self.span = (axes * spanned[..., None, :] @ axes.mT).to(at.dtype)
        self.noise = _regular(noise.mean(0))
        for _ in range(3):  # Tyler's iteration, in which a loud trial counts as much as any
            self.noise = _regular((around / self._loudness(around)[..., None, None]).mean(0))
        self.noise = self.noise * self._loudness(around).log().mean(0).exp()[..., None, None]

        loudness, root = self._loudness(around), torch.linalg.cholesky(self.noise).to(at.dtype)
        whitener = torch.linalg.inv(root)
        white = whitener @ at @ whitener.mH
        own = (labels[:, None] == torch.arange(len(self.hertz), device=labels.device))[..., None]
        line = self._fit_background(white / loudness[..., None, None], ~own)
        self.line = root @ line @ root.mH

        weights = own / loudness.clamp(min=1).square()
        weights = weights / weights.sum(0).clamp(min=1e-300)
        eye = torch.eye(at.shape[-1], dtype=at.dtype, device=at.device)
        excess = white - line - eye * (loudness * self.peak)[..., None, None]
        excess = (weights[..., None, None] * excess).sum(0)
        known = (own.any(0) & torch.as_tensor(self.usable, device=at.device))[..., None, None]
        pooled = (excess * known).sum(0) / known.sum(0).clamp(min=1)
        strengths, patterns = torch.linalg.eigh(torch.lerp(excess, pooled, POOLED))
        best = patterns[..., -1:] * strengths[..., -1:, None].clamp(min=0).sqrt()
        floor = FLOOR * min(1, 4 / len(eye))
        self.response = root @ (best @ best.mH + floor * eye) @ root.mH
        return self

    def forward(self, spectra: Tensor) -> Tensor:
        self.require_fit(self.noise)
        spectra = self.span[:, :, None] @ spectra @ self.span[:, :, None]
        at, around = spectra[:, :, :, 0], spectra[:, :, :, 1].real
        own_share = min(
            0.5, 4 / at.shape[-1]
        )  # many channels need more than one trial's neighbours
        noise = torch.lerp(self.noise * self._loudness(around)[..., None, None], around, own_share)
        noise = noise * self.peak[..., None, None] + self.line
        ratios = deviance(noise, at) - deviance(noise + self.response, at)
        return (ratios * torch.as_tensor(self.usable, device=at.device)).sum(-1)

    def _fit_background(self, white: Tensor, others: Tensor) -> Tensor:
        """From other stimuli's trials. What exceeds twice the edge of chance spread is a line."""
        count = others.sum(0).clamp(min=1)
        mean = (white * others[..., None, None]).sum(0) / count[..., None, None]
        variances, axes = torch.linalg.eigh(mean)
        edge = 2 * (1 + (self.rank / count).sqrt()).square()[..., None]
        smooth = torch.where(variances > edge, 1, variances)
        self.peak = (count * smooth.sum(-1) / self.rank + PRIOR_TRIALS) / (count + PRIOR_TRIALS)
        return axes * (variances - smooth)[..., None, :] @ axes.mH

    def _loudness(self, around: Tensor) -> Tensor:
        precision = torch.linalg.inv_ex(self.noise).inverse
        return ((precision * around).sum((-2, -1)) / self.rank).clamp(min=1e-12)


def _regular(covariance: Tensor) -> Tensor:
    eye = torch.eye(covariance.shape[-1], dtype=covariance.dtype, device=covariance.device)
    return covariance + eye * (1e-6 * trace(covariance) + 1e-30)[..., None, None]
