"""Choose among decoders, or blend them, by their cross-validated scores."""

from typing import Self

import numpy as np
import scipy.optimize
import scipy.special
import torch
from torch import Tensor

from earnet.tensors import Fitted

ENTRY_FEE = 1.0  # nats of likelihood that a further member must add, as in Akaike's criterion
PENALTY = 0.05  # on squared weights of standardised scores; it keeps a perfect member finite


class Blend(Fitted):
    """Map scores `(batch, members, classes)` to probabilities, by conditional logistic regression.

    Members enter one at a time, with weights that are not negative. Scores that favour some
    classes, as CCA's do the low frequencies, first lose their mean over the other classes' trials.
    """

    offsets: Tensor  # (members, classes)
    weights: Tensor  # (members,)

    def __init__(self) -> None:
        super().__init__()
        self.declare("offsets", "weights")

    def fit(self, scores: Tensor, labels: Tensor, biased: list[bool]) -> Self:
        x, y = scores.double().cpu().numpy(), labels.cpu().numpy()
        others = (y[:, None] != np.arange(x.shape[2]))[:, None]
        offsets = (x * others).sum(0) / others.sum(0).clip(min=1) * np.array(biased)[:, None]
        x = x - offsets
        x = x - x.mean(2, keepdims=True)
        scales = np.abs(x).mean((0, 2)).clip(min=1e-12)
        x = x / scales[:, None]

        chosen: list[int] = []
        least, weights = np.inf, np.zeros(x.shape[1])
        while rest := [m for m in range(x.shape[1]) if m not in chosen]:
            fits = {m: _conditional_logit(x[:, [*chosen, m]], y) for m in rest}
            best = min(fits, key=lambda m: fits[m].fun)
            if fits[best].fun > least - ENTRY_FEE:
                break
            chosen, least = [*chosen, best], fits[best].fun
            weights[chosen] = fits[best].x
        self.offsets, self.weights = (
            torch.as_tensor(values, device=scores.device) for values in (offsets, weights / scales)
        )
        return self

    def forward(self, scores: Tensor) -> Tensor:
        self.require_fit(self.weights)
        return (self.weights @ (scores.double() - self.offsets)).softmax(-1)


def _conditional_logit(x: np.ndarray, y: np.ndarray) -> scipy.optimize.OptimizeResult:
    """The least weight is above zero, so that some member always decides."""
    targets = np.eye(x.shape[2])[y]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logs = scipy.special.log_softmax(np.einsum("m,nmk->nk", weights, x), axis=1)
        gradient = np.einsum("nk,nmk->m", np.exp(logs) - targets, x) + 2 * PENALTY * weights
        return PENALTY * weights @ weights - (logs * targets).sum(), gradient

    start, bounds = np.full(x.shape[1], 0.5), [(0.01, None)] * x.shape[1]
    return scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds)
