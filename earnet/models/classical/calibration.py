"""Turn scores into probabilities that held-out decisions bear out."""

from typing import Self

import torch
from torch import Tensor

from earnet.support.tensors import Fitted


class Temperature(Fitted):
    """The softmax of scores times one factor. It never changes which class wins."""

    factor: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("factor", torch.ones((), dtype=torch.float64, device="cpu"))

    def fit(self, scores: Tensor, labels: Tensor) -> Self:
        """Choose the factor on held-out `scores`, `(cases, classes)`, and `labels`, `(cases,)`.

        Targets are softened as if one more case had gone wrong, so few cases claim little.
        """
        count, n_classes = scores.shape
        centred = scores.double() - scores.double().mean(1, keepdim=True)
        factors = torch.logspace(-2, 2, 81, dtype=torch.float64, device=scores.device)
        factors = factors / centred.abs().mean().clamp(min=1e-12)
        losses = [
            torch.nn.functional.cross_entropy(
                factor * centred, labels, label_smoothing=min(1, n_classes / (count + n_classes))
            )
            for factor in factors
        ]
        self.factor = factors[torch.stack(losses).argmin()]
        return self

    def forward(self, scores: Tensor) -> Tensor:
        """Turn scores `(..., classes)` into probabilities of the same shape."""
        return (self.factor * scores.double()).softmax(-1)
