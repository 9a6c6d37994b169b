"""Linear discriminant analysis, with three ways to make the most of few trials."""

from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from earnet.support.tensors import Fitted

# In samples: over which a response's power is smoothed, and over which its values are alike.
POWER_REACH, VALUE_REACH = 2.0, 1.0
LEAST_SHRINKAGE = 1e-6


class ClassMoments(NamedTuple):
    """What a discriminant needs of trials `(trials, channels, times)`, which it flattens."""

    centre: Tensor  # the mean of the classes' means
    means: Tensor  # (classes, features), about the centre; 0 for a class with no trial
    counts: Tensor
    noise: Tensor  # the covariance within classes, shrunk
    n_times: int

    @classmethod
    def of(cls, trials: Tensor, labels: Tensor, n_classes: int) -> Self:
        """Summarise `(trials, channels, times)` or `(trials, features)` by labels `(trials,)`."""
        centre, means, counts, residuals = _about_the_means(trials, labels, n_classes)
        return cls(centre, means, counts, ledoit_wolf(residuals), trials.shape[-1])

    def block_toeplitz(self) -> Self:
        """Noise is stationary: two samples covary by their distance, and not by their place.

        That leaves far fewer values to estimate (Sosulski and Tangermann 2022). Dividing each sum
        by the whole length tapers the long distances, and keeps the matrix positive definite.
        """
        n_times, n_chans = self.n_times, len(self.noise) // self.n_times
        times = torch.arange(n_times, device=self.noise.device)
        distances = times[:, None] - times + n_times - 1
        blocks = self.noise.reshape(n_chans, n_times, n_chans, n_times).permute(1, 3, 0, 2)
        # Each row moves to its place among the distances. On CUDA, index_add would not repeat.
        sheared = blocks.new_zeros(n_times, 2 * n_times - 1, n_chans, n_chans)
        sheared[times[:, None], distances] = blocks
        blocks = sheared.sum(0)[distances] / n_times
        noise = blocks.permute(2, 0, 3, 1)
        return self._replace(noise=noise.reshape(self.noise.shape))

    def denoised_means(self) -> Tensor:
        """Return the posterior means of the classes, `(classes, features)`.

        The prior is that a response is smooth, and lies where the averages show one.
        """
        n_chans = len(self.noise) // self.n_times
        present = (self.counts > 0).double()
        times = torch.arange(self.n_times, device=self.noise.device, dtype=torch.float64)
        smoother, alike = (
            (-0.5 * ((times[:, None] - times) / reach).square()).exp()
            for reach in (POWER_REACH, VALUE_REACH)
        )
        power = self.means.square().sum(0).reshape(n_chans, -1) / present.sum()
        size = (power @ (smoother / smoother.sum(0))).sqrt().flatten()
        prior = size[:, None] * torch.block_diag(*[alike] * n_chans) * size
        # The mean error variance of a class's mean about the centre, as a share of the noise.
        share = (
            (present / self.counts.clamp(min=1)).sum() * (present.sum() - 1) / present.sum() ** 2
        )
        return (prior @ _solved(prior + share * self.noise, self.means.T)).T


class Discriminant(Fitted):
    """Map `(trials, ...)` to each class's log likelihood, up to a constant for each trial."""

    weight: Tensor  # (features, classes)
    bias: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("weight", "bias")

    def fit(self, moments: ClassMoments, means: Tensor | None = None) -> Self:
        """Solve the weights. `means`, `(classes, features)`, replaces the plain means in them."""
        weight = _solved(moments.noise, (moments.means if means is None else means).T)
        return self._hold(weight, moments.centre, moments.means)

    def fit_rows(self, rows: Tensor, labels: Tensor, n_classes: int) -> Self:
        """Fit `(trials, features)` to labels `(trials,)`.

        With more features than trials, Woodbury's identity avoids the features' covariance.
        """
        if rows.shape[1] <= len(rows):
            return self.fit(ClassMoments.of(rows, labels, n_classes))
        centre, means, _, residuals = _about_the_means(rows, labels, n_classes)
        gram = residuals @ residuals.T / len(rows)
        shrunk, kept, ridge = _shrunk(gram, residuals)
        dual = _solved(shrunk, residuals @ means.T) * kept / len(rows)
        return self._hold((means.T - residuals.T @ dual) / ridge, centre, means)

    def _hold(self, weight: Tensor, centre: Tensor, means: Tensor) -> Self:
        self.weight = weight
        self.bias = -((centre + means / 2) * weight.T).sum(1)
        return self

    def forward(self, trials: Tensor) -> Tensor:
        """Map `(trials, ...)` to log likelihoods `(trials, classes)`."""
        self.require_fit(self.weight)
        return trials.flatten(1).double() @ self.weight + self.bias


def ledoit_wolf(centred: Tensor) -> Tensor:
    """Return the covariance `(features, features)` of centred rows `(rows, features)`.

    It is shrunk towards its mean variance by Ledoit and Wolf's rule.
    """
    return _shrunk(centred.T @ centred / len(centred), centred)[0]


def _shrunk(products: Tensor, centred: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Give `kept * products + ridge * I` by Ledoit and Wolf's rule, and those two numbers.

    `products` is the covariance of `centred`, `(rows, features)`, or its Gram matrix divided by the
    number of rows. The rule needs only their eigenvalues, which are the same.
    """
    n_rows, n_features = centred.shape
    level = products.trace() / n_features
    total = products.square().sum()
    error = (centred.square().sum(1).square().mean() - total) / n_rows
    distance = (total - n_features * level**2).clamp(min=1e-300)
    share = (error / distance).clamp(LEAST_SHRINKAGE, 1)
    ridge = share * level + 1e-12
    shrunk = (1 - share) * products
    shrunk.diagonal().add_(ridge)
    return shrunk, 1 - share, ridge


def _about_the_means(
    trials: Tensor, labels: Tensor, n_classes: int
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Give the centre, means and counts of `ClassMoments`, and residuals `(trials, features)`."""
    x = trials.flatten(1).double()
    members = nn.functional.one_hot(labels, n_classes).double()
    counts = members.sum(0)
    means = members.T @ x / counts.clamp(min=1)[:, None]
    centre = means.sum(0) / (counts > 0).sum()
    return centre, (means - centre) * (counts > 0)[:, None], counts, x - means[labels]


def _solved(matrix: Tensor, targets: Tensor) -> Tensor:
    """Solve a positive definite `(features, features)` for targets `(features, classes)`."""
    return torch.cholesky_solve(targets, torch.linalg.cholesky(matrix))
