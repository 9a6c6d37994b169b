"""Visuomotor workload from in-ear EEG, with features chosen from a bank (Kuatsjah et al. 2019)."""

import copy
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.workload import WorkloadDecoder
from earnet.errors import call, candidates, switch, whole_number
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.loop import evaluate
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder
from earnet.features.selection import select_features
from earnet.models.classical.panel import AVERAGED, Panel, Picks
from earnet.models.classical.wrapper import WORDS

from .report import inflation, sections

SHARED, BAND_POWER = "auto_shared", "band_power"


class WorkloadTracking(Experiment):
    title = "Workload from the ear, with a bank of time-series features"
    setting = "smoothing"
    encodes_once = True
    paper_protocol = (
        "features are chosen on all data, and the classifier and threshold on the test fold. "
        "K-fold splits deal out single windows."
    )
    legend: ClassVar = {
        "auto": "the classifier that cross-validation chooses, on features picked from the bank",
        SHARED: "as auto, on the features that suit the other subjects",
        BAND_POWER: "linear discriminant analysis on the power in the classical bands",
        **{name: f"{words} on features picked from the bank" for name, words in WORDS.items()},
    }
    data: Any

    def __init__(self, repeats: int | None, inflation: bool, **shared: Any) -> None:
        super().__init__(**shared)
        self.method, self.baseline = self.model["method"], BAND_POWER
        self.model = {**self.model, "classifiers": candidates("model", self.model["classifiers"])}
        if self.data.features:
            self.baseline = self.model["classifiers"][0]
        default = 10 if self.size["name"] == "paper" else 1
        self.repeats = whole_number("study.repeats", default if repeats is None else repeats, 1)
        self.shows_inflation, self.has_rivals = switch("study.inflation", inflation), True
        self.shared_picks: dict[str, Picks] = {}

    def decoder(self, protocol: str) -> WorkloadDecoder:
        fixed = {"spec": asdict(self.data.spec), "columns": self.data.columns or None}
        return call(WorkloadDecoder, **self.model, **fixed, seed=self.seed)

    def folds(self, protocol: str) -> list[Fold]:
        if not self.split.name.endswith("_kfold"):
            return super().folds(protocol)
        table, folds = self.data.windows.table, []
        table = table.assign(trial=table.index) if protocol == "paper" else table
        for repeat in range(self.repeats):
            split = replace(self.split, seed=self.seed + 7919 * repeat)
            named = f"repeat {repeat + 1} " if self.repeats > 1 else ""
            folds += [replace(f, name=named + f.name) for f in split.divide(table, self.can_train)]
        return folds

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        self.data.fold, decoder = fold, self.decoder(protocol)
        if protocol == "strict" or not len(fold.test):
            return fit_decoder(decoder, self.data, self.trainer)
        features, labels = self._stacked(self.data.windows.take(np.union1d(fold.train, fold.test)))
        decoder.fixed_picks = decoder.select(features[..., : len(decoder.names)], labels)
        decoder.validates = False
        training = self.data.windows.take(fold.train)
        return fit_decoder(decoder, training.loader(), self.trainer)

    def assess(self, decoder: WorkloadDecoder, windows: Windows, protocol: str) -> Outcome:
        runs = [
            (*(x.to(decoder.device) for x in self._stacked(run)), run.table.index, held_out)
            for run, held_out in self.whole_sequences(windows)
        ]
        panels = {name: (decoder.panel, name) for name in ["auto", *decoder.panel.names]}
        panels |= self._rivals(decoder, windows.table["subject"].iloc[0]) if self.has_rivals else {}
        parts = []
        # In k-fold, a block's neighbours were trained on, so only used smoothing is scored.
        smooths = decoder.smoothing or not self.split.name.endswith("_kfold")
        for smoothed in (False, True)[: 1 + smooths]:
            if protocol == "paper":
                panel = decoder.panel
                hits = [panel.hits(panel.picked(x[held]), y[held]) for x, y, _, held in runs]
                panel.choose(torch.stack(hits).sum(0), smoothed)
            for (method, (panel, name)), (x, _, rows, held) in product(panels.items(), runs):
                kept = held.copy()
                if smoothed and not decoder.smoothing:  # as the paper, without a run's ends
                    kept[: AVERAGED // 2] = kept[-(AVERAGED // 2) :] = False
                predicted = panel(panel.picked(x), name, smoothed).argmax(1).cpu().numpy()[kept]
                columns = {"method": method, "smoothing": AVERAGED if smoothed else 1}
                columns |= {"predicted": predicted, "headline": smoothed == decoder.smoothing}
                parts.append(pd.DataFrame(columns, rows[kept]))
        chosen = pd.DataFrame(decoder.settings["chosen"], columns=["channel", "feature"])
        chosen["subject"] = windows.table["subject"].iloc[0]
        winner = int(decoder.panel.winner)
        choice = {"classifier": decoder.panel.names[winner]}
        choice["threshold"] = f"{decoder.panel.thresholds[winner]:g}"
        return Outcome(pd.concat(parts), {"chosen": chosen, "choices": pd.DataFrame([choice])})

    def sections(self, results: Results) -> Iterator[Section]:
        yield from sections(results)
        if self.shows_inflation:
            plain, null = copy.copy(self), copy.copy(self)
            plain.has_rivals = null.has_rivals = False
            null.data = copy.copy(self.data)
            null.data.windows = shuffle_blocks(self.data.windows, self.seed)
            paper = results if results.strict else evaluate(plain, "paper")
            shuffled = [evaluate(null, protocol) for protocol in ("strict", "paper")]
            yield inflation([results.strict or results, paper], shuffled)

    def _rivals(self, decoder: WorkloadDecoder, subject: str) -> dict[str, tuple[Panel, str]]:
        """Band powers, and the features that suit the other subjects. Both are always strict."""
        n_bank, picks = len(decoder.names), {}
        training = self.data.training_windows()
        batch = training[list(range(len(training)))]
        features, labels, runs, groups, _ = (tensor.to(decoder.device) for tensor in batch)
        if not self.data.columns:
            channels, columns = range(features.shape[1]), range(n_bank, features.shape[2])
            picks[BAND_POWER] = [(channel, column) for channel in channels for column in columns]
        if not self.split.spans_subjects and self.data.windows.table["subject"].nunique() > 1:
            picks[SHARED] = self._picks_of_others(decoder, subject)
        rivals = {}
        for method, own in picks.items():
            names = ["lda"] if method == BAND_POWER else decoder.panel.names
            panel = Panel(names, len(decoder.classes), self.seed)
            rivals[method] = panel.fit(features, labels, groups, runs, lambda *_, p=own: p), "auto"
        return rivals

    def _picks_of_others(self, decoder: WorkloadDecoder, subject: str) -> Picks:
        if subject not in self.shared_picks:
            others = self.data.windows.table.groupby("subject").indices
            stacks = [
                self._stacked(self.data.windows.take(others[s])) for s in others if s != subject
            ]
            parts = [(x[..., : len(decoder.names)], labels) for x, labels in stacks]
            self.shared_picks[subject] = select_features(parts, decoder.best, decoder.clusters)
        return self.shared_picks[subject]

    @staticmethod
    def _stacked(windows: Windows) -> tuple[Tensor, Tensor]:
        return torch.stack(windows.signals), torch.tensor(windows.table["class_index"].to_numpy())


def shuffle_blocks(windows: Windows, seed: int) -> Windows:
    """Null data: blocks swap labels within their run, or their subject if runs hold one class."""
    table, rng = windows.table, np.random.default_rng([seed % 2**64, 1])
    blocks, runs = table.drop_duplicates("trial").set_index("trial"), ["subject", "session", "run"]
    keys = runs if blocks.groupby(runs)["label"].nunique().min() > 1 else runs[:1]
    donors = (
        blocks.index.to_series().groupby([blocks[key] for key in keys]).transform(rng.permutation)
    )
    swapped = blocks.loc[table["trial"].map(donors), ["label", "class_index"]]
    return windows.assign(**swapped.set_axis(table.index))
