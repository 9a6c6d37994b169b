"""Scalp-from-ear regression for SSVEP (Kwak & Lee 2020)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from torch import Tensor

from earnet.accelerated.threads import side_by_side
from earnet.data.splits import Fold, transfers
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.ssvep import METHODS, SsvepDecoder
from earnet.errors import EarnetError, positive_grid
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.loop import evaluate
from earnet.evaluation.metrics import mean_itr
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.regression.scalp_estimator import MIN_TRIALS, REGRESSIONS
from earnet.tensors import correlation

from .report import mains, sections
from .responses import Responses

EMBEDDING_SECONDS = 0.2
SAMPLES_A_CYCLE = 5  # of the band's upper edge, at which estimates are worked out
ESTIMATORS = {
    "mlr": "least squares",
    "rr": "ridge regression",
    "krr": "kernel ridge regression",
    "er": "the weighted mean of mlr, rr and krr",
    "ecr": "error-correction regression",
}


class SsvepEcr(Experiment):
    title = "SSVEP from the ear, by estimating the scalp"
    setting = "window_s"
    measures = ("correlation",)
    baseline = "ear"
    legend: ClassVar = {
        "ear": "plain CCA on the ear channels",
        "scalp": "plain CCA on the measured scalp channels",
        "ear_scalp": "plain CCA on the ear and scalp channels together",
        **{name: f"CCA on the scalp as estimated by {how}" for name, how in ESTIMATORS.items()},
        **{f"{name}_both": f"as {name}, together with the ear channels" for name in ESTIMATORS},
    }
    paper_protocol = (
        "the first stage is chosen by training correlation. A transfer uses the best of three "
        "models, each fitted on two thirds of the source. Subject transfer is on first sessions, "
        "from the best and the worst subject, who are ranked on data that is later tested."
    )

    def __init__(self, windows: list[float], **shared: Any) -> None:
        super().__init__(**shared)
        self.window_lengths = positive_grid("study.windows", windows)
        self.method = self.model["method"]
        if self.method != "ear" and not self.data.card.scalp:
            raise EarnetError(
                "Regression needs scalp channels as its target. List them under scalp in the "
                "card, or set model.method=ear for CCA on the ear channels alone."
            )

    def decoder(self, protocol: str) -> Decoder:
        settings, spec, points = dict(self.model), self.data.spec, self.size["grid_points"]
        method, harmonics = settings.pop("method"), settings.pop("harmonics")
        pinned_ridge = settings["ridge"]
        defaults = {
            "tau": round(EMBEDDING_SECONDS * spec.sfreq) - 1,
            "stride": max(1, int(spec.sfreq / (SAMPLES_A_CYCLE * spec.band[1]))),
            "width": np.logspace(0, 4, points).tolist(),
            "ridge": np.logspace(-5, -2, points).tolist(),
        }
        settings |= {key: value for key, value in defaults.items() if settings[key] is None}
        coarse_ridges = np.logspace(-5, -2, points // 2).tolist()
        settings["first_ridge"] = coarse_ridges if pinned_ridge is None else pinned_ridge
        settings["choose_on"] = "training" if protocol == "paper" else "validation"
        regression = None if method == "ear" else settings | {"seed": self.seed}
        return SsvepDecoder(asdict(spec), method, harmonics, regression, avoid_mains=True)

    def can_train(self, rows: pd.DataFrame) -> bool:
        return self.method == "ear" or rows["has_scalp"].sum() >= MIN_TRIALS

    def assess(self, decoder: SsvepDecoder, windows: Windows, protocol: str) -> Outcome:
        # Filled in place: a table for each batch would pin freed memory and grow with the data.
        found: dict[tuple[str, float, bool], np.ndarray] = defaultdict(
            lambda: np.full((len(windows), 2), np.nan)
        )
        responses = Responses(decoder)
        for batch, rows in decoder.batches(windows):
            signals = decoder.signals(batch)
            for key, values in self._decide(decoder, signals):
                found[key][rows] = values
            responses.add(signals, windows.table.iloc[rows])
        cases = pd.DataFrame(list(found), columns=["method", "window_s", "headline"])
        table = pd.DataFrame(
            np.concatenate(list(found.values())), columns=["predicted", "correlation"]
        )
        table = table.join(cases.iloc[table.index // len(windows)].reset_index(drop=True))
        table = table.set_axis(np.tile(windows.table.index, len(cases))).dropna(subset="predicted")
        return Outcome(table.astype({"predicted": int}), responses.tables())

    def _decide(
        self, decoder: SsvepDecoder, signals: dict[str, Any]
    ) -> Iterator[tuple[tuple[str, float, bool], np.ndarray]]:
        """Each method's class and correlation by trial, whole and in each shorter window."""
        whole = round(signals["ear"].shape[-1] / decoder.sfreq, 1)
        lengths = [seconds for seconds in self.window_lengths if seconds < whole] + [whole]
        has_scalp = signals["scalp"].flatten(1).any(1).cpu().numpy()
        methods = [
            method
            for method, needs in METHODS.items()
            if set(needs) <= set(signals) and ("scalp" not in needs or has_scalp.any())
        ]

        def score(seconds: float) -> dict[str, Tensor]:
            n_times = None if seconds == whole else round(seconds * decoder.sfreq)
            return decoder.scores_of_each(signals, methods, n_times)

        scores = dict(zip(lengths, side_by_side(score, lengths, signals["ear"]), strict=True))
        for method, seconds in product(methods, lengths):
            values = np.full((len(has_scalp), 2), np.nan)
            values[:, 0] = scores[seconds][method].argmax(1).cpu().numpy()
            if "scalp" in METHODS[method]:
                values[~has_scalp] = np.nan
            if method in REGRESSIONS and seconds == whole:
                r = correlation(signals[method], signals["scalp"], dim=-1)
                alive = signals["scalp"].any(-1) & signals[method].any(-1)
                values[:, 1] = (r.sum(1) / alive.sum(1)).cpu().numpy()
            yield (method, seconds, seconds == whole), values

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        return {"itr_bits_per_min": mean_itr(decisions, "window_s", len(self.data.spec.classes))}

    def advice(self, results: Results) -> str:
        if results.methods["ear"]["accuracy"] <= results.methods[self.method]["accuracy"]:
            return ""
        return (
            "Plain CCA scores higher than the regression here. Try +experiment=ssvep_calibrated, "
            "which needs no scalp channels."
        )

    def sections(self, results: Results) -> Iterator[Section]:
        yield from sections(results)
        yield mains(self.data.spec, self.model["harmonics"])

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        """For a transfer, the paper keeps the source's fold model with the best correlation."""
        is_transfer = self.split.name.endswith("_transfer") and len(fold.test) > 0
        if protocol == "strict" or not is_transfer or self.method == "ear":
            return super().fit(fold, protocol)
        fits = []
        for third in self._thirds(self.data.windows.table.loc[fold.train]):
            decoder: Any = super().fit(third, protocol)
            decisions = self.assess(decoder, self.data.windows.take(third.test), protocol).decisions
            fits.append((decisions[decisions["method"] == "ecr"]["correlation"].mean(), decoder))
        return max(fits, key=lambda fit: fit[0])[1]

    def most_at_once(self, folds: Sequence[Fold], protocol: str) -> int:
        """As many as fit in `max_gigabytes`, if one alone is too small to keep the cores busy."""
        if self.method == "ear" or protocol == "paper" or type(self).fit is not SsvepEcr.fit:
            return 1
        estimator: Any = self.decoder(protocol).estimator
        seconds = self.data.windows.table["duration_s"]
        longest = max(seconds.loc[fold.train].sum() for fold in folds)
        return estimator.most_at_once(round(longest * self.data.spec.sfreq))

    def folds(self, protocol: str) -> list[Fold]:
        """The paper transfers from its best and its worst subject to the others."""
        if protocol == "strict" or self.split.name != "subject_transfer":
            return super().folds(protocol)
        table = self.data.windows.table
        table = table[table["session"] == table.groupby("subject")["session"].transform("first")]
        within = evaluate(self, "strict", folds=self._thirds(table)).headline
        ranking = within[within["method"] == self.method].groupby("subject")["correct"].mean()
        if len(ranking) < 3:
            raise EarnetError(
                "The paper's subject transfer needs 3 subjects to rank. Set protocol=strict."
            )
        sources = ranking.sort_values(kind="stable").index[[-1, 0]]
        is_source = table["subject"].isin(sources)
        return [
            fold
            for fold in transfers(table, "subject")
            if is_source[fold.train[0]] and not is_source[fold.test[0]]
        ]

    def _thirds(self, rows: pd.DataFrame) -> list[Fold]:
        return replace(self.split, name="trial_kfold", folds=3).divide(rows, self.can_train)
