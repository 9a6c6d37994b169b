"""The best SSVEP decoder for an earpiece: calibrated detectors, and their blend."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from earnet.data.spec import IDLE
from earnet.decoders import Decoder
from earnet.decoders.kinds.calibrated import FEWEST_TRIALS, METHODS, SLACK, AdaptiveSsvepDecoder
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.ssvep.detectors import MEMBERS
from earnet.models.ssvep.scalp_estimates import ESTIMATES
from earnet.study_base.experiment import Experiment
from earnet.support.errors import (
    EarnetError,
    call,
    candidates,
    one_of,
    positive_grid,
    switch,
    whole_number,
)
from earnet.tasks.transfer_rate import mean_itr

from ..ssvep_ecr.report import mains
from .idle import idle_in_words, idle_metrics, idle_sections
from .report import DYNAMIC, by_training_trials, sections

STOP_AT = 0.9  # for the report, where the checkpoint waits for the trial's end
USUAL_TRIALS = [3, 6, 12]  # of each class, for the curve of a known person
FOLLOWERS = ("auto", "likelihood")
ADAPTATION = (
    "auto and likelihood adapted to each tested recording from its earlier windows, without their "
    "labels, as they do in predict."
)
LEGEND = {
    "auto": "a blend of six detectors, weighted by cross-validation",
    "likelihood": "a likelihood ratio of the spectrum at each stimulus's harmonics",
    "whitened_cca": "CCA after flattening the background spectrum",
    "ear": "plain CCA on the ear channels",
    "fbcca": "CCA in several bands",
    "etrca": "templates of the response, by task-related component analysis",
    "tdca": "templates of the response, by task-discriminant component analysis",
    "response": "CCA on the scalp's response, as estimated by ridge regression",
    "conv": "CCA on the scalp's response, as estimated by a small network",
    "ecr_response": "as response, with its error corrected",
    "ecr_conv": "as conv, with its error corrected",
}


class SsvepCalibrated(Experiment):
    title = "SSVEP from the ear, with calibrated decoders"
    cited_works = ("Nakanishi et al. 2018", "Liu et al. 2021", "Kwak and Lee 2020")
    method, baseline = "auto", "ear"
    usual_model = "calibrated"
    measures = ("used_s", "probability")
    data: Any

    def __init__(self, calibration: list[int] | None, regression: bool, **shared: Any) -> None:
        super().__init__(**shared)
        one_of("model.method", self.method, METHODS)
        usual = [] if self.split.spans_subjects else USUAL_TRIALS
        calibration = usual if calibration is None else calibration
        counts = candidates("study.calibration", calibration) if calibration else []
        self.calibration = sorted({whole_number("study.calibration", n, 2) for n in counts})
        self.regression = switch("study.regression", regression)
        self.lengths = positive_grid("model.lengths", self.model["lengths"])
        if self.method in ESTIMATES and not self.data.card.scalp:
            raise EarnetError(f"{self.method} needs scalp channels. List them in the card.")

    def methods(self, protocol: str) -> Iterator[Method]:
        """Each on whole trials, and at each shorter length that it is calibrated for."""
        listed = partial(Method, decoder=self._for_fold, learns_from_scalp=True)
        whole = []
        for name, words in LEGEND.items():
            variant: dict[str, Any] = {"method": name}
            if name != self.method:
                variant["stop_at"] = None
            if name not in (self.method, *FOLLOWERS):  # following would not change their answers
                variant["running"] = False
            if name not in ESTIMATES:
                whole.append(listed(name, legend=words, variant=variant))
            elif self.regression or self.method in ESTIMATES:
                whole.append(listed(name, legend=words, variant=variant, scored=_regresses))
        words = "plain CCA on the measured scalp channels"
        whole.append(Method("scalp", ScalpCca, words, "scalp", trains_on=None))
        for method in whole:
            # Kernel corrections are slow, so regressions that only compete see whole trials only.
            if method.name == self.method or method.name not in ESTIMATES:
                waits = replace(method, variant={**method.variant, "stop_at": None})
                yield from (waits.shortened(n, partial(_outlasts, n)) for n in self.lengths)
            yield method
        if not self.split.spans_subjects:  # there, what is learned would depend on each stop
            stops = {"method": self.method, "stop_at": self.model["stop_at"] or STOP_AT}
            words = f"as {self.method}, but it stops as soon as it is sure"
            yield listed(self.method + DYNAMIC, legend=words, variant=stops)

    def decoder(self, spec: dict[str, Any], **changed: Any) -> AdaptiveSsvepDecoder:
        settings = {**self.model, "plain_band": self.data.plain_band(), **changed}
        return call(AdaptiveSsvepDecoder, spec=spec, **settings, seed=self.seed)

    def can_train(self, rows: pd.DataFrame) -> bool:
        return super().can_train(rows) and (self.method not in ESTIMATES or _has_scalp(rows))

    def measured(self, run: FoldRun) -> dict[str, Any]:
        rows = run.decisions
        decoder = run.decoder("ear")

        def calibrated(seconds: pd.Series) -> np.ndarray:
            """Return the seconds used, `(windows,)`: the longest length that each window holds."""
            n_times = (decoder.sfreq * seconds).round()
            used = {n: min(n, decoder.stages[decoder.stage_for(n)].n_times) for n in set(n_times)}
            return (n_times.map(used) / decoder.sfreq).round(2).to_numpy()

        whole, used = calibrated(run.table["duration_s"][rows.index]), calibrated(rows["used_s"])
        return {
            "window_s": np.where(rows["headline"], whole, rows["window_s"]),
            "used_s": np.where(rows["headline"], used, rows["window_s"]),
            "threshold": run.decoder(self.method).threshold,
            "probability": rows.filter(regex="^score_")
            .max(axis=1)
            .where(rows["confidence"].notna()),
        }

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        rows = run.decisions
        decoder = run.decoder("auto")
        idle = rows[rows["headline"] & (rows["method"] == self.method) & (rows["label"] == IDLE)]
        threshold = run.decoder(self.method).threshold
        shares = decoder.stages[-1].blends["auto"].shares
        return {
            "members": pd.DataFrame({"member": list(MEMBERS), "share": shares}),
            "idle": idle[["confidence"]].join(run.table["duration_s"]).assign(threshold=threshold),
        }

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        return {"itr_bits_per_min": mean_itr(decisions, self.data.spec)}

    def overall_metrics(self, results: Results) -> dict[str, Any]:
        return {"idle": idle_metrics(results)} if len(results.details["idle"]) else {}

    def advice(self, results: Results) -> str:
        lines = [ADAPTATION] * self.split.spans_subjects
        return "\n".join(lines + ([idle_in_words(results)] if len(results.details["idle"]) else []))

    def sections(self, results: Results) -> Iterator[Section]:
        yield from sections(results)
        if self.calibration and not self.split.tests_new_people:
            yield by_training_trials(results, self._with_whole_trials(), self.calibration)
        yield from idle_sections(results)
        yield mains(self.data.spec, self.model["harmonics"])

    def read_data(self) -> None:
        """For new people, `study.calibration` gives the seconds that so many trials take."""
        super().read_data()
        if self.calibration and self.split.tests_new_people and self.calibrate is None:
            table = self.data.windows.table
            trials = table[table["class_index"] >= 0]
            period = trials.groupby("recording")["onset_s"].diff().median()
            a_round = len(self.data.spec.classes) * np.fmax(period, self.data.spec.duration)
            self.calibrate = [math.ceil(count * a_round) for count in self.calibration]

    def _with_whole_trials(self) -> Method:
        """Give `auto`, without the shorter lengths and regressions that take most of a fit."""
        lengths = [self.data.spec.duration]
        return Method("auto", partial(self.decoder, method="auto", lengths=lengths, epochs=None))

    def _for_fold(
        self, spec: dict[str, Any], variants: list[dict[str, Any]], run: FoldRun
    ) -> AdaptiveSsvepDecoder:
        rows = run.table.loc[run.fold.train]
        regresses = any(variant["method"] in ESTIMATES for variant in variants) and _has_scalp(rows)
        for_others = len(run.fold.test) > 0 or rows["subject"].nunique() > 1
        epochs = self.model["epochs"] if regresses else None
        return self.decoder(spec, epochs=epochs, running=self.split.spans_subjects and for_others)


class ScalpCca(Decoder):
    """What `ear` does, on the scalp channels and for the same lengths."""

    seconds = math.inf

    def __init__(self, spec: dict[str, Any], run: FoldRun) -> None:
        super().__init__(spec)
        self.ear = run.fits[0].decoder

    def forward(self, windows: Tensor) -> Tensor:
        """Map microvolts `(windows, channels, lead + times)` to CCA's `(windows, classes)`."""
        ear: Any = self.ear.as_variant(seconds=self.seconds)
        x = ear.plain(ear.without_mains(windows))[..., self.spec.n_lead :]
        return ear.cca(x[..., : ear.stages[ear.stage_for(x.shape[-1])].n_times])


def _outlasts(seconds: float, run: FoldRun) -> pd.Series:
    """Whether each window reaches a calibrated length beyond this one."""
    lengths = run.decoder("ear").settings["lengths"]
    later = lengths[lengths.index(seconds) + 1 :] if seconds in lengths else []
    return run.table["duration_s"] >= SLACK * min(later, default=math.inf)


def _regresses(run: FoldRun) -> bool:
    return run.decoder("ear").estimator is not None


def _has_scalp(rows: pd.DataFrame) -> bool:
    rows = rows[rows["class_index"] >= 0]
    whole = rows["duration_s"] >= np.sort(rows["duration_s"])[len(rows) // 2]
    return bool((rows["has_scalp"] & whole).sum() >= 2 * FEWEST_TRIALS)
