"""Common spatial patterns, batched over bands."""

from typing import Self

import torch
from torch import Tensor

from earnet.support.errors import EarnetError, positive, whole_number
from earnet.support.precision import in_full_precision
from earnet.support.tensors import Fitted

RANK_TOLERANCE = 1e-6  # of the greatest variance; covariances may have been summed in float32
LEAST_VARIANCE = 1e-12


class CSP(Fitted):
    """Common spatial patterns: the mixtures of channels whose variance differs most by class.

    Once fitted, it maps covariances `(n, ..., channels, channels)` to log variances `(n, ...,
    filters)`. Filters come in pairs, the strongest first: the most and the least variance for a
    class against the rest. Two classes have one such contrast, and more have one each. Flat,
    duplicated or average-referenced channels lower the rank, and filters beyond the rank are zero.

    Args:
        pairs: of filters, for each contrast.
        shrinkage: the share of each class's covariance that is replaced by a sphere.

    Examples:
        >>> x = torch.randn(20, 6, 250)
        >>> CSP(pairs=2).fit(x @ x.mT, torch.arange(20) % 2)(x @ x.mT).shape
        torch.Size([20, 4])
    """

    filters: Tensor  # (..., pairs * contrasts * 2, channels)
    patterns: Tensor  # likewise: how each filter's source shows in the channels

    def __init__(self, pairs: int = 2, shrinkage: float = 0.01) -> None:
        super().__init__()
        self.pairs = whole_number("pairs", pairs, minimum=1)
        self.shrinkage = positive("shrinkage", shrinkage, or_zero=True, at_most=1)
        self.declare("filters", "patterns")

    @in_full_precision
    def fit(self, covariances: Tensor, labels: Tensor) -> Self:
        """Find the `filters` and their `patterns`.

        Args:
            covariances: `(n, ..., channels, channels)`. Any middle axes, such as bands, are fitted
                apart.
            labels: class indices, `(n,)`.
        """
        members = (labels.unique()[:, None] == labels).to(covariances.dtype)
        if len(members) < 2 or covariances.shape[-1] != covariances.shape[-2]:
            raise EarnetError("CSP needs square covariances of trials from two classes or more.")
        sums = torch.einsum("kn,n...->...k", members / members.sum(1, keepdim=True), covariances)
        means = sums.movedim(-1, -3).double()  # (..., classes, channels, channels)
        pooled = means.mean(-3, keepdim=True)
        variances, axes = torch.linalg.eigh(pooled)
        spanned = variances > RANK_TOLERANCE * variances[..., -1:]
        rank = spanned.sum(-1, keepdim=True)

        # In the pooled axes, where the shrunk mean of the classes is diagonal.
        by_class = axes.mT @ means[..., : 1 if len(members) == 2 else None, :, :] @ axes
        by_class = (1 - self.shrinkage) * by_class + torch.diag_embed(
            self._sphere(by_class.diagonal(dim1=-2, dim2=-1), rank).expand(by_class.shape[:-1])
        )
        variances = (1 - self.shrinkage) * variances + self._sphere(variances, rank)
        whitening = torch.where(spanned, variances.rsqrt(), 0)[..., None]
        # Directions outside the span get the ratio -1, which sorts them before all others.
        whitened = whitening * by_class * whitening.mT - torch.diag_embed((~spanned).double())
        rotation = torch.linalg.eigh(whitened).eigenvectors
        self.filters = self._pair_up((axes @ (whitening * rotation)).mT, rank)
        self.patterns = self.filters @ pooled[..., 0, :, :]
        return self

    @in_full_precision
    def forward(self, covariances: Tensor) -> Tensor:
        """Map `(n, ..., channels, channels)` to log variances, `(n, ..., filters)`."""
        self.require_fit(self.filters)
        if covariances.shape[-2:] != (count := self.filters.shape[-1], count):
            raise EarnetError(
                f"Give covariances of {count} channels, not {tuple(covariances.shape)}."
            )
        projected = torch.einsum("n...cd,...fd->n...fc", covariances.double(), self.filters)
        return (projected * self.filters).sum(-1).clamp(min=LEAST_VARIANCE).log()

    def _sphere(self, variances: Tensor, rank: Tensor) -> Tensor:
        return self.shrinkage * variances.sum(-1, keepdim=True) / rank.clamp(min=1)

    def _pair_up(self, ascending: Tensor, rank: Tensor) -> Tensor:
        """Pair the outermost filters of `(..., contrasts, filters, channels)`, which ascend.

        The pairs are `(..., pairs * contrasts * 2, channels)`.
        """
        n_channels = ascending.shape[-1]
        depth = torch.arange(min(self.pairs, -(-n_channels // 2)), device=ascending.device)
        low = n_channels - rank + depth
        high = (n_channels - 1 - depth).expand_as(low)
        sides = [
            ascending.take_along_dim(index.clamp(max=n_channels - 1)[..., None], -2)
            * valid[..., None]
            for index, valid in ((high, high >= low), (low, high > low))
        ]
        return torch.stack(sides, dim=-2).transpose(-4, -3).flatten(-4, -2)
