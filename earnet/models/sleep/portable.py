"""A sleep stager for any one channel, gain and length of recording.

It is a logistic regression on `SleepShapes` and their moving means, followed by a hidden Markov
model. The spectrum's shape depends on the electrode, so the longer a recording is, the more it is
judged against its own mean. That mean also depends on the stages that the recording holds, which
its mean events, such as spindles, tell. Training on stretches of many lengths, of which many lack
some stages, teaches how far to trust each.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, Self

import numpy as np
import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor

from earnet.accelerated.tracing import is_traced
from earnet.features.sleep_shapes import EDGES, EVENTS, MIDDLE, N_BANDS, N_FEATURES, SHAPE
from earnet.io.labels.stages import STAGES, TRANSITIONS
from earnet.models.classical.calibration import Temperature
from earnet.signal.sections import filter_chunk
from earnet.support.stagers import WAKE
from earnet.support.tensors import Fitted

HALF_TRUST = 50  # epochs, at which a recording's own mean counts half
DECAYS = (0.5, 0.9)  # of the moving means, from epoch to epoch
N_AVERAGED = N_FEATURES + 2 * N_BANDS  # the inputs that have moving means
SHAPE_UNIT, LEVEL_UNIT, FARTHEST = 0.7, 0.5, 3.0  # in log power; in SDs
EVIDENCE = 0.5  # the power of an epoch's probabilities in the chain, since its context overlaps
LENGTHS = (10**6, 60, 400, 30, 10**6, 120, 15)  # of the training stretches, in epochs
# The stages that a training stretch keeps: all, or those of a nap, a sleepless night and so on.
SLEEP, DEEP = STAGES[1:], ("N2", "N3")
HELD = (
    STAGES,
    DEEP,
    STAGES,
    SLEEP,
    ("W", "N1"),
    STAGES,
    ("N2",),
    ("N2", "REM"),
    STAGES,
    DEEP,
    STAGES[:3],
)
# The pull of the weights to their start, against the mean loss. From zero it must be firm, or they
# would learn the few training devices.
FIRST_PULL, TUNING_PULL = 1 / 125, 1 / 800
FIRST_ROWS, TUNING_ROWS = 250_000, 60_000
JITTER = 0.2
TUNING_COLOURING = 0.4  # a user's nights share their electrodes with those to come
WAKE_RATIO = 7  # epochs of a user's night for each one of wake that tuning adds
Night = tuple[Tensor, Tensor]  # one channel's features `(epochs, features)`, and stages; -1: none


class PortableStager(Fitted):
    """Map `(epochs, channels, features)`, NaN where dead, to each stage's probability.

    Each channel is read on its own, and their evidence is averaged. If `causal`, only the epochs
    so far count, and a `memory` carries them from one call to the next.
    """

    centre: Tensor
    spread: Tensor
    weight: Tensor  # (inputs + 1, stages)

    def __init__(self, causal: bool) -> None:
        super().__init__()
        self.causal = causal
        self.temperature = Temperature()
        self.declare("centre", "spread", "weight")

    def fit(self, nights: Sequence[Night], colouring: float, seed: int) -> Self:
        """Learn from nights, each one channel's `(epochs, features)` and its stages `(epochs,)`.

        A fitted stager is tuned: it keeps its scales, and is drawn to its weights.

        Args:
            colouring: the size of the random filters that each stretch is seen through.
        """
        rng = np.random.default_rng(seed % 2**64)
        device = nights[0][0].device
        if not self.weight.numel():
            features = torch.cat([x[x[:, 0].isfinite()] for x, _ in nights]).double()
            self.centre, self.spread = features.mean(0), features.std(0)
            self.spread[SHAPE], self.spread[-1] = SHAPE_UNIT, LEVEL_UNIT
        rows, labels = [], []
        for part, stages in _stretches(nights, TUNING_ROWS if self.weight.numel() else FIRST_ROWS):
            known = (stages >= 0) & part[:, 0].isfinite()
            varied = part + self._variation(rng, colouring)
            rows.append(self._inputs(varied[:, None], {})[known, 0].float())
            labels.append(stages[known])
        start = self.weight.cpu().numpy() if self.weight.numel() else None
        weight = _logistic(torch.cat(rows).cpu().numpy(), torch.cat(labels).cpu().numpy(), start)
        self.weight = torch.as_tensor(weight, device=device)
        return self

    def tune(self, features: Tensor, stages: Tensor, nights: Tensor, seed: int) -> Self:
        """Learn further from each channel of a user's `(epochs, channels, features)`.

        `stages`, with -1 for none, and the numbers of the `nights` are `(epochs,)`.
        """
        masks = (nights == night for night in nights.unique())
        channels = [(x, stages[mask]) for mask in masks for x in features[mask].unbind(1)]
        rng = np.random.default_rng(seed % 2**64)
        return self.fit([*_with_wake(channels, rng)], TUNING_COLOURING, seed)

    def forward(self, features: Tensor, memory: dict[str, Any] | None = None) -> Tensor:
        """Map `(epochs, channels, features)` to probabilities, `(epochs, stages)`."""
        memory = {} if memory is None else memory
        evidence = (EVIDENCE * self.logits(features, memory)).softmax(1)
        posteriors = _chain(
            evidence if is_traced(evidence) else evidence.cpu().numpy(), self.causal, memory
        )
        if isinstance(memory["expected"], np.ndarray):
            memory["expected"] = torch.from_numpy(memory["expected"])
        return self.temperature(torch.as_tensor(posteriors, device=features.device).log())

    def logits(self, features: Tensor, memory: dict[str, Any]) -> Tensor:
        """Map `(epochs, channels, features)` to `(epochs, stages)`, before the Markov model."""
        self.require_fit(self.weight)
        return self._weighed(self._inputs(features, memory), features)

    def logits_with_awakenings(self, features: Tensor) -> Tensor:
        """Do as `logits` on a whole recording, but keep its neighbours from hiding an awakening.

        Wake trails the best other stage by no more than it would if the epoch stood alone.
        """
        inputs = self._inputs(features, {})
        own_rows = inputs[..., len(DECAYS) * N_AVERAGED :]
        as_alone = torch.cat([*[own_rows[..., :N_AVERAGED]] * len(DECAYS), own_rows], dim=-1)
        logits, alone = self._weighed(inputs, features), self._weighed(as_alone, features)
        lag = (alone[:, 1:].amax(1) - alone[:, 0]).clamp(min=0)
        logits[:, 0] = logits[:, 0].maximum(logits[:, 1:].amax(1) - lag)
        return logits

    def _weighed(self, inputs: Tensor, features: Tensor) -> Tensor:
        """Map `(epochs, channels, inputs)` to the mean logits of the live channels."""
        logits = (inputs @ self.weight).where(features[..., :1].isfinite(), torch.nan)
        return logits.nanmean(1).nan_to_num()

    def _inputs(self, features: Tensor, memory: dict[str, Any]) -> Tensor:
        """Map `(epochs, channels, features)` to what `weight` multiplies, on the last axis."""
        alive = features[..., :1].isfinite().double()
        z = ((features - self.centre) / self.spread).nan_to_num()
        z[..., EVENTS] = z[..., EVENTS].clamp(-FARTHEST, FARTHEST)
        totals = torch.cat([z, alive], dim=-1)
        totals = totals.cumsum(0) + memory.get("totals", 0) if self.causal else totals.sum(0, True)
        memory["totals"] = totals[-1]
        count = totals[..., -1:]
        mean = totals[..., :-1] / count.clamp(min=1)
        trust = count / (count + HALF_TRUST)
        shape = z[..., SHAPE]
        centred = z - mean
        columns = trust * shape, (1 - trust) * shape, trust * centred[..., SHAPE], centred[..., -1:]
        rows = torch.cat([*columns, z[..., EVENTS], alive], -1) * alive
        means, memory["means"] = _moving_means(rows, memory.get("means"))
        if not self.causal:
            means = (means + _moving_means(rows.flip(0), None)[0].flip(0)) / 2
        return torch.cat([means, rows, trust * mean[..., EVENTS] * alive], dim=-1)

    def _variation(self, rng: np.random.Generator, colouring: float) -> Tensor:
        """Draw a change of the features, `(features,)`, as for another electrode and person.

        It tilts and ripples the spectrum, and alters the events.
        """
        octaves = np.log(np.sqrt(np.multiply(EDGES[1:], EDGES[:-1])) / 5)
        ripples = np.cos(np.outer([1.5, 3], octaves) + rng.uniform(0, 2 * np.pi, (2, 1)))
        gains = rng.normal(0, [0.5, 0.7, 0.6]) @ np.vstack([octaves, ripples])
        gains = gains + rng.normal(0, 0.4, len(gains))
        change = np.zeros(N_FEATURES)
        change[SHAPE] = (gains - gains[MIDDLE].mean()) / SHAPE_UNIT
        change[EVENTS] = rng.normal(0, JITTER, len(change[EVENTS]))
        return colouring * self.spread * self.spread.new_tensor(change)


def _with_wake(nights: Sequence[Night], rng: np.random.Generator) -> Iterator[Night]:
    """Yield each night, and then some random epochs that are like those of hours of wake.

    Tuning on nights alone would make a stager forget what such wake looks like.
    """
    with np.load(WAKE) as wake:
        mean, covariance = wake["mean"], wake["covariance"]
    for x, stages in nights:
        drawn = rng.multivariate_normal(mean, covariance, len(x) // WAKE_RATIO + 1)
        yield from [(x, stages), (x.new_tensor(drawn), stages.new_zeros(len(drawn)))]


def _stretches(nights: Sequence[Night], most_rows: int) -> Iterator[Night]:
    """The nights a few times over, each time cut to one length, and perhaps without some stages."""
    rounds = int(np.clip(most_rows // sum(len(y) for _, y in nights), 1, len(LENGTHS)))
    for (x, y), length, stages in zip(
        [night for night in nights for _ in range(rounds)], cycle(LENGTHS), cycle(HELD)
    ):
        held = [-1, *map(STAGES.index, stages)]
        kept = torch.isin(y, y.new_tensor(held))
        x, y = (x[kept], y[kept]) if (y[kept] >= 0).any() else (x, y)
        yield from zip(x.split(length), y.split(length), strict=True)


def _moving_means(rows: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
    """Average `(epochs, channels, columns)` over the epochs so far, for each decay.

    The last column is each row's weight. It returns the means,
    `(epochs, channels, decays * (columns - 1))`, and the filter's state.
    """
    sections = rows.new_tensor([[[1, 0, 0, 1, -decay, 0]] for decay in DECAYS])
    sums, state = filter_chunk(rows.permute(1, 2, 0)[:, None].contiguous(), sections, state)
    means = sums[:, :, :-1] / sums[:, :, -1:].clamp(min=1e-12)
    return means.flatten(1, 2).permute(2, 0, 1), state


def _chain(evidence: Any, causal: bool, memory: dict[str, Any]) -> Any:
    """Map evidence to posteriors, both `(epochs, stages)`, by the forward-backward algorithm.

    If `causal`, only its first half runs. No transition is impossible.
    """
    moves = (TRANSITIONS + 0.002) / (TRANSITIONS + 0.002).sum(1, keepdims=True)
    expected = memory.get("expected", torch.zeros(len(STAGES), device="cpu"))
    rows = []
    expected = expected if is_traced(expected) else expected.numpy()
    expected = expected + (expected.sum() == 0)  # at the start, all stages are alike
    for likelihoods in evidence:
        rows.append(expected * likelihoods / (expected * likelihoods).sum())
        memory["expected"] = expected = rows[-1] @ moves
    posteriors = np.stack(rows)
    later = np.ones(len(STAGES))
    for epoch in [] if causal else range(len(evidence) - 1, 0, -1):
        later = moves @ (later * evidence[epoch])
        later /= later.sum()
        posteriors[epoch - 1] *= later
    return posteriors / posteriors.sum(1, keepdims=True)


def _logistic(x: np.ndarray, labels: np.ndarray, start: np.ndarray | None) -> np.ndarray:
    """Fit weights `(inputs, stages)` to `(rows, inputs)` and labels `(rows,)`.

    Rare stages weigh more, by the square root of their rarity.
    """
    pull = FIRST_PULL if start is None else TUNING_PULL
    start = np.zeros((x.shape[1], len(STAGES))) if start is None else start
    shares = np.bincount(labels)[labels, None] ** -0.5
    shares = shares / shares.sum()
    targets = np.eye(len(STAGES))[labels]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the loss and gradient of a change to the weights, `(inputs * stages,)`."""
        change = flat.reshape(start.shape)
        logs = scipy.special.log_softmax(x @ (start + change).astype(x.dtype), axis=1)
        gradient = x.T @ (shares * (np.exp(logs) - targets)).astype(x.dtype) + pull * change
        return pull * flat @ flat / 2 - (shares * targets * logs).sum(), gradient.ravel()

    best = scipy.optimize.minimize(
        loss, np.zeros(start.size), jac=True, method="L-BFGS-B", tol=1e-6
    )
    return start + best.x.reshape(start.shape)
