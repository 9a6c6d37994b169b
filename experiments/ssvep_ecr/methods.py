"""Scalp-from-ear regression for SSVEP (Kwak & Lee 2020)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from earnet.data.splits import Fold, transfers
from earnet.decoders import Decoder
from earnet.decoders.kinds.ssvep import METHODS, SsvepDecoder
from earnet.decoders.kinds.ssvep_response import AUTO, STANDARDISED, ResponseDecoder
from earnet.decoders.kinds.ssvep_response import METHODS as RESPONSE_METHODS
from earnet.evaluation.fitting import with_each_fit
from earnet.evaluation.fold_run import Fit, FoldRun
from earnet.evaluation.loop import evaluate
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.regression.scalp_estimator import MIN_TRIALS, PAPER_DIMENSION
from earnet.study_base.experiment import Experiment
from earnet.support.errors import EarnetError, one_of, positive_grid
from earnet.tasks.transfer_rate import mean_itr

from .gain import CHOICES, choices_of, what_the_scalp_added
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
LEGEND = {
    AUTO: "standardised CCA on the scalp's response, as estimated from the ear",
    STANDARDISED: "as auto, but on the ear channels themselves",
    "ear": "plain CCA on the ear channels",
    **{name: f"CCA on the scalp as estimated by {how}" for name, how in ESTIMATORS.items()},
    **{f"{name}_both": f"as {name}, together with the ear channels" for name in ESTIMATORS},
}
MEASURED = {
    "scalp": ("scalp", "plain CCA on the measured scalp channels"),
    "ear_scalp": ("both", "plain CCA on the ear and scalp channels together"),
}


class SsvepEcr(Experiment):
    title = "SSVEP from the ear, by estimating the scalp"
    cited_works = ("Kwak and Lee 2020",)
    method, baseline = AUTO, "ear"
    usual_model = "ecr"
    measures = ("correlation",)
    paper_protocol = (
        "the first stage is chosen by training correlation. A transfer uses the best of three "
        "models, each fitted on two thirds of the source. Subject transfer is on first sessions, "
        "from the best and the worst subject, who are ranked on data that is later tested."
    )

    def __init__(self, windows: list[float], **shared: Any) -> None:
        super().__init__(**shared)
        self.window_lengths = positive_grid("study.windows", windows)
        one_of("model.method", self.method, [*RESPONSE_METHODS, *METHODS])
        self._published: tuple[bytes, Decoder] | None = None  # of the latest source of a transfer
        if self.method != "ear" and not self.data.card.scalp:
            raise EarnetError(
                "Regression needs scalp channels as its target. List them under scalp in the "
                "card, or set model.method=ear for CCA on the ear channels alone."
            )

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], data: Any, study_settings: Mapping[str, Any]
    ) -> Self:
        """Unless `model.method` says otherwise, the paper's method leads under its protocol."""
        if settings["protocol"] == "paper" and settings["model"].get("method") is None:
            settings = {**settings, "model": {**settings["model"], "method": "ecr"}}
        return super().from_settings(settings, data, study_settings)

    @classmethod
    def usual_method(cls, data: Any) -> str:
        return cls.method if data.card.scalp else "ear"

    def methods(self, protocol: str) -> Iterator[Method]:
        """Each on whole trials, and on their first seconds."""

        def taught(name: str, decoder: Callable[..., Decoder]) -> Method:
            variant = {"method": name}
            return Method(name, decoder, LEGEND[name], variant=variant, learns_from_scalp=True)

        papers = partial(self.decoder, protocol)
        ear = taught("ear", papers)
        listed = [ear] + [
            Method(name, self.plain_cca, words, channels, trains_on=None)
            for name, (channels, words) in MEASURED.items()
        ]
        if self.method != "ear":
            listed[:0] = [taught(name, self.response_decoder) for name in RESPONSE_METHODS]
            listed += [taught(name, papers) for name in METHODS if name != "ear"]
        for method in listed:
            yield from (method.shortened(n, partial(_outlasts, n)) for n in self.window_lengths)
            yield replace(method, observer=Responses) if method is ear else method

    def response_decoder(self, spec: dict[str, Any]) -> Decoder:
        regression = {key: self.model[key] for key in ("tau", "ridge", "width")}
        if regression["width"] is not None:
            widths = positive_grid("model.width", regression["width"])
            regression["width"] = [width / PAPER_DIMENSION for width in widths]
        return ResponseDecoder(spec, AUTO, self.model["harmonics"], regression)

    def plain_cca(self, spec: dict[str, Any]) -> Decoder:
        return SsvepDecoder(spec, "ear", self.model["harmonics"], None, avoid_mains=True)

    def decoder(self, protocol: str) -> Decoder:
        settings = dict(self.model)
        spec = self.data.spec
        points = self.size["grid_points"]
        del settings["method"]
        harmonics = settings.pop("harmonics")
        method = self.method if self.method in METHODS else "ecr"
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

    def measured(self, run: FoldRun) -> dict[str, np.ndarray]:
        """Return each decision's correlation with the measured scalp, `(decisions,)`, or NaN."""
        rows = run.decisions
        correlations = run.observers["ear"].correlations
        keys = zip(rows["method"], rows.index, rows["headline"], strict=True)
        return {"correlation": np.array([correlations.get(key, np.nan) for key in keys])}

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        tables = run.observers["ear"].tables()
        if AUTO in run.names:
            tables[CHOICES] = choices_of(run.decoder(AUTO).estimator)
        return tables

    def derived_metrics(self, decisions: pd.DataFrame) -> dict[str, float]:
        # A whole trial's `window_s` is rounded, to group trials.
        used = decisions["duration_s"].where(decisions["headline"], decisions["window_s"])
        return {"itr_bits_per_min": mean_itr(decisions.assign(used_s=used), self.data.spec)}

    def advice(self, results: Results) -> str:
        if self.method == AUTO:
            return what_the_scalp_added(results)
        if results.methods["ear"]["accuracy"] <= results.methods[self.method]["accuracy"]:
            return ""
        return (
            "Plain CCA scores higher than the regression here. Try model.method=auto, or "
            "+experiment=ssvep_calibrated, which needs no scalp channels."
        )

    def sections(self, results: Results) -> Iterator[Section]:
        yield from sections(results)
        yield mains(self.data.spec, self.model["harmonics"])

    def fit_as_published(self, run: FoldRun, fit: Fit) -> Decoder:
        """For a transfer, the paper keeps the source's fold model with the best correlation."""
        is_papers = isinstance(fit.decoder, SsvepDecoder) and fit.decoder.estimator
        if not (self.split.is_transfer and is_papers):
            return run.train(fit)

        def correlation(third: FoldRun) -> tuple[float, Decoder]:
            rows = third.decisions.assign(**self.measured(third))
            return rows[rows["method"] == "ecr"]["correlation"].mean(), third.fits[0].decoder

        if not self._published or self._published[0] != run.fold.train.tobytes():
            thirds = self._thirds(run.table.loc[run.fold.train])
            methods = [m for m in fit.methods if m.headline]
            fits = with_each_fit(self, "strict", thirds, methods, correlation)
            self._published = run.fold.train.tobytes(), max(fits, key=lambda scored: scored[0])[1]
        return self._published[1]

    def folds(self, protocol: str) -> list[Fold]:
        """The paper transfers from its best and its worst subject to the others."""
        if protocol == "strict" or self.split.name != "subject_transfer":
            return super().folds(protocol)
        table = self.data.windows.table
        table = table[table["session"] == table.groupby("subject")["session"].transform("first")]
        within = evaluate(self, "strict", folds=self._thirds(table), only=[self.method]).headline
        ranking = within.groupby("subject")["correct"].mean()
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


def _outlasts(seconds: float, run: FoldRun) -> np.ndarray:
    """Mask the windows `(windows,)` that last longer than `seconds`."""
    return run.table["duration_s"].to_numpy().round(1) > seconds
