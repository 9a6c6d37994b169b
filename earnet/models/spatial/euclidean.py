"""Euclidean alignment (He and Wu 2020): give every person's signal the same mean covariance."""

import torch
from torch import Tensor

from earnet.models.spatial.tangent import of_eigenvalues, shrunk
from earnet.support.tensors import Fitted

SHRINKAGE = 0.01  # so that a dead channel or an average reference leaves an inverse
LOUDEST = 3.0  # times the median window's power, beyond which a window counts no more


class EuclideanAlignment(Fitted):
    """Mix the channels of `(batch, channels, times)` as one person needs. At first it mixes none.

    The common covariance is the training people's typical one, and not the identity. So a network
    that learned from aligned people can still read a person who is not aligned.

    Attributes:
        people: set it before `fit`, to number each training window's person by `Batch.row`. A
            person's sessions may count as people of their own.
    """

    people: Tensor | None = None
    colouring: Tensor  # (channels, channels), the root of the common covariance
    mixing: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("colouring", "mixing")

    def fit(self, signal: Tensor, labels: Tensor, rows: Tensor) -> Tensor:
        """Give the training windows, `(windows, channels, times)`, with each person aligned.

        `labels` and `rows` are `(windows,)`. Nothing is aligned unless there are several people,
        each with several classes: aligning would erase a person's only class.
        """
        people, self.people = self.people, None
        if people is None:
            return signal
        people = people.to(rows.device)[rows]
        masks = [people == person for person in people.unique()]
        if len(masks) < 2 or any(len(labels[mask].unique()) < 2 for mask in masks):
            return signal
        whiteners = [_whitener(signal[mask]) for mask in masks]
        self.colouring = torch.stack(whiteners).mean(0).inverse()
        aligned = torch.empty_like(signal)
        for mask, whitener in zip(masks, whiteners, strict=True):
            aligned[mask] = (self.colouring @ whitener).to(signal.dtype) @ signal[mask]
        return aligned

    def align_to(self, signal: Tensor) -> None:
        """Take the mixing from a new person's windows, `(windows, channels, times)`."""
        if self.colouring.numel():
            self.mixing = (self.colouring @ _whitener(signal)).to(signal.dtype)

    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to the same shape."""
        return self.mixing @ signal if self.mixing.numel() else signal


def _whitener(signal: Tensor) -> Tensor:
    """Give the inverse root, `(channels, channels)`, of the windows' mean covariance."""
    covariances = (signal @ signal.mT).double() / signal.shape[-1]
    powers = covariances.diagonal(dim1=1, dim2=2).sum(1).clamp(min=1e-20)
    weights = (LOUDEST * powers.quantile(0.5) / powers).clamp(max=1)
    mean = (weights[:, None, None] * covariances).mean(0)
    return of_eigenvalues(shrunk(mean, SHRINKAGE), torch.rsqrt)
