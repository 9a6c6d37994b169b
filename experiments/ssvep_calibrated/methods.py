"""The best SSVEP decoder for an earpiece: calibrated detectors, and their blend."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.splits import Fold, validation_groups
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.calibrated import FEWEST_TRIALS, METHODS, CalibratedDecoder
from earnet.errors import EarnetError, call, candidates, one_of, switch, whole_number
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.metrics import mean_itr
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder
from earnet.models.ssvep.detectors import MEMBERS
from earnet.models.ssvep.response import ESTIMATES

from .report import DYNAMIC, sections

STOP_AT = 0.9  # for the report, where the checkpoint waits for the trial's end
BY_CALIBRATION = ["auto", "likelihood", "etrca", "tdca"]


class SsvepCalibrated(Experiment):
    title = "SSVEP from the ear, with calibrated decoders"
    setting = "window_s"
    measures = ("used_s",)
    baseline = "ear"
    paper_protocol = "no paper describes this study, so this is the same as strict."
    legend: ClassVar = {
        "auto": "a blend of six detectors, weighted by cross-validation",
        "likelihood": "a likelihood ratio of the spectrum at each stimulus's harmonics",
        "ear": "plain CCA on the ear channels",
        "scalp": "plain CCA on the measured scalp channels",
        "whitened_cca": "CCA after flattening the background spectrum",
        "fbcca": "CCA in several bands",
        "etrca": "templates of the response, by task-related component analysis",
        "tdca": "templates of the response, by task-discriminant component analysis",
        "response": "CCA on the scalp's response, as estimated by ridge regression",
        "conv": "CCA on the scalp's response, as estimated by a small network",
        "ecr_response": "as response, with its error corrected",
        "ecr_conv": "as conv, with its error corrected",
        **{name + DYNAMIC: f"as {name}, but it stops as soon as it is sure" for name in METHODS},
    }
    data: Any

    def __init__(self, calibration: list[int], regression: bool, **shared: Any) -> None:
        super().__init__(**shared)
        self.method = one_of("model.method", self.model["method"], METHODS)
        counts = candidates("study.calibration", calibration) if calibration else []
        self.calibration = sorted({whole_number("study.calibration", n, 2) for n in counts})
        self.regression = switch("study.regression", regression)
        if self.method in ESTIMATES and not self.data.card.scalp:
            raise EarnetError(f"{self.method} needs scalp channels. List them in the card.")

    def decoder(self, protocol: str, regress: bool = False, **changed: Any) -> CalibratedDecoder:
        settings = {**self.model, "plain_band": self.data.plain_band(), **changed}
        if not regress and settings["method"] not in ESTIMATES:
            settings["epochs"] = None
        return call(CalibratedDecoder, spec=asdict(self.data.spec), **settings, seed=self.seed)

    def can_train(self, rows: pd.DataFrame) -> bool:
        return super().can_train(rows) and (self.method not in ESTIMATES or self._has_scalp(rows))

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        self.data.fold, rows = fold, self.data.windows.table.loc[fold.train]
        regress = self.regression and len(fold.test) > 0 and self._has_scalp(rows)
        return fit_decoder(self.decoder(protocol, regress), self.data, self.trainer)

    def assess(self, decoder: CalibratedDecoder, windows: Windows, protocol: str) -> Outcome:
        parts = [
            part.set_axis(windows.table.index[rows])[lambda table: table["predicted"] >= 0]
            for batch, rows in decoder.batches(windows)
            for part in self._decide(decoder, batch)
        ]
        shares = decoder.stages[-1].blends["auto"].shares
        details = {"members": pd.DataFrame({"member": list(MEMBERS), "share": shares})}
        if curve := list(self._by_calibration(windows, protocol)):
            details["calibration"] = pd.concat(curve)
        return Outcome(pd.concat(parts), details)

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        return {"itr_bits_per_min": mean_itr(decisions, "used_s", len(self.data.spec.classes))}

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)

    def _decide(self, decoder: CalibratedDecoder, batch: Tensor) -> Iterator[pd.DataFrame]:
        signals, ours = decoder.signals(batch), []
        stages = decoder.reached(signals["wide"].shape[-1])
        lengths = [round(decoder.seconds(stage, signals), 2) for stage in stages]
        scalp = decoder.plain(batch)[:, len(decoder.channels) :, decoder.spec.n_lead :]
        for stage, seconds in zip(stages, lengths, strict=True):
            whole = stage is stages[-1]
            # Kernel corrections are slow, so regressions that only compete see whole trials only.
            wanted = [m for m in METHODS if whole or m not in ESTIMATES or m == self.method]
            found = decoder.probabilities(signals, stage, wanted)
            ours.append(found[self.method])
            for name, scores in found.items():
                yield _decisions(name, scores, seconds, whole)
            if scalp.any():
                table = _decisions(
                    "scalp", decoder.cca(scalp[..., : stage.n_times]), seconds, whole
                )
                alive = scalp.flatten(1).any(1).cpu().numpy()
                yield table.assign(predicted=table["predicted"].where(alive, -1))
        stopped = _stop_early(torch.stack(ours), lengths, decoder.stop_at or STOP_AT)
        table = _decisions(self.method + DYNAMIC, stopped[:, :-1], lengths[-1], True)
        yield table.assign(used_s=stopped[:, -1].cpu().numpy())

    def _by_calibration(self, windows: Windows, protocol: str) -> Iterator[pd.DataFrame]:
        """Trained on the first few trials of each class only, the blend included."""
        for count, few in self.data.training_windows().first_of_each_class(self.calibration):
            if len(few) < FEWEST_TRIALS:
                continue
            few = few.assign(group=validation_groups(few.table))
            shortest = float(windows.table["duration_s"].min())
            decoder: Any = self.decoder(protocol, method="auto", lengths=[shortest])
            fit_decoder(decoder, few.loader(), self.trainer)
            for batch, rows in decoder.batches(windows):
                signals, truth = decoder.signals(batch), windows.table["class_index"].iloc[rows]
                stage = decoder.reached(signals["wide"].shape[-1])[-1]
                for name, scores in decoder.probabilities(signals, stage, BY_CALIBRATION).items():
                    correct = scores.argmax(1).cpu().numpy() == truth.to_numpy()
                    yield pd.DataFrame({"method": name, "trials": count, "correct": correct})

    @staticmethod
    def _has_scalp(rows: pd.DataFrame) -> bool:
        whole = rows["duration_s"] >= np.sort(rows["duration_s"])[len(rows) // 2]
        return bool((rows["has_scalp"] & whole).sum() >= 2 * FEWEST_TRIALS)


def _decisions(method: str, scores: Tensor, seconds: float, headline: bool) -> pd.DataFrame:
    confidence, predicted = (part.cpu().numpy() for part in scores.max(1))
    columns = {"method": method, "window_s": seconds, "used_s": seconds, "headline": headline}
    return pd.DataFrame(columns | {"predicted": predicted, "confidence": confidence})


def _stop_early(probabilities: Tensor, seconds: Sequence[float], level: float) -> Tensor:
    """From `(lengths, batch, classes)`, the first that reach `level` or the last, with its time."""
    times = probabilities.new_tensor(seconds)[:, None, None].expand(-1, probabilities.shape[1], 1)
    waiting = (probabilities[:-1].amax(2) < level).cumprod(0).sum(0)
    return torch.cat([probabilities, times], dim=2).take_along_dim(waiting[None, :, None], 0)[0]
