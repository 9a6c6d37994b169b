"""SSVEP by CCA, on the ear channels or on scalp channels estimated from them."""

from collections.abc import Sequence
from itertools import chain, groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.decoder import Decoder
from earnet.errors import EarnetError, call, one_of
from earnet.models.regression.scalp_estimator import REGRESSIONS, ScalpEstimator
from earnet.models.ssvep.cca import CCA
from earnet.signal.bank import Bandpass
from earnet.signal.mains import MainsNotch

# The signals that each method hands to CCA.
METHODS = {
    "ear": ["ear"],
    "scalp": ["scalp"],
    "ear_scalp": ["ear", "scalp"],
    **{name: [name] for name in REGRESSIONS},
    **{f"{name}_both": [name, "ear"] for name in REGRESSIONS},
}


class SsvepDecoder(Decoder, kind="ssvep"):
    """Scores are canonical correlations. `regression` holds the settings of `ScalpEstimator`."""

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
        from_ear = [name for name, parts in METHODS.items() if "scalp" not in parts]
        self.method = one_of("model.method", method, from_ear)
        self.cca = CCA([float(name) for name in self.classes], self.sfreq, harmonics, avoid_mains)
        notches = [MainsNotch(self.sfreq, self.cca.frequencies, multiples=True)] * avoid_mains
        self.bandpass = nn.Sequential(Bandpass(self.spec.band, self.sfreq), *notches)
        self.estimator = call(ScalpEstimator, **regression) if regression else None
        if self.estimator and max(self.estimator.taus) > self.spec.n_lead:
            needed = max(self.estimator.taus) / self.sfreq
            raise EarnetError(
                f"model.tau reaches {needed:.3g} s back, beyond the {self.spec.lead:g} s kept "
                f"before each window. Lower model.tau or set data.lead={needed + 1:.1f}."
            )

    def gather(self, batch: Batch) -> list[tuple[Tensor, int]]:
        return list(zip(self.bandpass(batch.signal), batch.label.tolist(), strict=True))

    def solve(self, gathered: list[list[tuple[Tensor, int]]]) -> None:
        if self.estimator:
            trials, labels = zip(*(trial for batch in gathered for trial in batch), strict=True)
            self.estimator.fit(trials, labels, len(self.channels), self.spec.n_lead)

    def signals(self, windows: Tensor, estimate: bool = True) -> dict[str, Tensor]:
        """Band-passed `ear`, `scalp` and each regression's estimate, without the lead."""
        filtered, n_ear, n_lead = self.bandpass(windows), len(self.channels), self.spec.n_lead
        signals = {"ear": filtered[:, :n_ear, n_lead:], "scalp": filtered[:, n_ear:, n_lead:]}
        if self.estimator and estimate:
            signals |= self.estimator(filtered[:, :n_ear], n_lead)
        return signals

    def scores(self, signals: dict[str, Tensor], method: str, n_times: int | None = None) -> Tensor:
        """Every step is causal, so the first `n_times` samples are a window of that length."""
        return self.scores_of_each(signals, [method], n_times)[method]

    def scores_of_each(
        self, signals: dict[str, Tensor], methods: Sequence[str], n_times: int | None = None
    ) -> dict[str, Tensor]:
        """Methods that take windows of one length share a pass over them."""
        scores: dict[str, Tensor] = {}
        for length, group in groupby(methods, lambda method: self._usable(n_times, method)):
            parts = {method: METHODS[method] for method in group}
            stacked = {part: signals[part][..., :length] for part in chain(*parts.values())}
            owners = np.repeat(list(stacked), [x.shape[1] for x in stacked.values()])
            subsets = [np.flatnonzero(np.isin(owners, own)) for own in parts.values()]
            found = self.cca.of_subsets(torch.cat(list(stacked.values()), 1), subsets)
            scores.update(zip(parts, found, strict=True))
        return scores

    def _usable(self, n_times: int | None, method: str) -> int | None:
        if n_times and self.estimator and METHODS[method][0] in REGRESSIONS:
            return n_times - n_times % self.estimator.stride  # later ones lean on the next estimate
        return n_times

    def forward(self, windows: Tensor) -> Tensor:
        return self.scores(self.signals(windows, estimate=self.method != "ear"), self.method)
