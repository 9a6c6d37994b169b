"""A likelihood detector that learns a person from labelled or unlabelled windows, from a prior.

The channels' Fourier coefficients at a harmonic are complex Gaussian, with the noise's covariance
or with the response's added, so the response's phase may differ from trial to trial. What carries
over between people is kept in whitened coordinates, where gain and background have dropped out.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from earnet.models.ssvep.harmonics import HarmonicModel, deviance, trace

STRENGTHS = (0.3, 1.0, 3.0)  # of a trial's response, relative to the person's usual one
STRAY = 0.01  # the chance that a harmonic holds a line that no stimulus explains
OWN_NOISE = 0.35  # the share of a window's noise that comes from its own neighbouring frequencies
POOLED, ONE_PATTERN = 0.5, 0.7  # shares of a response: from all stimuli; in one spatial pattern
FLOOR, USUAL = 0.05, 0.3  # responses in units of noise: the least, and an unknown person's
# The prior counts as so many windows.
PRIOR_NOISE, PRIOR_RESPONSE, PRIOR_PEAK = 2, 6, 30
LEARNED = ("noise", "seen", "sums", "weights", "counts")  # what following changes
ODDS = 9  # that an unlabelled window holds some stimulus


class AdaptiveLikelihood(HarmonicModel):
    """Map what `measure` gives to each stimulus's log-likelihood ratio against none.

    Spectra are `(windows, stimuli, harmonics, 2, channels, channels)`. Those that are zero stand
    for a harmonic to ignore. Matrices are `(stimuli, harmonics, channels, channels)`.
    """

    prior_response: Tensor  # (harmonics, channels, channels), whitened
    prior_peak: Tensor  # (stimuli, harmonics): noise at a harmonic, relative to beside it
    noise: Tensor
    seen: Tensor  # (stimuli, harmonics): windows
    # Over the windows with each stimulus and those without it: weighted spectra, weights, windows.
    sums: Tensor  # (2, stimuli, harmonics, 2, channels, channels)
    weights: Tensor  # (2, stimuli, harmonics)
    counts: Tensor

    def __init__(
        self, frequencies: Sequence[float], sfreq: float, harmonics: int, top: float
    ) -> None:
        super().__init__(frequencies, sfreq, harmonics, top)
        self.declare("prior_response", "prior_peak", "noise", "seen", "sums", "weights", "counts")

    def fit(self, spectra: Tensor, labels: Tensor) -> Self:
        """Learn one person from `measure`'s spectra, with no help from others.

        Labels are `(windows,)`, and -1 is a window with no stimulus.
        """
        return self._start(spectra).learn(spectra, labels)

    def fit_prior(self, spectra: Tensor, labels: Tensor, people: Tensor) -> Self:
        """Learn what these people have in common, ready for a new one.

        The spectra are those of `measure`. Labels and people are `(windows,)`.
        """
        by_person = []
        for person in people.unique():
            whitener, span = self.fit(spectra[people == person], labels[people == person])._axes()
            peak, line = self._background(whitener, span)
            shape = self.noise / trace(self.noise)[..., None, None].clamp(min=1e-300)
            by_person.append((shape, peak, self._excesses(whitener, span, peak, line)[1]))
        generic = self._start(spectra).prior_response
        self.noise, self.prior_peak, response = (
            torch.stack(estimates).mean(0) for estimates in zip(*by_person, strict=True)
        )
        strength = trace(response).real.clamp(min=0) / trace(generic).real
        self.prior_response = (response + generic * strength[:, None, None]) / 2
        return self

    def learn(self, spectra: Tensor, labels: Tensor, forget: float = 0.0) -> Self:
        """Add `measure`'s spectra, with labels `(windows,)`. The past loses the share `forget`."""
        for name in ("seen", "sums", "weights", "counts"):
            setattr(self, name, (1 - forget) * getattr(self, name))
        stimuli = torch.arange(len(self.hertz), device=labels.device)
        self._add(spectra, (labels[:, None] == stimuli).double(), self._learn_noise(spectra))
        return self

    def follow(self, spectra: Tensor) -> Tensor:
        """Score unlabelled windows in order, and learn from each what its scores suggest.

        It maps `measure`'s spectra to log-likelihood ratios, `(windows, stimuli)`.
        """
        ratios = []
        for window in spectra.split(1):
            loudness = self._learn_noise(window)
            ratios.append(self._ratios(window))
            none = ratios[-1].new_full((1, 1), math.log(len(self.hertz) / ODDS))
            self._add(window, torch.cat([ratios[-1], none], 1).softmax(1)[:, :-1], loudness)
        return torch.cat(ratios)

    def forked(self) -> Self:
        """A copy that learns on its own. Buffers are only ever replaced, so they can be shared."""
        fork = copy.copy(self)
        fork._buffers = dict(self._buffers)
        return fork

    def resumed(self, memory: dict[str, Any], prefix: str) -> Self:
        """A fork with what `remember` kept. A memory of zeros has learned nothing yet."""
        fork = self.forked()
        for name in LEARNED if f"{prefix}seen" in memory else ():
            fitted = getattr(self, name)
            has_begun = memory[f"{prefix}seen"].sum() > 0
            restored = torch.where(has_begun, memory[prefix + name], _as_real(fitted))
            setattr(
                fork, name, torch.view_as_complex(restored) if fitted.is_complex() else restored
            )
        return fork

    def remember(self, memory: dict[str, Any], prefix: str) -> None:
        memory.update({prefix + name: _as_real(getattr(self, name)) for name in LEARNED})

    def forward(self, spectra: Tensor) -> Tensor:
        """Map `measure`'s spectra to log-likelihood ratios, `(windows, stimuli)`."""
        self.require_fit(self.noise)
        return self._ratios(spectra)

    def _start(self, spectra: Tensor) -> Self:
        around = spectra[:, :, :, 1].real
        self.noise = (around / trace(around)[..., None, None].clamp(min=1e-300)).mean(0)
        n_harmonics, n_chans = around.shape[2:4]
        numbers = torch.arange(1, n_harmonics + 1, device=spectra.device)[:, None, None]
        eye = torch.eye(n_chans, dtype=spectra.dtype, device=spectra.device)
        self.prior_response = USUAL * min(1, 4 / n_chans) * eye / numbers
        self.seen = around.new_zeros(around.shape[1:3])
        self.prior_peak = self.seen + 1
        self.sums = spectra.new_zeros(2, *spectra.shape[1:])
        self.weights, self.counts = (around.new_zeros(2, *self.seen.shape) for _ in range(2))
        return self

    def _learn_noise(self, spectra: Tensor) -> Tensor:
        """Update the noise by Tyler's iteration, in which a loud window counts as much as any.

        It returns the loudnesses, `(windows, stimuli, harmonics)`.
        """
        around = spectra[:, :, :, 1].real
        before = self.noise
        past = self.seen + PRIOR_NOISE
        present = trace(around) > 0
        self.seen = self.seen + present.sum(0)
        for _ in range(1 if len(spectra) == 1 else 3):
            loudness = _loudness(around, *self._axes())
            total = past[..., None, None] * before + (around / loudness[..., None, None]).sum(0)
            self.noise = total / (self.seen + PRIOR_NOISE)[..., None, None]
        level = ((loudness.log() * present).sum(0) / self.seen.clamp(min=1)).exp()
        self.noise = self.noise * level[..., None, None]
        return loudness / level

    def _add(self, spectra: Tensor, shares: Tensor, loudness: Tensor) -> None:
        """Add spectra to the sums, by each stimulus's share of a window, `(windows, stimuli)`."""
        present = trace(spectra[:, :, :, 1].real) > 0
        counts = torch.stack([shares, 1 - shares])[..., None] * present
        weights = counts / torch.stack([loudness.clamp(min=1).square(), loudness])
        self.sums = self.sums + (weights[..., None, None, None] * spectra).sum(1)
        self.weights, self.counts = self.weights + weights.sum(1), self.counts + counts.sum(1)

    def _axes(self) -> tuple[Tensor, Tensor]:
        """Return the symmetric whitener, and a projection that drops what has always been dead.

        Each is `(stimuli, harmonics, channels, channels)`.
        """
        variances, axes = torch.linalg.eigh(self.noise)
        spanned = variances > 1e-5 * variances[..., -1:].clamp(min=1e-200)
        gains = torch.where(spanned, variances.rsqrt(), 0)
        return axes * gains[..., None, :] @ axes.mT, axes * spanned[..., None, :] @ axes.mT

    def _background(self, whitener: Tensor, span: Tensor) -> tuple[Tensor, Tensor]:
        """Return the peak, `(stimuli, harmonics)`, and the matrices of any narrow rhythm.

        A rhythm is what exceeds twice the edge of chance spread.
        """
        at, around = self.sums[1].unbind(2)
        count = self.counts[1]
        rank = _rank(span)
        level = _loudness(around.real, whitener, span)[..., None, None]
        variances, axes = torch.linalg.eigh(_whitened(at, whitener) / level)
        edge = 2 * (1 + (rank / count.clamp(min=1e-9)).sqrt()).square()[..., None]
        smooth = torch.where(variances > edge, 1, variances)
        peak = (count * smooth.sum(-1) / rank + PRIOR_PEAK * self.prior_peak) / (count + PRIOR_PEAK)
        trust = (count / (count + PRIOR_RESPONSE))[..., None]
        return peak, axes * (trust * (variances - smooth))[..., None, :] @ axes.mH

    def _excesses(
        self, whitener: Tensor, span: Tensor, peak: Tensor, line: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return what each stimulus adds to the background, and what all do, drawn to the prior.

        They are `(stimuli, harmonics, channels, channels)` and `(harmonics, channels, channels)`.
        """
        at, around = (self.sums[0] / self.weights[0, ..., None, None, None].clamp(1e-300)).unbind(2)
        smooth = span * (peak * _loudness(around.real, whitener, span))[..., None, None]
        counts = (self.counts[0] * torch.as_tensor(self.usable, device=at.device))[..., None, None]
        totals = counts * (_whitened(at, whitener) - smooth - line)
        prior = self.prior_response
        pooled = (totals.sum(0) + PRIOR_RESPONSE * prior) / (counts.sum(0) + PRIOR_RESPONSE)
        return (totals + PRIOR_RESPONSE * prior) / (counts + PRIOR_RESPONSE), pooled

    def _ratios(self, spectra: Tensor) -> Tensor:
        whitener, span = self._axes()
        peak, line = self._background(whitener, span)
        excess = torch.lerp(*self._excesses(whitener, span, peak, line), POOLED)
        strengths, patterns = torch.linalg.eigh(excess)
        n_chans = span.shape[-1]
        kept = strengths.new_tensor([1 - ONE_PATTERN] * (n_chans - 1) + [1])
        strengths = kept * strengths.clamp(min=0) + FLOOR * min(1, 4 / n_chans)
        response = _whitened(patterns * strengths[..., None, :] @ patterns.mH, span)

        at, around = _whitened(spectra, whitener[:, :, None]).unbind(3)
        loudness = (trace(around.real) / _rank(span))[..., None, None]
        present = loudness[..., 0, 0] > 0
        loudness = loudness.clamp(min=1e-12)
        # With nothing learned yet, the window's own loudness is all that is known of the gain.
        response = response * torch.where(self.seen[..., None, None] > 0, 1, loudness)
        smooth = loudness * torch.eye(n_chans, device=at.device)
        share = OWN_NOISE * min(1, 8 / n_chans)  # many channels need more than one window's bins
        noise = torch.lerp(smooth, around.real, share) * peak[..., None, None] + line
        wide = noise + span * (trace(at).real / _rank(span))[..., None, None]
        log_likelihoods = -deviance(
            torch.stack([wide, noise, *(noise + s * response for s in STRENGTHS)]), at
        )
        fits = torch.logaddexp(log_likelihoods[1:], math.log(STRAY) + log_likelihoods[0])
        used = present & torch.as_tensor(self.usable, device=at.device)
        ratios = torch.where(used, fits[1:] - fits[0], 0).sum(-1)
        return ratios.logsumexp(0) - math.log(len(STRENGTHS))


def _as_real(values: Tensor) -> Tensor:
    return torch.view_as_real(values) if values.is_complex() else values


def _whitened(matrices: Tensor, whitener: Tensor) -> Tensor:
    return whitener.to(matrices.dtype) @ matrices @ whitener.to(matrices.dtype)


def _rank(span: Tensor) -> Tensor:
    return trace(span).clamp(min=1)


def _loudness(around: Tensor, whitener: Tensor, span: Tensor) -> Tensor:
    """Give the mean whitened variance, `(...)`, of spectra `(..., channels, channels)`."""
    return (((whitener @ whitener) * around).sum((-2, -1)) / _rank(span)).clamp(min=1e-12)
