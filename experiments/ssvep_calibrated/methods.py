"""The best SSVEP decoder for an earpiece: calibrated detectors, and their blend."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.spec import IDLE
from earnet.data.splits import Fold, validation_groups
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.adaptive_ssvep import AdaptiveSsvepDecoder
from earnet.decoders.kinds.calibrated import FEWEST_TRIALS, METHODS
from earnet.errors import EarnetError, call, candidates, one_of, switch, whole_number
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.metrics import mean_itr
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder
from earnet.models.ssvep.detectors import MEMBERS
from earnet.models.ssvep.response import ESTIMATES

from ..ssvep_ecr.report import mains
from .idle import idle_metrics, idle_sections
from .report import DYNAMIC, sections

STOP_AT = 0.9  # for the report, where the checkpoint waits for the trial's end
ADAPTATION = (
    "auto and likelihood adapted to each tested person from that person's earlier tested windows, "
    "in the files' order and without their labels."
)
BY_CALIBRATION = ["auto", "ear", "likelihood", "etrca", "tdca"]


class SsvepCalibrated(Experiment):
    title = "SSVEP from the ear, with calibrated decoders"
    setting = "window_s"
    measures = ("used_s", "probability")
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

    def decoder(self, protocol: str, regress: bool = False, **changed: Any) -> AdaptiveSsvepDecoder:
        settings = {**self.model, "plain_band": self.data.plain_band(), **changed}
        if not regress and settings["method"] not in ESTIMATES:
            settings["epochs"] = None
        return call(AdaptiveSsvepDecoder, spec=asdict(self.data.spec), **settings, seed=self.seed)

    def can_train(self, rows: pd.DataFrame) -> bool:
        rows = rows[rows["class_index"] >= 0]
        return super().can_train(rows) and (self.method not in ESTIMATES or self._has_scalp(rows))

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        self.data.fold, rows = fold, self.data.windows.table.loc[fold.train]
        regress = self.regression and len(fold.test) > 0 and self._has_scalp(rows)
        for_others = len(fold.test) > 0 or rows["subject"].nunique() > 1
        decoder = self.decoder(protocol, regress, running=self.split.spans_subjects and for_others)
        return fit_decoder(decoder, self.data, self.trainer)

    def assess(self, decoder: AdaptiveSsvepDecoder, windows: Windows, protocol: str) -> Outcome:
        parts, curve = [], list[pd.DataFrame]()
        for places in windows.table.groupby("subject", sort=False).indices.values():
            person, followers = windows.take(places), dict[Any, Any]()
            parts += [
                part.set_axis(person.table.index[rows])[lambda table: table["predicted"] >= 0]
                for batch, rows in decoder.batches(person)
                for part in self._decide(decoder, batch, followers)
            ]
            curve += self._by_updates(decoder, person) if decoder.settings["running"] else []
        curve += [] if decoder.settings["running"] else self._by_calibration(windows, protocol)
        decisions, shares = pd.concat(parts), decoder.stages[-1].blends["auto"].shares
        ours = decisions[decisions["headline"] & (decisions["method"] == self.method)]
        idle = ours.join(windows.table[["label", "duration_s"]])
        details = {
            "members": pd.DataFrame({"member": list(MEMBERS), "share": shares}),
            "idle": idle[idle["label"] == IDLE][["confidence", "duration_s"]],
        }
        return Outcome(decisions, details | ({"calibration": pd.concat(curve)} if curve else {}))

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        return {"itr_bits_per_min": mean_itr(decisions, "used_s", len(self.data.spec.classes))}

    def overall_metrics(self, results: Results) -> dict[str, Any]:
        return {"idle": idle_metrics(results)} if len(results.details["idle"]) else {}

    def advice(self, results: Results) -> str:
        return ADAPTATION if self.split.spans_subjects else ""

    def sections(self, results: Results) -> Iterator[Section]:
        yield from sections(results)
        yield from idle_sections(results)
        yield mains(self.data.spec, self.model["harmonics"])

    def _decide(
        self, decoder: AdaptiveSsvepDecoder, batch: Tensor, followers: dict[Any, Any]
    ) -> Iterator[pd.DataFrame]:
        signals, ours, is_running = decoder.signals(batch), [], decoder.settings["running"]
        stages = decoder.reached(signals["wide"].shape[-1])
        lengths = [round(decoder.seconds(stage, signals), 2) for stage in stages]
        scalp = decoder.plain(decoder.without_mains(batch))
        scalp = scalp[:, len(decoder.channels) :, decoder.spec.n_lead :]
        for stage, seconds in zip(stages, lengths, strict=True):
            whole = stage is stages[-1]
            # Kernel corrections are slow, so regressions that only compete see whole trials only.
            wanted = [m for m in METHODS if whole or m not in ESTIMATES or m == self.method]
            follower = followers.setdefault((stage, whole), stage.likelihood.forked())
            found = decoder.probabilities(signals, stage, wanted, follower if is_running else None)
            ours.append(found[self.method])
            for name, scores in found.items():
                yield _decisions(name, scores, seconds, whole)
            if scalp.any():
                table = _decisions(
                    "scalp", decoder.cca(scalp[..., : stage.n_times]), seconds, whole
                )
                alive = scalp.flatten(1).any(1).cpu().numpy()
                yield table.assign(
                    predicted=table["predicted"].where(alive, -1), probability=np.nan
                )
        if not is_running:  # there, what is learned would depend on where each window stopped
            stopped = _stop_early(torch.stack(ours), lengths, decoder)
            table = _decisions(self.method + DYNAMIC, stopped[:, :-1], lengths[-1], True)
            yield table.assign(used_s=stopped[:, -1].cpu().numpy())

    def _by_calibration(self, windows: Windows, protocol: str) -> Iterator[pd.DataFrame]:
        """Trained on the first few trials of each class only, the blend included."""
        for count, few in self.data.training_windows().first_of_each_class(self.calibration):
            if len(few) < FEWEST_TRIALS:
                continue
            few = few.assign(group=validation_groups(few.table))
            shortest = float(windows.table["duration_s"].min())
            decoder = self.decoder(protocol, method="auto", lengths=[shortest])
            fit_decoder(decoder, few.loader(), self.trainer)
            yield from _curve(decoder, windows, count, BY_CALIBRATION)

    def _by_updates(self, decoder: AdaptiveSsvepDecoder, person: Windows) -> Iterator[pd.DataFrame]:
        """The group's decoder, updated with a person's first few trials, on those after them."""
        firsts = dict(person.first_of_each_class(self.calibration))
        last = max((few.table.index.max() for few in firsts.values()), default=np.inf)
        later = person.take(np.flatnonzero(person.table.index > last))
        for count, few in ({0: person.take([])} | firsts).items() if len(later) else []:
            updated = copy.deepcopy(decoder)
            labels = torch.tensor(few.table["class_index"].to_numpy(), device=decoder.device)
            updated.learn(few.signals, labels, forget=0)
            yield from _curve(updated, later, count, BY_CALIBRATION[:3])

    @staticmethod
    def _has_scalp(rows: pd.DataFrame) -> bool:
        rows = rows[rows["class_index"] >= 0]
        whole = rows["duration_s"] >= np.sort(rows["duration_s"])[len(rows) // 2]
        return bool((rows["has_scalp"] & whole).sum() >= 2 * FEWEST_TRIALS)


def _curve(
    decoder: AdaptiveSsvepDecoder, windows: Windows, count: int, methods: Sequence[str]
) -> Iterator[pd.DataFrame]:
    for batch, rows in decoder.batches(windows):
        signals, truth = decoder.signals(batch), windows.table["class_index"].to_numpy()[rows]
        stage = decoder.reached(signals["wide"].shape[-1])[-1]
        follower = stage.likelihood if decoder.settings["running"] else None
        for name, scores in decoder.probabilities(signals, stage, methods, follower).items():
            correct = (scores.argmax(1).cpu().numpy() == truth)[truth >= 0]
            yield pd.DataFrame({"method": name, "trials": count, "correct": correct})


def _decisions(method: str, scores: Tensor, seconds: float, headline: bool) -> pd.DataFrame:
    confidence, predicted = (part.cpu().numpy() for part in scores.max(1))
    columns = {"method": method, "window_s": seconds, "used_s": seconds, "headline": headline}
    table = pd.DataFrame(columns | {"predicted": predicted, "confidence": confidence})
    return table.assign(probability=(scores.amax(1) / scores.sum(1)).cpu().numpy())


def _stop_early(
    probabilities: Tensor, seconds: Sequence[float], decoder: AdaptiveSsvepDecoder
) -> Tensor:
    """From `(lengths, batch, classes)`, the first that are sure or the last, with its time."""
    times = probabilities.new_tensor(seconds)[:, None, None].expand(-1, probabilities.shape[1], 1)
    best, total = probabilities[:-1].amax(2), probabilities[:-1].sum(2)
    unsure = (best < (decoder.stop_at or STOP_AT) * total) | (best < decoder.threshold)
    waiting = unsure.cumprod(0).sum(0)
    return torch.cat([probabilities, times], dim=2).take_along_dim(waiting[None, :, None], 0)[0]
