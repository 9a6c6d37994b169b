"""SSVEP by standardised scores of the scalp's response, as estimated from the ear."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.threads import MOST_WORKERS
from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder
from earnet.decoders.kinds.ssvep import prefilter, require_lead
from earnet.models.regression.scalp_estimator import with_working_scalp
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.response import ResponseEstimator
from earnet.support.errors import call, one_of

AUTO, STANDARDISED = METHODS = ("auto", "ear_standardised")
SAMPLES_AT_ONCE = 4_000_000  # of the fits that run side by side, together


class ResponseDecoder(Decoder, kind="ssvep_response"):
    """A score is the standard deviations by which a frequency exceeds its level when not shown.

    `auto` scores the estimate after as many stages as helped in validation, and
    `ear_standardised` the ear channels themselves. `regression` holds the settings of
    `ResponseEstimator`. Variants may differ in `method`, and in `seconds`, the most of a window
    that they use.
    """

    seconds: float | None = None

    def __init__(
        self, spec: dict[str, Any], method: str, harmonics: int, regression: dict[str, Any]
    ) -> None:
        super().__init__(spec, method=method, harmonics=harmonics, regression=regression)
        self.method = one_of("model.method", method, METHODS)
        cca = CCA([float(name) for name in self.classes], self.sfreq, harmonics, avoid_mains=True)
        self.bandpass = prefilter(self.spec, cca.frequencies, avoid_mains=True)
        self.estimator = call(ResponseEstimator, cca=cca, top=self.spec.band[1], **regression)
        if regression.get("tau") is None:  # the default search keeps within any lead
            self.estimator.taus = [n for n in self.estimator.taus if n <= self.spec.n_lead]
        require_lead(self.spec, max(self.estimator.taus))

    def fit(self, batches: Iterable[Batch]) -> None:
        filtered = [batch._replace(signal=self.bandpass(batch.signal)) for batch in batches]
        n_ear = len(self.channels)
        n_lead = self.spec.n_lead
        trials = [trial for batch in filtered for trial in batch.signal]
        numbers = torch.cat([torch.stack([batch.label, batch.group]) for batch in filtered], 1)
        labels, groups = numbers.cpu().numpy()
        usable = with_working_scalp(trials, n_ear)[0]
        # The trials are cut to the one length that keeps the most signal.
        lengths = np.array([trial.shape[1] - n_lead for trial in trials]) * usable
        enough = [n for n in np.unique(lengths) if (lengths >= n).sum() >= usable.sum() / 2]
        n_times = max(enough, key=lambda n: n * (lengths >= n).sum())
        kept = np.flatnonzero(lengths >= n_times)
        signal = torch.stack([trials[place][:, : n_lead + n_times] for place in kept])
        ear, scalp = signal[:, :n_ear], signal[:, n_ear:, n_lead:]
        self.estimator.fit(self.estimator.prepare(ear, scalp, labels[kept], groups[kept]))

    def solves_at_once(self, n_samples: int) -> int:
        return min(MOST_WORKERS, SAMPLES_AT_ONCE // n_samples)

    def shared_work(self, windows: Tensor) -> Tensor:
        """Give the band-passed ear channels in microvolts, `(batch, channels, lead + times)`."""
        return self.bandpass(windows[:, : len(self.channels)])

    def step_each(
        self, work: Tensor, variants: Sequence[Self], states: Sequence[State]
    ) -> list[Tensor]:
        """Map the ear's `(batch, channels, lead + times)` to each variant's `(batch, classes)`.

        Every step is causal, so an estimate's first samples are that of a shorter window.
        """
        stages = [self.estimator.n_stages * (variant.method == AUTO) for variant in variants]
        estimates = {n: self.estimator(work, self.spec.n_lead, n) for n in set(stages)}
        ends = [variant.seconds and round(variant.seconds * self.sfreq) for variant in variants]
        return [
            self.estimator.scores(estimates[n][..., :end], n)
            for n, end in zip(stages, ends, strict=True)
        ]
