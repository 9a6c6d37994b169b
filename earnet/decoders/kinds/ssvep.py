"""SSVEP by CCA, on the ear channels or on scalp channels estimated from them."""

from typing import Any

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
        if n_times and self.estimator and METHODS[method][0] in REGRESSIONS:
            n_times -= n_times % self.estimator.stride  # later ones lean on the next estimate
        return self.cca(torch.cat([signals[part][..., :n_times] for part in METHODS[method]], 1))

    def forward(self, windows: Tensor) -> Tensor:
        return self.scores(self.signals(windows, estimate=self.method != "ear"), self.method)
