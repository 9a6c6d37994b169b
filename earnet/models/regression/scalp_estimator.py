"""Estimate scalp channels from delay-embedded ear channels (Kwak & Lee 2020, Section II-D)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import tile_for
from earnet.accelerated.tracing import is_traced
from earnet.models.regression.error_correction import Ensemble, ErrorCorrection
from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.regression.kernel_solvers import SHAREABLE_ROWS, ExactSolver
from earnet.models.regression.regressor import mean_correlation
from earnet.models.regression.ridge import LeastSquares, Ridge
from earnet.models.regression.sliding_kernel import SlidingKernel
from earnet.signal.embedding import DelayEmbedding
from earnet.support.errors import EarnetError, candidates, positive, positive_grid, whole_number
from earnet.support.tensors import Fitted, constant, permutation

REGRESSIONS = ("mlr", "rr", "krr", "er", "ecr")
MIN_TRIALS = 4
PAPER_DIMENSION = 1800
PAPER_SHARE, DEFAULT_ROWS = 0.05, (1000, 7500)


class ScalpEstimator(Fitted):
    """All five regressions, fitted together on standardised channels.

    Args:
        tau: past samples in the embedding; a list is searched by validation correlation.
        width: kernel widths for 1,800 dimensions; they scale with the actual dimension.
        ridge, first_ridge: the ridges of `rr` and the corrector, and those of `krr`.
        sample_share: the share of samples fitted. None is 5%, held to 1,000-7,500 a stage.
        stride: estimates are worked out at every so many samples, and joined by straight lines.
        solver, landmarks, search, max_gigabytes: passed to both `KernelRidge` stages.
    """

    tau: Tensor
    ear_scale: Tensor  # (ear channels, 1), microvolts
    scalp_scale: Tensor

    holds_signal = True  # its kernels' centres are lagged samples

    def __init__(
        self,
        *,
        tau: int | Sequence[int],
        width: float | Sequence[float],
        ridge: float | Sequence[float],
        first_ridge: float | Sequence[float],
        tolerance: float,
        sample_share: float | None,
        choose_on: str,
        seed: int,
        solver: str,
        landmarks: int,
        search: str,
        max_gigabytes: float,
        stride: int = 1,
    ) -> None:
        super().__init__()
        self.taus = [whole_number("model.tau", t, minimum=0) for t in candidates("model.tau", tau)]
        self.widths = positive_grid("model.width", width)
        self.ridges = positive_grid("model.ridge", ridge)
        self.first_ridges = positive_grid("model.ridge", first_ridge)
        if sample_share is not None:
            positive("model.sample_share", sample_share, at_most=1)
        self.tolerance = tolerance
        self.sample_share = sample_share
        self.choose_on = choose_on
        self.seed = seed
        self.stride = whole_number("model.stride", stride, minimum=1)
        self.kernel: dict[str, Any] = {
            "solver": solver,
            "landmarks": landmarks,
            "search": search,
            "max_gigabytes": max_gigabytes,
        }
        self.declare("tau", "ear_scale", "scalp_scale")
        self.embedding, self.regression = self._unfitted(self.taus[0], n_ear=1)

    def fit(self, trials: Sequence[Tensor], labels: Sequence[int], n_ear: int, n_lead: int) -> None:
        """Each trial is band-passed `(ear + scalp channels, lead + times)`; dead channels are 0."""
        usable, targets = with_working_scalp(trials, n_ear)
        order = [i for i in permutation(len(trials), self.seed) if usable[i]]
        dealt = [trials[i] for i in sorted(order, key=lambda i: labels[i])]
        power = torch.stack([trial[:, n_lead:].square().mean(1) for trial in dealt]).mean(0)
        self.ear_scale = power[:n_ear, None].sqrt()
        self.scalp_scale = (power[n_ear:] * constant(targets, power.device))[:, None].sqrt()
        # Halves that are stratified by class; shuffled again so that any third of one is too.
        training, validation = (
            [half[i] for i in permutation(len(half), self.seed)]
            for half in (dealt[::2], dealt[1::2])
        )
        fits = (self._fit_tau(tau, training, validation, n_lead) for tau in self.taus)
        _, self.embedding, self.regression = max(fits, key=lambda fit: fit[0])
        self.tau = torch.full((), self.embedding.tau, device=power.device)

    def forward(self, ear: Tensor, n_lead: int) -> dict[str, Tensor]:
        """Return each regression's estimate by name, `(batch, scalp channels, times)`.

        `ear` is `(batch, ear channels, lead + times)`. Both are in microvolts.
        """
        self.require_fit(self.tau)
        scaled = _divide(ear[..., n_lead - self.embedding.tau :], self.ear_scale)
        times = np.arange(self.embedding.lags(scaled).shape[1])
        knots = np.union1d(times[self.stride - 1 :: self.stride], times[[0, -1]])
        places = constant(np.interp(times, knots, np.arange(len(knots))), ear.device)
        before = places.floor().long()
        after = places.ceil().long()
        share = (places % 1).to(ear.dtype)
        return {
            name: torch.lerp(y.mT[..., before], y.mT[..., after], share) * self.scalp_scale
            for name, y in self._estimates(scaled, knots).items()
        }

    def _estimates(self, ear: Tensor, knots: np.ndarray) -> dict[str, Tensor]:
        """Return each regression's `(batch, knots, scalp channels)` from the scaled ear channels.

        `ear` is `(batch, ear channels, tau + times)`. The knots, but for the first and last, are
        the ends of strides.
        """
        embedding = self.embedding
        regression = self.regression
        stride = self.stride
        places = constant(knots, ear.device)
        lags = embedding.lags(ear)
        few = lags.split(tile_for(ear, 1, 32))
        rows = torch.cat([embedding.project(trials.index_select(1, places)) for trials in few])
        if ear.is_cuda or is_traced(ear):  # a GPU is faster at a few large products
            return regression.estimates(rows)
        first = int(stride > 1)
        count = int(knots[-1] + 1) // stride
        head, even, tail = rows.tensor_split([first, first + count], dim=1)
        sliding = SlidingKernel(ear[..., stride - 1 :], stride, embedding.basis, even)
        if not (count and sliding.pays):
            return regression.estimates(rows)

        def estimate(model: nn.Module) -> Tensor:
            if not isinstance(model, KernelRidge):
                return model(rows)
            before, after = model(torch.cat([head, tail], 1)).tensor_split([first], dim=1)
            return torch.cat([before, sliding.estimate(model).to(rows), after], 1)

        members = {name: estimate(model) for name, model in regression.ensemble.members.items()}
        first_stages = regression.ensemble.with_mean(members)
        return regression.corrected(first_stages, estimate(regression.corrector))

    def solves_at_once(self, n_samples: int) -> int:
        """How many fits on so many samples are best run side by side."""
        share = max(self.sample_share or 0, PAPER_SHARE)  # the samples take memory too
        n_rows = max(round(share * n_samples / 2), DEFAULT_ROWS[0])
        if self.kernel["solver"] != "exact" or n_rows > SHAREABLE_ROWS:
            return 1
        return int(self.kernel["max_gigabytes"] / ExactSolver.gigabytes(n_rows, torch.float32))

    def choices(self) -> dict[str, Any]:
        """What the searches chose, in the units of the settings."""
        chosen = {"first stage": self.regression.first_stage, "tau": self.embedding.tau}
        scale = PAPER_DIMENSION / (len(self.ear_scale) * (self.embedding.tau + 1))
        first: Any = self.regression.ensemble.members["krr"]
        stages = {"krr": first, "corrector": self.regression.corrector}
        cells = torch.stack([torch.stack([stage.width, stage.ridge]) for stage in stages.values()])
        for name, (width, ridge) in zip(stages, cells.tolist(), strict=True):
            chosen |= {f"{name} width": scale * width, f"{name} ridge": ridge}
        return chosen

    def _fit_tau(
        self, tau: int, training: list[Tensor], validation: list[Tensor], n_lead: int
    ) -> tuple[float, DelayEmbedding, ErrorCorrection]:
        n_ear = len(self.ear_scale)
        embedding, regression = self._unfitted(tau, n_ear)
        embedding.fit(_divide(trial[:n_ear, n_lead - tau :], self.ear_scale) for trial in training)
        x, y, _ = self._sample(training, embedding, n_lead)
        x_held, y_held, trial_of_row = self._sample(validation, embedding, n_lead)
        regression.fit(x, y, (x_held, y_held), trial_of_row)
        if len(self.taus) == 1:
            return 0.0, embedding, regression
        # The corrector has fitted the validation rows, so only the first stage can be judged there.
        first = regression.ensemble.estimates(x_held)[regression.first_stage]
        return float(mean_correlation(first, y_held)), embedding, regression

    def _sample(
        self, trials: list[Tensor], embedding: DelayEmbedding, n_lead: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Draw random samples as embedded ear rows, scalp targets and the number of their trial.

        They are `(samples, features)`, `(samples, scalp channels)` and `(samples,)`.
        """
        lengths = [trial.shape[1] - n_lead for trial in trials]
        total = sum(lengths)
        n_ear = len(self.ear_scale)
        device = self.ear_scale.device
        if self.sample_share is None:
            count = min(max(round(PAPER_SHARE * total), DEFAULT_ROWS[0]), DEFAULT_ROWS[1])
        else:
            count = max(round(self.sample_share * total), 4 * len(trials))
        chosen = np.split(permutation(total, self.seed) < count, np.cumsum(lengths)[:-1])
        counts = [int(mask.sum()) for mask in chosen]
        places = torch.as_tensor(np.concatenate([*map(np.flatnonzero, chosen)]), device=device)
        x, y = [], []
        for trial, times in zip(trials, places.split(counts), strict=True):
            ear = _divide(trial[:n_ear, n_lead - embedding.tau :], self.ear_scale)
            x.append(embedding.project(embedding.lags(ear)[times]))
            y.append(_divide(trial[n_ear:, n_lead:], self.scalp_scale).T[times])
        numbers = torch.from_numpy(np.repeat(np.arange(len(trials)), counts))
        return torch.cat(x), torch.cat(y), numbers

    def _unfitted(self, tau: int, n_ear: int) -> tuple[DelayEmbedding, ErrorCorrection]:
        widths = [width * n_ear * (tau + 1) / PAPER_DIMENSION for width in self.widths]
        first, corrector = (
            KernelRidge(widths, ridges, seed=self.seed, **self.kernel)
            for ridges in (self.first_ridges, self.ridges)
        )
        ensemble = Ensemble({"mlr": LeastSquares(), "rr": Ridge(self.ridges), "krr": first})
        regression = ErrorCorrection(ensemble, corrector, choose_on=self.choose_on)
        device = self.ear_scale.device
        return DelayEmbedding(tau, self.tolerance).to(device), regression.to(device)

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
        self.embedding.tau = int(self.tau)


def with_working_scalp(trials: Sequence[Tensor], n_ear: int) -> tuple[np.ndarray, np.ndarray]:
    """Find what a regression can learn from.

    Args:
        trials: each `(ear + scalp channels, times)`, with zeros for a dead channel.
        n_ear: the number of ear channels.

    Returns:
        A mask of the trials in which every target is alive, and a mask of those targets: the
            scalp channels that are alive in most of the trials that have any.
    """
    alive = torch.stack([trial[n_ear:].any(1) for trial in trials]).cpu().numpy()
    targets = 2 * alive.sum(0) > alive.any(1).sum()
    usable = (alive | ~targets).all(1) & alive.any(1)
    if usable.sum() < MIN_TRIALS:
        raise EarnetError(
            f"Regression needs {MIN_TRIALS} training trials with working scalp channels, and "
            f"has {usable.sum()}. Add trials, choose another split, or set model.method=ear."
        )
    return usable, targets


def _divide(signal: Tensor, scale: Tensor) -> Tensor:
    """Divide `(..., channels, times)` by `(channels, 1)`. A channel dead in training stays zero."""
    return signal * torch.where(scale > 0, 1 / scale, 0)
