"""SSVEP decoders on sub-bands, `(batch, bands, channels, times)`: FBCCA, ensemble TRCA and TDCA.

The last two match templates, so they need a response whose phase is locked to the marker.
"""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot, pad

from earnet.accelerated.tracing import compactly
from earnet.models.ssvep.cca import CCA
from earnet.support.tensors import Fitted


def weigh_bands(scores: Tensor) -> Tensor:
    """Sum `(batch, bands, classes)` over bands, with the weights of Chen et al. (2015)."""
    numbers = torch.arange(1, scores.shape[1] + 1, dtype=scores.dtype, device=scores.device)
    return (numbers**-1.25 + 0.25) @ scores


def filter_bank_cca(cca: CCA, bands: Tensor) -> Tensor:
    """Map `(batch, bands, channels, times)` to FBCCA's scores, `(batch, frequencies)`."""
    return weigh_bands(cca(bands).square())


class EnsembleTrca(Fitted):
    """Nakanishi et al. (2018): filters under which a class's trials agree best, used together."""

    filters: Tensor  # (bands, classes, channels)
    templates: Tensor  # (classes, bands, classes, times), filtered

    def __init__(self, n_classes: int) -> None:
        super().__init__()
        self.n_classes = n_classes
        self.declare("filters", "templates")

    def measure(self, bands: Tensor) -> Tensor:
        """Centre each row of `(batch, bands, channels, times)`."""
        return bands - bands.mean(-1, keepdim=True)

    def fit(self, x: Tensor, labels: Tensor) -> Self:
        """Learn from centred trials `(trials, bands, channels, times)` and labels `(trials,)`."""
        means = _class_means(x, labels, self.n_classes)
        within = _class_means(x @ x.mT, labels, self.n_classes)
        # The sum over pairs of trials is that of the means' product less `within`: the same axes.
        filters = _strongest(means @ means.mT, within, 1)[..., 0, :]
        self.filters = normalize(filters, dim=-1).transpose(0, 1).to(x.dtype)
        self.templates = self.filters @ means
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Map centred trials `(batch, bands, channels, times)` to scores, `(batch, classes)`."""
        self.require_fit(self.filters)
        templates = normalize(compactly(self.templates[..., : x.shape[-1]], x).flatten(2), dim=-1)
        trials = normalize((self.filters @ x).flatten(2), dim=-1)
        return weigh_bands(torch.einsum("nbv,kbv->nbk", trials, templates))


class Tdca(Fitted):
    """Liu et al. (2021): discriminant filters on delayed copies and their projection on sines."""

    filters: Tensor  # (bands, components, delays * channels)
    templates: Tensor  # (classes, bands, components, times), filtered

    def __init__(
        self,
        frequencies: Sequence[float],
        sfreq: float,
        harmonics: int,
        delays: int = 5,
        avoid_mains: bool = False,
    ) -> None:
        super().__init__()
        self.cca = CCA(frequencies, sfreq, harmonics, avoid_mains)
        self.delays = delays
        self.n_classes = len(frequencies)
        self.declare("filters", "templates")

    def measure(self, bands: Tensor) -> Tensor:
        """Map `(batch, bands, channels, times)` to `(batch, bands, delays * channels, times)`.

        Delays reach ahead, into zeros past the window's end.
        """
        padded = pad(bands - bands.mean(-1, keepdim=True), (0, self.delays - 1))
        return padded.unfold(-1, bands.shape[-1], 1).transpose(2, 3).flatten(2, 3)

    def fit(self, x: Tensor, labels: Tensor) -> Self:
        """Learn from `(trials, bands, delays * channels, times)` and labels `(trials,)`."""
        sines = self._sines(x)
        counts = one_hot(labels, self.n_classes).sum(0)
        means = _class_means(x, labels, self.n_classes)
        projected = x @ sines[labels, None]
        mean_projected = means @ sines[:, None]
        total = (x @ x.mT + projected @ projected.mT).double().sum(0)
        mean_scatters = (means @ means.mT + mean_projected @ mean_projected.mT).double()
        within = total - torch.einsum("k,kbcd->bcd", counts.double(), mean_scatters)
        augmented = torch.cat([means, mean_projected @ sines[:, None].mT], dim=-1)[counts > 0]
        apart = augmented - augmented.mean(0)
        components = min(x.shape[2], self.n_classes + 3)
        self.filters = _strongest((apart @ apart.mT).sum(0), within, components).to(x.dtype)
        self.templates = self.filters @ means
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Map `(batch, bands, delays * channels, times)` to scores, `(batch, classes)`.

        They are cosines with the templates, in the space of a signal and its projection side by
        side.
        """
        self.require_fit(self.filters)
        sines = self._sines(x)
        trials = self.filters @ x
        templates = compactly(self.templates[..., : x.shape[-1]], x)
        projected = torch.einsum("nbct,kth->nkbch", trials, sines).flatten(3)
        projected_templates = (templates @ sines[:, None]).flatten(2)
        trials, templates = trials.flatten(2), templates.flatten(2)
        products = torch.einsum("nbv,kbv->nkb", trials, templates)
        products = products + (projected * projected_templates).sum(-1)
        energy = trials.square().sum(-1)[:, None] + projected.square().sum(-1)
        energy = energy * (templates.square().sum(-1) + projected_templates.square().sum(-1))
        return weigh_bands((products / energy.sqrt().clamp(min=1e-30)).mT)

    def _sines(self, x: Tensor) -> Tensor:
        """Give each class's orthonormal references, `(classes, times, 2 * harmonics)`."""
        return self.cca.basis_for(x).mT.to(x.dtype)


def _class_means(x: Tensor, labels: Tensor, n_classes: int) -> Tensor:
    """Average `(trials, ...)` within each class, which gives `(classes, ...)`."""
    members = one_hot(labels, n_classes).T.to(x.dtype)
    return (members / members.sum(1, keepdim=True).clamp(min=1) @ x.flatten(1)).unflatten(
        1, x.shape[1:]
    )


def _strongest(signal: Tensor, noise: Tensor, count: int) -> Tensor:
    """Find the rows `(..., count, n)` that maximise the ratio of two scatters, `(..., n, n)`.

    They lie within the span of `noise`.
    """
    variances, axes = torch.linalg.eigh(noise.double())
    spanned = variances > 1e-6 * variances[..., -1:]
    whitener = axes * torch.where(spanned, variances.rsqrt(), 0)[..., None, :]
    rotation = torch.linalg.eigh(whitener.mT @ signal.double() @ whitener).eigenvectors
    return (whitener @ rotation[..., -count:]).mT
