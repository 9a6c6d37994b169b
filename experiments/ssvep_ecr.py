"""Scalp-from-ear regression for SSVEP (Kwak & Lee 2020)."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from earnet.data.splits import Fold, transfers
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.ssvep import METHODS, SsvepDecoder
from earnet.errors import EarnetError, positive_grid
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.loop import evaluate
from earnet.evaluation.metrics import itr
from earnet.evaluation.results import Results
from earnet.models.scalp_estimator import MIN_TRIALS, REGRESSIONS
from earnet.report.page import Section
from earnet.tensors import correlation

from .ssvep_report import sections
from .ssvep_responses import Responses

EMBEDDING_SECONDS = 0.2


class SsvepEcr(Experiment):
    title = "SSVEP from the ear, by estimating the scalp"
    setting = "window_s"
    measures = ("correlation",)
    baseline = "ear"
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
            "width": np.logspace(0, 4, points).tolist(),
            "ridge": np.logspace(-5, -2, points).tolist(),
        }
        settings |= {key: value for key, value in defaults.items() if settings[key] is None}
        coarse_ridges = np.logspace(-5, -2, points // 2).tolist()
        settings["first_ridge"] = coarse_ridges if pinned_ridge is None else pinned_ridge
        settings["choose_on"] = "training" if protocol == "paper" else "validation"
        regression = None if method == "ear" else settings | {"seed": self.seed}
        return SsvepDecoder(asdict(spec), method, harmonics, regression)

    def can_train(self, rows: pd.DataFrame) -> bool:
        return self.method == "ear" or rows["has_scalp"].sum() >= MIN_TRIALS

    def assess(self, decoder: SsvepDecoder, windows: Windows, protocol: str) -> Outcome:
        parts: list[pd.DataFrame] = []
        responses = Responses(decoder)
        for batch, rows in decoder.batches(windows):
            signals, trials = decoder.signals(batch), windows.table.iloc[rows]
            parts += self._decide(decoder, signals, trials)
            responses.add(signals, trials)
        return Outcome(pd.concat(parts), responses.tables())

    def _decide(
        self, decoder: SsvepDecoder, signals: dict[str, Any], trials: pd.DataFrame
    ) -> Iterator[pd.DataFrame]:
        """Each method that has its signals, on the whole trial and on each shorter window."""
        whole = round(signals["ear"].shape[-1] / decoder.sfreq, 1)
        lengths = [seconds for seconds in self.window_lengths if seconds < whole] + [whole]
        has_scalp = trials["has_scalp"].to_numpy()
        for method, needs in METHODS.items():
            if not set(needs) <= set(signals) or ("scalp" in needs and not has_scalp.any()):
                continue
            for seconds in lengths:
                n_times = None if seconds == whole else round(seconds * decoder.sfreq)
                predicted = decoder.scores(signals, method, n_times).argmax(1).cpu().numpy()
                columns = {"method": method, "window_s": seconds, "headline": seconds == whole}
                if method in REGRESSIONS and seconds == whole:
                    r = correlation(signals[method], signals["scalp"], dim=-1)
                    alive = signals["scalp"].any(-1) & signals[method].any(-1)
                    columns["correlation"] = (r.sum(1) / alive.sum(1)).cpu().numpy()
                table = pd.DataFrame({**columns, "predicted": predicted}, trials.index)
                yield table[has_scalp] if "scalp" in needs else table

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        """ITR is worked out for each subject and then averaged, as in the paper."""
        correct, seconds = (decisions[name].to_numpy() for name in ("correct", "window_s"))
        subject, n_classes = decisions["subject"].to_numpy(), len(self.data.spec.classes)
        own = [subject == name for name in set(subject)]
        rates = sorted(itr(correct[rows].mean(), n_classes, seconds[rows].mean()) for rows in own)
        return {"itr_bits_per_min": float(np.mean(rates))}

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)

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
