"""SSVEP with decoders that are calibrated on a person's own trials, and need no scalp channel."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import pandas as pd
import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.decoder import Decoder
from earnet.errors import EarnetError, one_of, positive, positive_grid, whole_number
from earnet.models.classical.calibration import Temperature
from earnet.models.networks.learner import Learner
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.detectors import MEMBERS, Detectors, Signals
from earnet.models.ssvep.response import ESTIMATES, ResponseEstimator
from earnet.signal.bank import Bandpass, FilterBank
from earnet.signal.mains import MainsNotch
from earnet.signal.whitening import Whitener

METHODS = ("auto", *MEMBERS, *ESTIMATES)
NO_STIMULUS = "no stimulus"
SUB_BANDS, WHITENING_SECONDS, FEWEST_TRIALS = 4, 0.06, 6
SLACK = 0.98  # of a fitted length, that a window must reach to use it


class CalibratedDecoder(Decoder, kind="ssvep_calibrated"):
    """A window is decided by the detectors of the longest of `lengths` that it holds.

    Args:
        lengths: seconds. Fitting adds the trials' own, and drops those that they do not reach.
        plain_band: the pass band of `ear`, which is plain CCA.
        threshold: a decision less probable than this is `no stimulus`.
        stop_at: decide at the first length that gives this probability; None waits for the end.
        epochs: of the convolutional regressor; None fits no regression.
    """

    gives_probabilities = True
    detectors: ClassVar[type[Detectors]] = Detectors

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        lengths: Sequence[float],
        plain_band: Sequence[float],
        harmonics: int,
        threshold: float,
        stop_at: float | None,
        epochs: int | None,
        seed: int,
    ) -> None:
        settings = {"harmonics": harmonics, "threshold": threshold, "stop_at": stop_at}
        super().__init__(
            spec, method=method, plain_band=[*plain_band], epochs=epochs, seed=seed, **settings
        )
        self.method = one_of("model.method", method, METHODS)
        self.harmonics = whole_number("model.harmonics", harmonics, minimum=1)
        self.threshold = positive("model.threshold", threshold, or_zero=True, at_most=1)
        self.stop_at = None if stop_at is None else positive("model.stop_at", stop_at, at_most=1)
        self.frequencies, (low, top) = [float(name) for name in self.classes], self.spec.band
        self.wide, self.plain = (
            Bandpass(band, self.sfreq) for band in (self.spec.band, plain_band)
        )
        starts = [k * min(self.frequencies) - 1.5 for k in range(1, SUB_BANDS + 1)]
        bands = [(max(low, start), top) for start in starts if start < top - 4] or [(low, top)]
        self.bank, thorough = FilterBank(bands, self.sfreq), self.detectors.avoids_mains
        self.cca = CCA(self.frequencies, self.sfreq, avoid_mains=thorough)
        self.notch = MainsNotch(self.sfreq, self.frequencies, multiples=thorough)
        self.whitener = Whitener(max(2, round(WHITENING_SECONDS * self.sfreq)))
        self.estimator, self.temperature = None, Temperature()
        self.has_learners = epochs is not None
        if epochs is not None:
            sizes = len(self.channels), len(self.spec.scalp)
            self.estimator = ResponseEstimator(*sizes, self.cca, top, epochs, seed)
        self._learners: Iterator[Learner] = iter(())
        self._build(positive_grid("model.lengths", lengths))

    def signals(self, windows: Tensor) -> dict[str, Tensor]:
        """What the members read, without the lead. Every step is causal."""
        ear = windows[:, : len(self.channels)]
        wide = self.wide(ear)
        clean = self.notch(wide)  # the mains is a harmonic of common stimuli
        found = {"wide": wide, "white": self.whitener(clean), "plain": self.plain(ear)}
        found["bands"] = self.bank(clean)
        return {name: signal[..., self.spec.n_lead :] for name, signal in found.items()}

    def reached(self, n_times: int) -> list[Any]:
        """The detectors of each length that a window holds, and at least the shortest's."""
        return [s for s in self.stages if SLACK * s.n_times <= n_times] or [self.stages[0]]

    def seconds(self, stage: Detectors, signals: Signals) -> float:
        return min(stage.n_times, signals["wide"].shape[-1]) / self.sfreq

    def probabilities(
        self, signals: Signals, stage: Detectors, methods: Sequence[str], *follower: Any
    ) -> dict[str, Tensor]:
        """By each method, that a stimulus is on and is each class. They sum to less than 1."""
        members = [name for name in methods if name not in ESTIMATES]
        found = stage(signals, members, *follower)
        present = found.pop("present").clamp(min=1e-100)
        if self.estimator and len(members) < len(methods):
            estimates = self.estimator(signals["white"][..., : stage.n_times])
            found |= {
                k: self.temperature(self.cca(v)) for k, v in estimates.items() if k in methods
            }
        return {name: present * by_class for name, by_class in found.items()}

    def forward(self, windows: Tensor) -> Tensor:
        signals = self.signals(windows)
        stage = self.reached(signals["wide"].shape[-1])[-1]
        return self.probabilities(signals, stage, [self.method])[self.method]

    def is_sure(self, output: Tensor) -> bool:
        return bool(output.max() >= (self.stop_at or 1))

    def as_table(
        self, spans: pd.DataFrame, found: Tensor | None, reasons: pd.Series
    ) -> pd.DataFrame:
        table = super().as_table(spans, found, reasons)
        scores = table.filter(like="score_")
        table[scores.columns] = scores.div(scores.sum(axis=1, min_count=1), axis=0)
        return table.assign(
            label=table["label"].mask(table["confidence"] < self.threshold, NO_STIMULUS)
        )

    def gather(self, batch: Batch) -> Batch:
        return batch

    def solve(self, gathered: list[Batch]) -> None:
        n_lead = self.spec.n_lead
        ordered = sorted(
            b.signal.shape[-1] - n_lead for b in gathered for _ in b.label[b.label >= 0]
        )
        if len(ordered) < FEWEST_TRIALS:
            raise EarnetError(f"Calibration needs {FEWEST_TRIALS} training trials. Add some.")
        longest = ordered[min(len(ordered) // 2, len(ordered) - FEWEST_TRIALS)] / self.sfreq
        self._build([*(s for s in self.settings["lengths"] if s < SLACK * longest), longest])
        shortest = self._lasting(gathered, ordered[0]).signal[:, : len(self.channels)]
        self.whitener.fit(self.notch(self.wide(shortest))[..., self.spec.n_lead :])
        for stage in self.stages:
            trials = self._lasting(gathered, stage.n_times)
            self._fit_stage(stage, trials)
        if self.estimator:
            self._learners = self._regress(
                self.estimator, Batch(*(part[trials.label >= 0] for part in trials))
            )

    def learners(self) -> Iterator[Learner]:
        yield from self._learners
        self._learners = iter(())

    def _fit_stage(self, stage: Any, trials: Batch) -> None:
        stage.fit(self.signals(trials.signal), trials.label, trials.group)

    def _regress(self, estimator: ResponseEstimator, trials: Batch) -> Iterator[Learner]:
        n_ear = len(self.channels)
        self.to(trials.signal.device)
        white = self.whitener(self.notch(self.wide(trials.signal)))[..., self.spec.n_lead :]
        usable = white[:, n_ear:].flatten(1).any(1)
        if usable.sum() < FEWEST_TRIALS:
            raise EarnetError(
                "Regression needs 6 whole trials with scalp channels. Set data.scalp=[]."
            )
        yield from estimator.learners(
            white[usable, :n_ear], white[usable, n_ear:], trials.label[usable]
        )
        if self.method in ESTIMATES:
            with torch.no_grad():
                estimate = estimator(white[:, :n_ear])[self.method]
            self.temperature.fit(self.cca(estimate), trials.label)

    def _lasting(self, gathered: list[Batch], n_times: int) -> Batch:
        end = self.spec.n_lead + n_times
        parts = [
            b._replace(signal=b.signal[..., :end]) for b in gathered if b.signal.shape[-1] >= end
        ]
        return Batch(*map(torch.cat, zip(*parts, strict=True)))

    def _build(self, lengths: list[float]) -> None:
        self.settings["lengths"], shared = lengths, (self.frequencies, self.sfreq, self.harmonics)
        self.stages: Any = nn.ModuleList(
            self.detectors(round(seconds * self.sfreq), *shared, self.spec.band[1])
            for seconds in lengths
        )
        self.stops = lengths[:-1] if self.stop_at else []
