"""An offset on each class's score: what labels can teach a decoder that has no `learn`."""

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
from torch import Tensor

from earnet.decoders.contract import Contract
from earnet.support.tensors import constant

PENALTY = 0.5  # on the squared offsets, in units of the scores' own size
LEAST_PROBABILITY = 1e-6


def with_offsets(decoder: Contract, scores: Tensor) -> Tensor:
    """Add the decoder's offsets to scores `(windows, classes)`, or to their logarithms."""
    if not decoder.spec.offsets:
        return scores
    offsets = np.array(decoder.spec.offsets)
    if not decoder.gives_probabilities:
        return scores + constant(offsets, scores.device)
    weighted = scores * constant(np.exp(offsets), scores.device)
    return weighted / weighted.sum(1, keepdim=True)


def fitted_offsets(decoder: Contract, scores: np.ndarray, labels: np.ndarray) -> list[float]:
    """Give offsets that make `scores`, `(windows, classes)`, fit `labels`, `(windows,)`.

    Every class must occur. The offsets come from a logistic regression with one slope.
    Its penalty keeps them small where the windows are few. Sleep stages weigh as often as they
    occur, and other classes weigh the same.
    """
    x = np.log(scores.clip(min=LEAST_PROBABILITY)) if decoder.gives_probabilities else scores
    counts = np.bincount(labels)
    x = x - x.mean(1, keepdims=True)
    size = np.sqrt(np.square(x).mean()) + 1e-12
    weights = 1.0 if decoder.spec.has_stages else counts.min() / counts[labels]

    def loss(values: np.ndarray) -> float:
        logs = scipy.special.log_softmax(values[0] * (x / size + values[1:]), axis=1)
        misfit = -(weights * logs[np.arange(len(x)), labels]).sum()
        return float(misfit + PENALTY * np.square(values[1:]).sum())

    bounds = [(1, 10)] + [(None, None)] * len(counts)
    best = scipy.optimize.minimize(loss, np.eye(len(bounds))[0], bounds=bounds).x
    return (np.array(decoder.spec.offsets or 0) + size * best[1:]).tolist()
