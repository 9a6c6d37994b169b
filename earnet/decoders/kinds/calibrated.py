"""SSVEP with detectors that are calibrated on a person's trials, or follow a new person."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from earnet.data.windows import Batch, batch_rows
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder
from earnet.models.classical.calibration import Temperature
from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.detectors import MEMBERS, Signals
from earnet.models.ssvep.guarded import GuardedDetectors, Readings
from earnet.models.ssvep.pauses import pause_threshold
from earnet.models.ssvep.scalp_estimates import ESTIMATES, ScalpEstimates
from earnet.signal.bank import Bandpass, FilterBank
from earnet.signal.mains import MainsNotch
from earnet.signal.whitening import Whitener
from earnet.support.errors import EarnetError, one_of, positive, positive_grid, whole_number

METHODS = ("auto", *MEMBERS, *ESTIMATES)
NO_STIMULUS = "no stimulus"
SUB_BANDS = 4
WHITENING_SECONDS = 0.06
FEWEST_TRIALS = 6
SLACK = 0.98  # of a fitted length, that a window must reach to use it


class AdaptiveSsvepDecoder(Decoder, kind="ssvep_adaptive"):
    """A window is decided by the detectors of the longest of `lengths` that it holds.

    A batch's `sequence` is its person, and a label of -1 a window with no stimulus. Variants may
    differ in `method`, `stop_at`, `running` and `seconds`, the most of a window that they use.

    Args:
        lengths: seconds. Fitting adds the trials' own, and drops those that they do not reach.
        plain_band: the pass band of `ear`, which is plain CCA.
        threshold: a decision less probable than this is `no stimulus`. None fits it to the
            training pauses, and is 0 without them.
        stop_at: decide at the first length that gives this probability; None waits for the end.
        epochs: of the convolutional regressor; None fits no regression.
        running: follow the person while deciding. Fitting then keeps only what people share.
    """

    gives_probabilities = True
    needs_context = True
    detectors: ClassVar[Any] = GuardedDetectors
    seconds = math.inf

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        lengths: Sequence[float],
        plain_band: Sequence[float],
        harmonics: int,
        threshold: float | None,
        stop_at: float | None,
        epochs: int | None,
        seed: int,
        running: bool = False,
    ) -> None:
        super().__init__(spec, method=method, plain_band=[*plain_band], epochs=epochs, seed=seed)
        self.settings |= {"harmonics": harmonics, "threshold": threshold, "stop_at": stop_at}
        self.settings["running"] = running
        self.method = one_of("model.method", method, METHODS)
        self.harmonics = whole_number("model.harmonics", harmonics, minimum=1)
        self.threshold = positive("model.threshold", threshold or 0, or_zero=True, at_most=1)
        self.stop_at = None if stop_at is None else positive("model.stop_at", stop_at, at_most=1)
        self.frequencies = [float(name) for name in self.classes]
        low, top = self.spec.band
        self.wide = Bandpass(self.spec.band, self.sfreq)
        self.plain = Bandpass(plain_band, self.sfreq)
        starts = [k * min(self.frequencies) - 1.5 for k in range(1, SUB_BANDS + 1)]
        bands = [(max(low, start), top) for start in starts if start < top - 4] or [(low, top)]
        self.bank = FilterBank(bands, self.sfreq)
        self.cca = CCA(self.frequencies, self.sfreq, avoid_mains=True)
        self.notch = MainsNotch(self.sfreq, self.frequencies, multiples=True)
        self.whitener = Whitener(max(2, round(WHITENING_SECONDS * self.sfreq)))
        self.estimator = None
        self.temperature = Temperature()
        if epochs is not None:
            sizes = len(self.channels), len(self.spec.scalp)
            self.estimator = ScalpEstimates(*sizes, self.cca, top, epochs, seed)
        self._build(positive_grid("model.lengths", lengths))

    @property
    def stops(self) -> list[float]:  # type: ignore[override]
        return self.settings["lengths"][:-1] if self.stop_at else []

    @property
    def follows(self) -> bool:
        return self.settings["running"] and self.method not in ESTIMATES

    def without_mains(self, windows: Tensor) -> Tensor:
        """Remove the offset and the mains from microvolts `(batch, channels, lead + times)`."""
        return self.notch(windows - windows[..., :1])

    def shared_work(self, windows: Tensor) -> Signals:
        """Filter microvolts `(batch, channels, lead + times)` into what the members read.

        `wide`, `white` and `plain` are `(batch, channels, times)`, and `bands` is
        `(batch, bands, channels, times)`. They lack the lead. Every step is causal.
        """
        ear = self.without_mains(windows[:, : len(self.channels)])
        wide = self.wide(ear)
        clean = self.notch(wide)  # the mains is a harmonic of common stimuli
        signals = {"wide": wide, "white": self.whitener(clean), "plain": self.plain(ear)}
        signals["bands"] = self.bank(clean)
        return {name: signal[..., self.spec.n_lead :] for name, signal in signals.items()}

    def stage_for(self, n_times: float) -> int:
        """The number of the longest length that a window holds, or else of the shortest."""
        n_times = min(n_times, self.seconds * self.sfreq + 0.5)
        return max(0, sum(SLACK * stage.n_times <= n_times for stage in self.stages) - 1)

    def forward(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to scores `(batch, classes)`.

        Each window is scored alone, without following.
        """
        return self.as_variant(running=False).step(windows, {})

    def step_each(
        self, work: Signals, variants: Sequence[Self], states: Sequence[State]
    ) -> list[Tensor]:
        """Give each variant's probability that each class is shown, `(batch, classes)`.

        With no stimulus on, they sum to little.
        """
        numbers = [variant.stage_for(work["wide"].shape[-1]) for variant in variants]
        scores = {}
        for number in set(numbers):
            here = [place for place, n in enumerate(numbers) if n == number]
            stage = self.stages[number]
            methods = {variants[place].method for place in here}
            members = [name for name in methods if name not in ESTIMATES]
            if any(variants[place].follows for place in here):
                readings = stage.read(work, members)
                probabilities = stage.weigh(readings, stage.likelihood(readings.spectra), members)
            else:
                probabilities = stage(work, members)
            if self.estimator and len(members) < len(methods):
                estimates = self.estimator(work["white"][..., : stage.n_times])
                for name in methods - {*members}:
                    probabilities[name] = self.temperature(self.cca(estimates[name]))
            for place in here:
                if (variant := variants[place]).follows:
                    scores[place] = variant._followed(stage, readings, states[place], number)
                else:
                    scores[place] = variant._shown(probabilities)
        return [scores[place] for place in range(len(variants))]

    def why_no_export(self) -> str:
        reason = "It stops early, and a model's window is fixed. Train with model.stop_at=null."
        return reason if self.stops else ""

    def is_sure(self, output: Tensor) -> bool:
        """Say whether a window may end here, given its probabilities `(classes,)`.

        The best class must reach `stop_at` given a stimulus, and `threshold` outright.
        """
        probabilities = output[: len(self.classes)]
        needed = max((self.stop_at or 1) * float(probabilities.sum()), self.threshold)
        return float(probabilities.max()) >= needed

    def output_columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Give `predict`'s columns for `(windows, classes)`. Unsure windows get `no stimulus`."""
        shares, confidence = self.scores_and_confidence(scores)
        columns = super().output_columns(shares)
        label = np.where(confidence < self.threshold, NO_STIMULUS, columns["label"])
        return columns | {"label": label, "confidence": confidence}

    def scores_and_confidence(self, scores: Any) -> tuple[Any, Any]:
        """Scale scores `(windows, classes)` to sum to 1, and give their unscaled maxima too.

        Those are the confidence, `(windows,)`.
        """
        return scores / scores.sum(1, keepdims=True), np.max(scores, axis=1)

    def absorb(self, windows: list[Tensor]) -> None:
        """Follow a person through windows in microvolts, each `(channels, lead + times)`."""
        for stage, signals, _ in self._each_stage(windows):
            stage.likelihood.follow(stage.read(signals, []).spectra)

    def learn(self, windows: list[Tensor], labels: Tensor, forget: float) -> None:
        """Learn from microvolts, each `(channels, lead + times)`, and labels `(windows,)`."""
        unforgotten = set(self.stages)
        for stage, signals, rows in self._each_stage(windows):
            wide = signals["wide"][..., : stage.n_times]
            stage.guard.allow(wide)
            share = forget * (stage in unforgotten)
            stage.likelihood.learn(stage.likelihood.measure(wide), labels[rows], share)
            unforgotten.discard(stage)

    def fit(self, batches: Iterable[Batch]) -> None:
        gathered = list(batches)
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
            people = trials.sequence if self.settings["running"] else None
            stage.calibrate(self.shared_work(trials.signal), trials.label, trials.group, people)
        if self.estimator:
            self._regress(self.estimator, trials.labelled())
        if self.settings["threshold"] is None and (trials.label < 0).any():
            with torch.no_grad():
                fitted = pause_threshold(self(trials.signal), trials.label)
            self.threshold = self.settings["threshold"] = fitted

    def _followed(self, stage: Any, readings: Readings, state: State, number: int) -> Tensor:
        """Follow the person through these windows, from the past that `state` holds.

        The scores that it gives are `(batch, classes)`.
        """
        follower = stage.likelihood.resumed(state, prefix := f"length{number}_")
        ratios = follower.follow(readings.spectra)
        follower.remember(state, prefix)
        return self._shown(stage.weigh(readings, ratios, [self.method]))

    def _shown(self, probabilities: dict[str, Tensor]) -> Tensor:
        """Give the probability that a stimulus is on and is of each class, `(batch, classes)`."""
        return probabilities["present"].clamp(min=1e-100) * probabilities[self.method]

    def _each_stage(self, windows: list[Tensor]) -> Iterator[tuple[Any, Signals, list[int]]]:
        """Yield each batch's signals and positions, with the detectors of each length it holds.

        Each window is `(channels, lead + times)`, in microvolts.
        """
        for rows in batch_rows(windows):
            signals = self.shared_work(torch.stack([windows[row] for row in rows]).to(self.device))
            for stage in self.stages[: 1 + self.stage_for(signals["wide"].shape[-1])]:
                yield stage, signals, rows

    def _regress(self, estimator: ScalpEstimates, trials: Batch) -> None:
        n_ear = len(self.channels)
        white = self.whitener(self.notch(self.wide(trials.signal)))[..., self.spec.n_lead :]
        usable = white[:, n_ear:].flatten(1).any(1)
        if usable.sum() < FEWEST_TRIALS:
            raise EarnetError(
                "Regression needs 6 whole trials with scalp channels. Set data.scalp=[]."
            )
        estimator.fit(
            white[usable, :n_ear], white[usable, n_ear:], trials.label[usable], trials.group[usable]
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
        return Batch.joined(parts)

    def _build(self, lengths: list[float]) -> None:
        self.settings["lengths"] = lengths
        shared = (self.frequencies, self.sfreq, self.harmonics)
        self.stages: Any = nn.ModuleList(
            self.detectors(round(seconds * self.sfreq), *shared, self.spec.band[1])
            for seconds in lengths
        )
