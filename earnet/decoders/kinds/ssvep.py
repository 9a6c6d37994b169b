"""SSVEP by CCA, on the ear channels or on scalp channels estimated from them."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated.threads import side_by_side
from earnet.data.spec import Spec
from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder
from earnet.models.regression.scalp_estimator import REGRESSIONS, ScalpEstimator
from earnet.models.ssvep.cca import CCA
from earnet.signal.bank import Bandpass
from earnet.signal.mains import MainsNotch
from earnet.support.errors import EarnetError, call, one_of

# The signals that each method hands to CCA.
METHODS = {
    "ear": ["ear"],
    **{name: [name] for name in REGRESSIONS},
    **{f"{name}_both": [name, "ear"] for name in REGRESSIONS},
}


def prefilter(spec: Spec, frequencies: Sequence[float], avoid_mains: bool) -> nn.Module:
    """Give the causal band-pass filter, with notches on the mains that spare the stimuli."""
    notches = [MainsNotch(spec.sfreq, frequencies, multiples=True)] * avoid_mains
    return nn.Sequential(Bandpass(spec.band, spec.sfreq), *notches)


def require_lead(spec: Spec, tau: int) -> None:
    if tau > spec.n_lead:
        needed = tau / spec.sfreq
        raise EarnetError(
            f"model.tau reaches {needed:.3g} s back, beyond the {spec.lead:g} s kept "
            f"before each window. Lower model.tau or set data.lead={needed + 1:.1f}."
        )


class SsvepDecoder(Decoder, kind="ssvep"):
    """Scores are canonical correlations. `regression` holds the settings of `ScalpEstimator`.

    Variants may differ in `method`, and in `seconds`, the most of a window that they use.
    """

    seconds: float | None = None

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        harmonics: int,
        regression: dict[str, Any] | None,
        avoid_mains: bool = False,
    ) -> None:
        super().__init__(
            spec, method=method, harmonics=harmonics, regression=regression, avoid_mains=avoid_mains
        )
        self.method = one_of("model.method", method, METHODS)
        self.cca = CCA([float(name) for name in self.classes], self.sfreq, harmonics, avoid_mains)
        self.bandpass = prefilter(self.spec, self.cca.frequencies, avoid_mains)
        self.estimator = call(ScalpEstimator, **regression) if regression else None
        if self.estimator:
            require_lead(self.spec, max(self.estimator.taus))

    def fit(self, batches: Iterable[Batch]) -> None:
        if self.estimator:
            parts = [(self.bandpass(batch.signal), batch.label.tolist()) for batch in batches]
            trials, labels = ([*chain(*column)] for column in zip(*parts, strict=True))
            self.estimator.fit(trials, labels, len(self.channels), self.spec.n_lead)

    def solves_at_once(self, n_samples: int) -> int:
        return self.estimator.solves_at_once(n_samples) if self.estimator else 1

    def shared_work(self, windows: Tensor) -> dict[str, Tensor]:
        """Give the band-passed `ear` and each regression's estimate, without the lead.

        The windows are `(batch, channels, lead + times)`, in microvolts. Each signal that it gives
        is `(batch, ear or scalp channels, times)`.
        """
        filtered = self.bandpass(windows[:, : len(self.channels)])
        n_lead = self.spec.n_lead
        estimates = self.estimator(filtered, n_lead) if self.estimator else {}
        return {"ear": filtered[..., n_lead:], **estimates}

    def step_each(
        self, work: dict[str, Tensor], variants: Sequence[Self], states: Sequence[State]
    ) -> list[Tensor]:
        """Give each variant's canonical correlations `(batch, classes)`.

        Variants that take windows of one length share a pass over them.
        """
        wanted = [(variant._n_times(work["ear"].shape[-1]), variant.method) for variant in variants]

        def score(length: int) -> dict[str, Tensor]:
            parts = {method: METHODS[method] for n_times, method in wanted if n_times == length}
            stacked = {part: work[part][..., :length] for part in chain(*parts.values())}
            owners = np.repeat(list(stacked), [x.shape[1] for x in stacked.values()])
            subsets = [np.flatnonzero(np.isin(owners, names)) for names in parts.values()]
            correlations = self.cca.of_subsets(torch.cat(list(stacked.values()), 1), subsets)
            return dict(zip(parts, correlations, strict=True))

        lengths = sorted({n_times for n_times, _ in wanted})
        regresses = bool(self.estimator)
        by_length = side_by_side(score, lengths, work["ear"], pays=regresses)
        return [by_length[lengths.index(n_times)][method] for n_times, method in wanted]

    def _n_times(self, whole: int) -> int:
        """Every step is causal, so a window's first samples are a window of that length."""
        if self.seconds is None or (n_times := round(self.seconds * self.sfreq)) >= whole:
            return whole
        if self.estimator and self.method != "ear":
            return n_times - n_times % self.estimator.stride  # later ones lean on the next estimate
        return n_times
