"""Visuomotor workload from in-ear EEG, with features chosen from a bank (Kuatsjah et al. 2019)."""

import copy
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.workload import WorkloadDecoder
from earnet.evaluation.fold_run import Fit, FoldRun
from earnet.evaluation.loop import evaluate
from earnet.evaluation.method import Method, whole_recordings
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.features.selection import select_features
from earnet.models.classical.panel import AVERAGED, CLASSIFIERS, Picks
from earnet.models.classical.wrapper import WORDS
from earnet.study_base.experiment import Experiment
from earnet.support.errors import call, candidates, one_of, switch, whole_number

from .decoders import AsPublished, OnBandPowers, OnGivenPicks
from .report import inflation, sections

SHARED, BAND_POWER = "auto_shared", "band_power"
LEGEND = {
    "auto": "the classifier that cross-validation chooses, on features picked from the bank",
    SHARED: "as auto, on the features that suit the other subjects",
    BAND_POWER: "linear discriminant analysis on the power in the classical bands",
    **{name: f"{words} on features picked from the bank" for name, words in WORDS.items()},
}


class WorkloadTracking(Experiment):
    title = "Workload from the ear, with a bank of time-series features"
    cited_works = ("Kuatsjah et al. 2019",)
    method, baseline = "auto", BAND_POWER
    usual_model = "panel"
    setting, plain_setting = "smoothing", 1
    paper_protocol = (
        "features are chosen on all data, and the classifier and threshold on the test fold. "
        "K-fold splits deal out single windows."
    )
    data: Any

    def __init__(self, repeats: int | None, inflation: bool, **shared: Any) -> None:
        super().__init__(**shared)
        one_of("model.method", self.method, ["auto", *CLASSIFIERS])
        self.model = {**self.model, "classifiers": candidates("model", self.model["classifiers"])}
        if self.data.features:
            self.baseline = self.model["classifiers"][0]
        default = 10 if self.size["name"] == "paper" else 1
        self.repeats = whole_number("study.repeats", default if repeats is None else repeats, 1)
        self.shows_inflation = switch("study.inflation", inflation)
        self.shared_picks: dict[str, Picks] = {}

    def methods(self, protocol: str) -> Iterator[Method]:
        decoder = self.decoder(asdict(self.data.spec))
        listed = [
            Method(n, self.decoder, LEGEND[n], variant={"method": n})
            for n in ("auto", *decoder.panel.names)
        ]
        if not self.data.columns:
            listed.append(Method(BAND_POWER, self._on_band_powers, LEGEND[BAND_POWER]))
        if not self.split.spans_subjects and self.data.windows.table["subject"].nunique() > 1:
            listed.append(Method(SHARED, self._on_others_picks, LEGEND[SHARED]))
        # In k-fold, a block's neighbours were trained on, so only used smoothing is scored.
        for smooths in (False, True) if decoder.smoothing or not self.split.is_kfold else (False,):
            for method in listed:
                yield replace(
                    method,
                    variant={**method.variant, "smoothing": smooths},
                    setting=AVERAGED if smooths else 1,
                    headline=smooths == decoder.smoothing,
                    scored=_within_runs if smooths and not decoder.smoothing else None,
                )

    def decoder(self, spec: dict[str, Any], kind: Any = WorkloadDecoder, **changed: Any) -> Any:
        settings = {**self.model, "columns": self.data.columns or None, **changed}
        return call(kind, spec=spec, **settings, seed=self.seed)

    def folds(self, protocol: str) -> list[Fold]:
        if not self.split.is_kfold:
            return super().folds(protocol)
        table = self.data.windows.table
        folds = []
        table = table.assign(trial=table.index) if protocol == "paper" else table
        for repeat in range(self.repeats):
            split = replace(self.split, seed=self.seed + 7919 * repeat)
            named = f"repeat {repeat + 1} " if self.repeats > 1 else ""
            folds += [replace(f, name=named + f.name) for f in split.divide(table, self.can_train)]
        return folds

    def fit_as_published(self, run: FoldRun, fit: Fit) -> Decoder:
        """Band powers and the other subjects' features are not the paper's, and stay strict."""
        if fit.methods[0].name in (BAND_POWER, SHARED):
            return run.train(fit)
        everything = self._stacked(run, fit.decoder, np.union1d(run.fold.train, run.fold.test))
        held = (rows[np.isin(rows, run.fold.test)] for rows in whole_recordings(run))
        tested = [self._stacked(run, fit.decoder, rows) for rows in held]
        decoder = AsPublished(everything, tested, **fit.decoder.settings)
        return run.train(Fit(fit.methods, decoder, self.data.windows.take(run.fold.train)))

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        decoder = run.decoder("auto").as_variant(smoothing=run.decisions["smoothing"].max() > 1)
        chosen = pd.DataFrame(decoder.settings["chosen"], columns=["channel", "feature"])
        chosen["subject"] = run.held_out.table["subject"].iloc[0]
        winner = int(decoder.panel.winner)
        choice = {"classifier": decoder.panel.names[winner]}
        choice["threshold"] = f"{decoder.panel.thresholds[winner]:g}"
        return {"chosen": chosen, "choices": pd.DataFrame([choice])}

    def sections(self, results: Results) -> Iterator[Section]:
        yield from sections(results)
        if self.shows_inflation:
            null = copy.copy(self)
            only = [self.method]
            null.data = copy.copy(self.data)
            null.data.windows = shuffle_blocks(self.data.windows, self.seed)
            paper = results if results.strict else evaluate(self, "paper", only=only)
            shuffled = [evaluate(null, protocol, only=only) for protocol in ("strict", "paper")]
            yield inflation([results.strict or results, paper], shuffled)

    def _on_band_powers(self, spec: dict[str, Any]) -> Decoder:
        return self.decoder(spec, OnBandPowers, method="auto", classifiers=["lda"])

    def _on_others_picks(self, spec: dict[str, Any], run: FoldRun) -> Decoder:
        def picks(decoder: WorkloadDecoder) -> Picks:
            subject = run.table["subject"][run.fold.train[0]]
            if subject not in self.shared_picks:
                others = (
                    rows for s, rows in run.table.groupby("subject").indices.items() if s != subject
                )
                parts = [self._stacked(run, decoder, rows) for rows in others]
                self.shared_picks[subject] = select_features(parts, decoder.best, decoder.clusters)
            return self.shared_picks[subject]

        settings = self.decoder(spec).settings | {"method": "auto"}
        return OnGivenPicks(picks, **settings)

    def _stacked(self, run: FoldRun, decoder: Any, rows: np.ndarray) -> tuple[Tensor, Tensor]:
        """Return the bank's features `(rows, channels, features)` and the labels `(rows,)`."""
        windows = run.inputs(decoder, self.data.windows.take(rows))
        labels = torch.tensor(windows.table["class_index"].to_numpy())
        return torch.stack(windows.signals)[..., : len(decoder.names)], labels


def _within_runs(run: FoldRun) -> pd.Series:
    """As in the paper, a mean that the end of a run cuts short is not scored."""
    runs = run.table.groupby("sequence")
    return np.minimum(runs.cumcount(), runs.cumcount(ascending=False)) >= AVERAGED // 2


def shuffle_blocks(windows: Windows, seed: int) -> Windows:
    """Null data: blocks swap labels within their run, or their subject if runs hold one class."""
    table = windows.table
    rng = np.random.default_rng([seed % 2**64, 1])
    blocks = table.drop_duplicates("trial").set_index("trial")
    runs = ["subject", "session", "run"]
    keys = runs if blocks.groupby(runs)["label"].nunique().min() > 1 else runs[:1]
    donors = (
        blocks.index.to_series().groupby([blocks[key] for key in keys]).transform(rng.permutation)
    )
    swapped = blocks.loc[table["trial"].map(donors), ["label", "class_index"]]
    return windows.assign(**swapped.set_axis(table.index))
