"""Blend decoders by their cross-validated scores."""

from typing import Self

import numpy as np
import scipy.optimize
import scipy.special
import torch
from torch import Tensor

from earnet.tensors import Fitted

PRIOR = 5.0  # nats, on the squared distance of the members' shares from the first member alone
PENALTY = 0.05  # on squared weights of standardised scores; it keeps a perfect member finite


class Blend(Fitted):
    """Map scores `(batch, members, classes)` to probabilities, by conditional logistic regression.

    Weights are not negative, and lean to the first member: among several, one always looks good
    on a few trials by luck. Scores that favour some classes, as CCA's do the low frequencies,
    first lose their mean over the other classes' trials.
    """

    offsets: Tensor  # (members, classes)
    weights: Tensor  # (members,)

    def __init__(self) -> None:
        super().__init__()
        self.declare("offsets", "weights")
        self.shares: list[float] = []  # of the standardised weight; for reports, and not saved

    def fit(self, scores: Tensor, labels: Tensor, biased: list[bool], prior: float = PRIOR) -> Self:
        x, y = scores.double().cpu().numpy(), labels.cpu().numpy()
        others = (y[:, None] != np.arange(x.shape[2]))[:, None]
        offsets = (x * others).sum(0) / others.sum(0).clip(min=1) * np.array(biased)[:, None]
        x = x - offsets
        x = x - x.mean(2, keepdims=True)
        scales = np.abs(x).mean((0, 2)).clip(min=1e-12)
        weights = _conditional_logit(x / scales[:, None], y, prior)
        self.shares = (weights / weights.sum()).tolist()
        self.offsets, self.weights = (
            torch.as_tensor(values, device=scores.device) for values in (offsets, weights / scales)
        )
        return self

    def forward(self, scores: Tensor) -> Tensor:
        self.require_fit(self.weights)
        return (self.weights @ (scores.double() - self.offsets)).softmax(-1)


def _conditional_logit(x: np.ndarray, y: np.ndarray, prior: float) -> np.ndarray:
    """The first weight stays above zero, so that some member always decides."""
    targets, first = np.eye(x.shape[2])[y], np.eye(x.shape[1])[0]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logs = scipy.special.log_softmax(np.einsum("m,nmk->nk", weights, x), axis=1)
        shares = weights / weights.sum()
        away = shares - first
        value = PENALTY * weights @ weights + prior * away @ away - (logs * targets).sum()
        gradient = 2 * PENALTY * weights + 2 * prior * (away - away @ shares) / weights.sum()
        return value, gradient + np.einsum("nk,nmk->m", np.exp(logs) - targets, x)

    bounds = [(least, None) for least in 0.01 * first]
    return scipy.optimize.minimize(loss, first + 0.01, jac=True, method="L-BFGS-B", bounds=bounds).x
