"""Scalp-from-ear regression that aims at the scalp's response, and not at its background."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from earnet.models.regression.ridge import Ridge
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.corrector import Corrector
from earnet.models.ssvep.standard_scores import StandardScores, decoding_loss, shares_of, strengths
from earnet.models.ssvep.validation import Trials, fit_folds, held_out_estimates
from earnet.signal.embedding import DelayEmbedding
from earnet.support.errors import candidates, positive_grid, whole_number
from earnet.support.tensors import Fitted, constant

SPANS = (0.0, 0.05, 0.1, 0.2)  # seconds of the past, tried unless `tau` is given
RIDGES = (1e-4, 1e-2, 1e-1)  # as shares of the inputs' mean variance
WIDTHS = (1.0,)  # of the corrector's kernel, for each of its standardised inputs
LAGS_A_CYCLE, MOST_LAGS = 2.5, 32  # the cycle is that of the band's upper edge
# Nats added to the validation loss of 0, 1 and 2 stages, so that luck seldom moves the choice.
STAGE_COSTS = (2.0, 0.0, 2.0)


class ResponseEstimator(Fitted):
    """Estimate the scalp's response to the stimulus from the ear's recent samples.

    A trial's response is its scalp signal projected on the sines and cosines of its stimulus. The
    first stage is ridge regression on lags of the ear channels: the mean of the filters for each
    `tau` and `ridge`, weighted by how well each decodes validation trials. The second, a
    `Corrector`, estimates the first one's error. The same trials decide how many stages to use.

    Args:
        cca: holds the stimulus frequencies and the rate.
        top: the upper edge of the signal's band in Hz, which sets the spacing of the lags.
        tau: the past samples to try; by default up to 0.2 s.
        ridge: the penalties to try, as shares of the inputs' mean variance.
        width: the corrector's kernel widths to try, for each of its inputs.

    Attributes:
        n_stages: how many stages helped. With 0, the ear channels themselves decode better.
        shares: the weight of each `tau` and `ridge` in the first stage. It is not saved.
    """

    ear_scale: Tensor  # (ear channels, 1), in the units of the signal; infinite for a dead one
    stages: Tensor  # `n_stages`, as the checkpoint holds it

    def __init__(
        self,
        cca: CCA,
        top: float,
        tau: int | Sequence[int] | None = None,
        ridge: float | Sequence[float] | None = None,
        width: float | Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.cca = cca
        self.spacing = max(1, int(cca.sfreq / (LAGS_A_CYCLE * top)))
        if tau is None:
            tau = [int(span * cca.sfreq / self.spacing) * self.spacing for span in SPANS]
        self.taus = sorted({whole_number("model.tau", n, 0) for n in candidates("model.tau", tau)})
        self.ridges = positive_grid("model.ridge", RIDGES if ridge is None else ridge)
        self.widths = positive_grid("model.width", WIDTHS if width is None else width)
        self.embedding = DelayEmbedding(0)
        self.linear = Ridge()
        self.corrector = Corrector()
        self.standards: Any = nn.ModuleList(StandardScores() for _ in STAGE_COSTS)
        self.declare("ear_scale", "stages")
        self.n_stages = 0
        self._picks: list[int] = []  # the lags, if the embedding only picks some, which is quicker
        self.shares = np.zeros((len(self.taus), len(self.ridges)))

    @property
    def holds_signal(self) -> bool:
        """Only a corrector from an older checkpoint, which chose no stages, has real centres."""
        return bool(self.corrector.centres.numel()) and not self.stages.numel()

    def prepare(self, ear: Tensor, scalp: Tensor, labels: np.ndarray, groups: np.ndarray) -> Trials:
        """Learn the ear channels' scales, and give the trials that `fit` takes.

        Args:
            ear: `(trials, ear channels, lead + times)`, with a lead of `max(taus)` or more.
            scalp: `(trials, scalp channels, times)`, with zeros for a dead channel.
            labels: each trial's frequency, as an index, `(trials,)`.
            groups: `(trials,)`; trials of one group are held out together.
        """
        self.ear_scale = _scale(ear[..., -scalp.shape[-1] :])
        ear, scalp = ear / self.ear_scale, scalp / _scale(scalp)
        # Artefacts would outweigh the clean trials, so a loud trial counts for less.
        power = torch.cat([_power(ear[..., -scalp.shape[-1] :]), _power(scalp)], 1).mean((1, 2))
        weights = power.clamp(min=0.1).rsqrt()
        targets = self._responses(scalp, torch.as_tensor(labels, device=ear.device), weights)
        return Trials.by_fold(ear, targets, weights, labels, groups, self.spacing)

    def fit(self, trials: Trials) -> Self:
        """Fit both stages on what `prepare` gave, and decide how many of them to use."""
        first_stage = self._fit_first_stage(trials)
        n_times = trials.targets.shape[-1]
        ear = [strengths(self.cca, trials.ear[p, :, -n_times:], False) for _, p in trials.parts]
        linear = [strengths(self.cca, first_stage[part]) for _, part in trials.parts]
        corrected = self.correct(self.corrector, trials, first_stage)
        held_out = torch.cat(ear, 1), torch.cat(linear, 1), corrected
        scores = [
            standard.fit(strength, trials.labels)(strength)
            for standard, strength in zip(self.standards, held_out, strict=True)
        ]
        losses = decoding_loss(torch.stack(scores), trials.labels)
        self.stages = (losses + constant(STAGE_COSTS, losses.device)).argmin()
        self.n_stages = int(self.stages)
        return self

    def correct(self, corrector: Corrector, trials: Trials, first_stage: Tensor) -> Tensor:
        """Fit a corrector on this estimator's lags, as `Corrector.fit_errors` describes.

        `first_stage` is `(trials, components, times)`. It returns held-out `strengths`,
        `(ranks, trials, frequencies)`.
        """
        rows = partial(self._lags, n_times=first_stage.shape[-1])
        return corrector.fit_errors(trials, rows, first_stage, self.widths, self.ridges, self.cca)

    def rows(self, ear: Tensor, n_lead: int) -> Tensor:
        """Give `(batch, times, features)`, the lags of `(batch, channels, lead + times)`."""
        self.require_fit(self.ear_scale)
        return self._lags(ear / self.ear_scale, n_times=ear.shape[-1] - n_lead)

    def forward(self, ear: Tensor, n_lead: int, n_stages: int) -> Tensor:
        """Give the estimate after so many stages; after none, it is the ear's own signal.

        Args:
            ear: `(batch, channels, lead + times)`.
            n_lead: the samples before the window.
            n_stages: 0, 1 or 2.

        Returns:
            `(batch, components, times)`, in no particular unit.
        """
        if not n_stages:
            return ear[..., n_lead:]
        rows = self.rows(ear, n_lead)
        return (self.linear(rows) - self.corrector(rows) if n_stages > 1 else self.linear(rows)).mT

    def scores(self, estimate: Tensor, n_stages: int) -> Tensor:
        """Give standardised scores `(batch, frequencies)` of what `forward` gave."""
        strength = strengths(self.cca, estimate, nested=n_stages > 0)
        return self.standards[n_stages](strength).to(estimate.dtype)

    def _fit_first_stage(self, trials: Trials) -> Tensor:
        """Give its held-out estimates, `(trials, components, times)`."""
        n_ear = trials.ear.shape[1]
        device = trials.ear.device
        lags_of = [self._spaced_lags(tau) for tau in self.taus]
        lags = np.unique(np.concatenate(lags_of))
        longest = max(self.taus)
        picks = np.eye(longest + 1, dtype=np.float32)[:, longest - lags]
        self.embedding.tau = longest
        self.embedding.basis = constant(picks, device).clone()
        self._picks = (longest - lags).tolist()
        rows = partial(self._lags, n_times=trials.targets.shape[-1])
        columns = [np.flatnonzero(np.tile(np.isin(lags, used), n_ear)) for used in lags_of]
        weights = fit_folds(trials, rows, self.ridges, columns)
        scores = [strengths(self.cca, y) for _, y in held_out_estimates(trials, rows, weights)]
        shares = shares_of(decoding_loss(torch.cat(scores, -2), trials.labels)).sum(1)
        self.shares = shares.cpu().numpy().reshape(len(self.taus), -1)

        mean = (shares[:, None, None] * weights).sum(1, keepdim=True)
        self.linear.weight = mean[-1, 0].clone()
        self.linear.intercept = mean.new_zeros(mean.shape[-1])
        return torch.cat([y[:, 0] for _, y in held_out_estimates(trials, rows, mean)])

    def _spaced_lags(self, tau: int) -> np.ndarray:
        """The signal is band-limited, so a few of the past samples say as much as all."""
        count = min(MOST_LAGS, math.ceil(tau / self.spacing) + 1)
        return np.linspace(0, tau, count).round().astype(int)

    def _lags(self, ear: Tensor, step: int = 1, *, n_times: int) -> Tensor:
        """Give every `step`th of the last `n_times` rows of lags, `(batch, rows, features)`."""
        signal = ear[..., -n_times - self.embedding.tau :]
        if not self._picks:
            return self.embedding(signal)[:, ::step]
        shifted = [signal[..., pick : pick + n_times : step] for pick in self._picks]
        return torch.stack(shifted, dim=2).flatten(1, 2).mT

    def _responses(self, scalp: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
        """Give `(trials, components, times)`, with the scalp's clearest component first."""
        basis = self.cca.basis(scalp.shape[-1], scalp.device).to(scalp.dtype)
        products = (scalp @ basis.flatten(0, 1).T).unflatten(-1, basis.shape[:2]).transpose(1, 2)
        shown = products[torch.arange(len(labels), device=labels.device), labels]
        weighted = (products * weights[:, None, None, None]).double()
        total = torch.einsum("nkch,nkdh->cd", weighted, weighted)
        weighted = (shown * weights[:, None, None]).double()
        response = torch.einsum("nch,ndh->cd", weighted, weighted)
        # The components maximise the power at the shown frequency over that at all frequencies.
        identity = torch.eye(len(total), dtype=total.dtype, device=total.device)
        factor = torch.linalg.cholesky_ex(total + (1e-6 * total.trace() + 1e-30) * identity).L
        whitener = torch.linalg.solve_triangular(factor, identity, upper=False)
        axes = torch.linalg.eigh(whitener @ response @ whitener.T).eigenvectors.flip(1)
        filters = axes.T @ whitener * math.sqrt(scalp.shape[-1] * len(scalp))
        filters = filters * filters.sum(1, keepdim=True).sign()  # the same on every device
        return filters.to(scalp.dtype) @ shown @ basis[labels]

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
        self.n_stages = int(self.stages.sum())
        basis = state_dict[f"{prefix}embedding.basis"]
        self.embedding.tau = len(basis) - 1
        self._picks = basis.argmax(0).tolist() if (basis == basis.square()).all() else []


def _power(signal: Tensor) -> Tensor:
    """Give the mean square of `(..., times)`, as `(..., 1)`."""
    return torch.linalg.vector_norm(signal, dim=-1, keepdim=True).square() / signal.shape[-1]


def _scale(signal: Tensor) -> Tensor:
    """Give each channel's geometric mean RMS, `(channels, 1)`, over the trials where it lives."""
    power = _power(signal)
    logs = power.where(power > 0, torch.nan).log().nanmean(0)
    return (logs / 2).exp().nan_to_num(torch.inf, posinf=torch.inf)
