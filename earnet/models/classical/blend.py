"""Blend decoders by their cross-validated scores."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor, nn

from earnet.support.tensors import Fitted

PRIOR = 5.0  # nats, on the squared distance of the members' shares from the first member alone
LEAST = 0.01  # of the first weight, so that some member always decides
SPREAD = 0.1  # the ridge of `least_squares_weights`, relative to each member's power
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

    def fit(
        self,
        scores: Tensor,
        labels: Tensor,
        biased: list[bool],
        prior: float = PRIOR,
        shares: Tensor | None = None,
    ) -> Self:
        """Fit held-out `scores`, `(batch, members, classes)`, to their `labels`, `(batch,)`.

        With the classes' `shares`, `(classes,)`, the scores are taken as evidence that adds to
        those odds. The first weight then stays above its own standard error. Were it 0, trials
        would be ranked by their folds' odds alone, which are lowest where a class is commonest in
        the test.
        """
        x, y = scores.double().cpu().numpy(), labels.cpu().numpy()
        others = (y[:, None] != np.arange(x.shape[2]))[:, None]
        offsets = (x * others).sum(0) / others.sum(0).clip(min=1) * np.array(biased)[:, None]
        x = x - offsets
        x = x - x.mean(2, keepdims=True)
        scales = np.abs(x).mean((0, 2)).clip(min=1e-12)
        odds = np.zeros(1)
        least = LEAST
        if shares is not None:
            odds = _log(shares).cpu().numpy()
            least = float(len(y) * shares[shares > 0].min()) ** -0.5
        weights = _conditional_logit(x / scales[:, None], y, prior, odds, least)
        self.shares = (weights / weights.sum()).tolist()
        self.offsets, self.weights = (
            torch.as_tensor(values, device=scores.device) for values in (offsets, weights / scales)
        )
        return self

    def forward(self, scores: Tensor, shares: Tensor | None = None) -> Tensor:
        """Map scores `(batch, members, classes)` to probabilities `(batch, classes)`.

        `shares`, `(classes,)`, are the classes' prior probabilities.
        """
        self.require_fit(self.weights)
        logits = self.weights @ (scores.double() - self.offsets)
        return (logits if shares is None else logits + _log(shares)).softmax(-1)


class Blends(nn.ModuleDict):
    """Hold a `Blend` for each of `methods`: of all `members` for `auto`, and else of one alone.

    Scores are given by member, each as `(batch, classes)`.
    """

    def __init__(self, members: Sequence[str], methods: Sequence[str]) -> None:
        super().__init__({method: Blend() for method in methods})
        self.members = members

    def members_of(self, method: str) -> Sequence[str]:
        """Return the names of the members whose scores a method needs."""
        return self.members if method == "auto" else [method]

    def fit(
        self,
        scores: Mapping[str, Tensor],
        labels: Tensor,
        biased: Collection[str] = (),
        prior: float = PRIOR,
        shares: Tensor | None = None,
    ) -> None:
        """Fit every blend on held-out scores. Only `auto` takes offsets off `biased` members.

        Each member's scores are `(batch, classes)`, `labels` is `(batch,)` and `shares` is
        `(classes,)`.
        """
        blend: Any
        for method, blend in self.items():
            offsets = [method == "auto" and name in biased for name in self.members_of(method)]
            blend.fit(self._stacked(scores, method), labels, offsets, prior, shares)

    def forward(
        self, scores: Mapping[str, Tensor], method: str, shares: Tensor | None = None
    ) -> Tensor:
        """Return one method's probabilities, `(batch, classes)`."""
        return self[method](self._stacked(scores, method), shares)

    def _stacked(self, scores: Mapping[str, Tensor], method: str) -> Tensor:
        """Stack the scores that a method needs as `(batch, members, classes)`."""
        return torch.stack([scores[name] for name in self.members_of(method)], dim=1)


def least_squares_weights(estimates: Tensor, targets: Tensor) -> Tensor:
    """Return weights `(members,)` that are not negative and sum to 1; equal ones if none helps.

    They fit `estimates`, `(rows, members)`, to `targets`, `(rows,)`. Members' estimates are much
    alike, so a ridge spreads the weight among them.
    """
    x = estimates.double()
    gram, cross = (x.T @ x).cpu().numpy(), (x.T @ targets.double()).cpu().numpy()
    root = np.linalg.cholesky(gram + np.diag(SPREAD * gram.diagonal() + 1e-30))
    weights = scipy.optimize.nnls(root.T, np.linalg.solve(root, cross))[0]
    weights = weights if weights.any() else np.ones(len(weights))
    return x.new_tensor(weights / weights.sum())


def _log(shares: Tensor) -> Tensor:
    return shares.clamp(min=1e-30).log()


def _conditional_logit(
    x: np.ndarray, y: np.ndarray, prior: float, odds: np.ndarray, least: float
) -> np.ndarray:
    """Return the weights `(members,)` that fit `(batch, members, classes)` to labels `(batch,)`."""
    targets = np.eye(x.shape[2])[y]
    first = np.eye(x.shape[1])[0]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the penalised loss of weights `(members,)`, and its gradient in that shape."""
        logs = scipy.special.log_softmax(np.einsum("m,nmk->nk", weights, x) + odds, axis=1)
        shares = weights / weights.sum()
        away = shares - first
        value = PENALTY * weights @ weights + prior * away @ away - (logs * targets).sum()
        gradient = 2 * PENALTY * weights + 2 * prior * (away - away @ shares) / weights.sum()
        return value, gradient + np.einsum("nk,nmk->m", np.exp(logs) - targets, x)

    bounds = [(lowest, None) for lowest in least * first]
    return scipy.optimize.minimize(loss, first + 0.01, jac=True, method="L-BFGS-B", bounds=bounds).x
