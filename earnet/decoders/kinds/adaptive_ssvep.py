"""The calibrated SSVEP decoder that also adapts to a new person, and knows when none looks."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from earnet.data.windows import Batch, batch_rows
from earnet.decoders.kinds.calibrated import CalibratedDecoder
from earnet.models.ssvep.guarded import OTHERS, GuardedDetectors, Readings
from earnet.models.ssvep.response import ESTIMATES


class AdaptiveSsvepDecoder(CalibratedDecoder, kind="ssvep_adaptive"):
    """A batch's `sequence` is its person, and a label of -1 a window with no stimulus.

    Args:
        running: follow the person while deciding. Fitting then keeps only what people share.
    """

    adapts = True
    detectors: ClassVar = GuardedDetectors

    def __init__(self, spec: dict[str, Any], running: bool = False, **settings: Any) -> None:
        super().__init__(spec, **settings)
        self.settings["running"] = running

    @property
    def follows(self) -> bool:
        return self.settings["running"] and self.method not in ESTIMATES

    def signals(self, windows: Tensor) -> dict[str, Tensor]:
        return super().signals(self.without_mains(windows))

    def without_mains(self, windows: Tensor) -> Tensor:
        return self.notch(windows - windows[..., :1])

    def forward(self, windows: Tensor) -> Tensor:
        """If it `follows`, the probabilities come with what `advance` needs to revise them."""
        if not self.follows:
            return super().forward(windows)
        signals = self.signals(windows)
        stages = self.reached(signals["wide"].shape[-1])
        readings = stages[-1].read(signals, [self.method])
        spectra, scores, states = readings
        found = self._weigh(stages[-1], readings, stages[-1].likelihood(spectra))
        parts = found, torch.full_like(states, len(stages) - 1), states, scores
        return torch.cat([x.reshape(len(x), -1) for x in (*parts, torch.view_as_real(spectra))], 1)

    def is_sure(self, output: Tensor) -> bool:
        """Of which stimulus it is, and as sure that there is one as `threshold` asks."""
        found = output[: len(self.classes)]
        return super().is_sure(found / found.sum()) and bool(found.max() >= self.threshold)

    def decide(self, outputs: Tensor) -> Tensor:
        return self.advance(outputs, {})

    def advance(self, outputs: Tensor, memory: dict[str, Any]) -> Tensor:
        if not self.follows:
            return outputs
        n_classes = len(self.classes)
        found, numbers, states, scores, spectra = outputs.clone().tensor_split(
            [n_classes, n_classes + 1, n_classes + 2, (1 + len(OTHERS)) * n_classes + 2], dim=1
        )
        for number in numbers.unique().tolist():
            stage, rows = self.stages[int(number)], numbers[:, 0] == number
            own = spectra[rows].unflatten(1, (*stage.likelihood.sums.shape[1:], 2))
            readings = Readings(
                torch.view_as_complex(own),
                scores[rows].unflatten(1, (len(OTHERS), -1)),
                states[rows, 0],
            )
            follower = memory.setdefault(str(number), stage.likelihood.forked())
            found[rows] = self._weigh(stage, readings, follower.follow(readings.spectra))
        return found

    def absorb(self, windows: list[Tensor]) -> None:
        for rows in batch_rows(windows):
            signals = self.signals(torch.stack([windows[row] for row in rows]).to(self.device))
            for stage in self.reached(signals["wide"].shape[-1]):
                stage.likelihood.follow(stage.read(signals, []).spectra)

    def learn(self, windows: list[Tensor], labels: Tensor, forget: float) -> None:
        unforgotten = set(self.stages)
        for rows in batch_rows(windows):
            signals = self.signals(torch.stack([windows[row] for row in rows]).to(self.device))
            for stage in self.reached(signals["wide"].shape[-1]):
                wide = signals["wide"][..., : stage.n_times]
                stage.guard.allow(wide)
                share = forget * (stage in unforgotten)
                stage.likelihood.learn(stage.likelihood.measure(wide), labels[rows], share)
                unforgotten.discard(stage)

    def _weigh(self, stage: GuardedDetectors, readings: Readings, ratios: Tensor) -> Tensor:
        found = stage.weigh(readings, ratios, [self.method])
        return found["present"].clamp(min=1e-100) * found[self.method]

    def _fit_stage(self, stage: GuardedDetectors, trials: Batch) -> None:
        people = trials.sequence if self.settings["running"] else None
        stage.calibrate(self.signals(trials.signal), trials.label, trials.group, people)
