"""xDAWN covariances in the tangent space (Rivet et al. 2009; Barachant and Congedo 2014)."""

from typing import Self

import torch
from torch import Tensor, nn

from earnet.models.spatial.tangent import mean_and_vectors, shrunk, tangent_vectors
from earnet.support.errors import positive, whole_number
from earnet.support.tensors import Fitted

RANK_FLOOR = 1e-9  # of the greatest variance, under which a direction holds no signal


class XdawnTangent(Fitted):
    """Map trials `(trials, channels, times)` to features that tell how like each class they are.

    Spatial filters bring out each class's average. A filtered trial is stacked under the filtered
    averages, and the stack's covariance gives a tangent vector.

    Args:
        filters: for each class.
        shrinkage: of each covariance, towards its mean variance.
        tolerance: of the Riemannian mean.
    """

    filters: Tensor  # (sources, channels)
    templates: Tensor  # (classes * filters, times)
    reference: Tensor  # (1, rows, rows)

    def __init__(self, filters: int = 2, shrinkage: float = 0.01, tolerance: float = 1e-2) -> None:
        super().__init__()
        self.n_filters = whole_number("filters", filters, minimum=1)
        self.tolerance = tolerance
        self.shrinkage = positive("shrinkage", shrinkage, or_zero=True, at_most=1)
        self.declare("filters", "templates", "reference")

    def fit(self, trials: Tensor, labels: Tensor) -> Self:
        """Fit trials `(trials, channels, times)` with their labels, `(trials,)`."""
        self.fit_transform(trials, labels)
        return self

    def fit_transform(self, trials: Tensor, labels: Tensor) -> Tensor:
        """Fit as `fit` does, and return the trials' tangent vectors, `(trials, features)`."""
        x = trials.double()
        members = nn.functional.one_hot(labels.unique(return_inverse=True)[1])
        averages = (members / members.sum(0).double()).T @ x.flatten(1)
        averages = averages.unflatten(1, x.shape[1:])
        level = members.sum(0).double() @ averages.mean(2) / len(x)
        values, axes = torch.linalg.eigh((x @ x.mT).mean(0) / x.shape[2] - level[:, None] * level)
        kept = values >= RANK_FLOOR * values[-1]
        whitener = (axes[:, kept] * values[kept].clamp(min=1e-300).rsqrt()).T
        white = whitener @ _centred(averages)
        filters = torch.linalg.eigh(white @ white.mT)[1].flip(-1)[..., : self.n_filters].mT
        # The average of a single trial is that trial, which no checkpoint may hold.
        templates = (filters @ white * (members.sum(0) > 1)[:, None, None]).flatten(0, 1)
        self.templates = templates / templates.std(1, keepdim=True).clamp(min=1e-9)
        # More filters than channels would only repeat one another.
        are_few = len(templates) < len(whitener)
        self.filters = filters.flatten(0, 1) @ whitener if are_few else whitener
        self.reference, vectors = mean_and_vectors(self._covariances(x), self.tolerance)
        return vectors[:, 0]

    def forward(self, trials: Tensor) -> Tensor:
        """Map `(trials, channels, times)` to tangent vectors `(trials, features)`."""
        self.require_fit(self.reference)
        return tangent_vectors(self._covariances(trials.double()), self.reference)[:, 0]

    def _covariances(self, trials: Tensor) -> Tensor:
        """Return the covariance of each trial's stack, `(trials, 1, rows, rows)`.

        It is built by blocks, since that of the templates is the same for every trial.
        """
        sources = _centred(self.filters @ trials)
        templates = self.templates
        across = sources @ templates.T
        upper = torch.cat([(templates @ templates.T).expand(len(trials), -1, -1), across.mT], 2)
        whole = torch.cat([upper, torch.cat([across, sources @ sources.mT], 2)], 1)
        return shrunk(whole / trials.shape[2], self.shrinkage)[:, None]


def _centred(signal: Tensor) -> Tensor:
    return signal - signal.mean(-1, keepdim=True)
