"""Attention from in-ear EEG with an echo state network (Jeong & Jeong 2020)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from earnet.data.splits import Fold
from earnet.decoders import Decoder
from earnet.decoders.kinds.attention import CLASSIFIERS, AttentionDecoder
from earnet.evaluation.fold_run import Fit, FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.classical.wrapper import WORDS
from earnet.study_base.experiment import Experiment
from earnet.support.errors import candidates, one_of, positive, whole_number

from .report import sections

TENTHS = [k / 10 for k in range(1, 21)]
FIRST_SHAPE = (100, 0.1)  # units and connectivity, while leak and radius are searched
RIDGES = {"paper": 1e-8, "strict": [1e-8, 1.0, 1e2, 1e4]}
SPARSE = [0.01, 0.1]
GRIDS: dict[str, dict[str, Any]] = {
    "tiny": {
        "leak": [0.1, 1.0],
        "radius": [0.5, 1.0],
        "seeds": 2,
        "shapes": [(30, 0.1), (10, 0.1)],
    },
    "demo": {
        "leak": [0.1, 0.2, 0.3, 0.5, 0.7, 1.0],
        "radius": [0.1, 0.5, 0.9, 1.3, 2.0],
        "seeds": 3,
        "shapes": [FIRST_SHAPE, *product([10, 30, 100], [0.01, 0.1, 1.0]), *product([200], SPARSE)],
    },
    "paper": {
        "leak": TENTHS[:10],
        "radius": TENTHS,
        "seeds": 10,
        "shapes": [
            FIRST_SHAPE,
            *product(range(10, 101, 10), [0.01, *TENTHS[:10]]),
            *product(range(100, 1001, 100), SPARSE),
        ],
    },
}


LEGEND = {
    "esn": "an echo state network on band features",
    "lda_memory": "linear discriminant analysis on the fading mean of band features",
    **{name: f"{words} on one window's band features" for name, words in WORDS.items()},
}


class AttentionEsn(Experiment):
    title = "Attention from the ear, with an echo state network"
    cited_works = ("Jeong and Jeong 2020",)
    method, baseline = "esn", "lda_memory"
    usual_model = "esn"
    setting, plain_setting = "smoothing", 1
    measures = ("training_accuracy",)
    paper_protocol = (
        "features are scaled on all data, and the network's settings are those with the best "
        "training accuracy. Training runs are not rotated, so the time since a run began can "
        "stand in for the task. K-fold splits deal out single windows, with states run over all."
    )

    def __init__(self, baselines: list[str], smoothings: list[int], **shared: Any) -> None:
        super().__init__(**shared)
        one_of("model.method", self.method, CLASSIFIERS)
        named = [
            one_of("study.baselines", n, CLASSIFIERS)
            for n in candidates("study.baselines", baselines or "lda")
        ]
        self.names = list(dict.fromkeys([self.method, "esn", self.baseline, "lda", *named]))
        self.smoothing = whole_number("model.smoothing", self.model["smoothing"], minimum=1)
        counts = (
            whole_number("study.smoothings", n, 1)
            for n in candidates("study.smoothings", smoothings)
        )
        self.smoothings = sorted({1, self.smoothing, *counts})

    def methods(self, protocol: str) -> list[Method]:
        def decoder(spec: dict[str, Any], variants: list[dict[str, Any]]) -> AttentionDecoder:
            first, *rivals = dict.fromkeys(variant["method"] for variant in variants)
            networks = {"esn": self._network(protocol)} if "esn" in (first, *rivals) else {}
            return AttentionDecoder(spec, first, networks, self.smoothing, self.seed, rivals)

        ear = [
            Method(
                name,
                decoder,
                LEGEND[name],
                variant={"method": name, "smoothing": count},
                setting=count,
                headline=count == self.smoothing,
            )
            for name, count in product(self.names, self.smoothings)
        ]
        on_scalp = self.names if self.size["name"] == "paper" else ["esn", "lda"]
        return ear + [method.on_scalp() for method in ear if method.name in on_scalp]

    def _network(self, protocol: str) -> dict[str, Any]:
        given = {k: v for k, v in self.model.items() if v is not None}
        settings: dict[str, Any] = GRIDS[self.size["name"]] | {"ridge": RIDGES[protocol]} | given
        units = settings.pop("units", None)
        links = settings.pop("connectivity", None)
        shapes = settings["shapes"]
        if units is not None or links is not None:  # the other one stays at its first value
            sizes = candidates("model.units", shapes[0][0] if units is None else units)
            shares = candidates("model.connectivity", shapes[0][1] if links is None else links)
            shapes = product(
                [whole_number("model.units", size, minimum=1) for size in sizes],
                [positive("model.connectivity", share, at_most=1) for share in shares],
            )
        del settings["method"], settings["smoothing"]
        settings["shapes"] = [list(shape) for shape in dict.fromkeys(shapes)]
        return settings | (
            {"rotate": False, "choose_on": "training"} if protocol == "paper" else {}
        )

    def folds(self, protocol: str) -> list[Fold]:
        if protocol == "paper" and self.split.is_kfold:
            return self.folds_of_windows()
        return super().folds(protocol)

    def fit_as_published(self, run: FoldRun, fit: Fit) -> Decoder:
        """Held-out windows come along unlabelled: they scale the features and drive the state."""
        training = self.data.training_windows(replace(run.fold, test=run.fold.test[:0]))
        rows = np.union1d(run.fold.train, run.fold.test)
        windows = self.data.windows.take(rows[run.with_channels(fit.methods[0])[rows]])
        numbers = training.table[["class_index", "group"]].reindex(
            windows.table.index, fill_value=-1
        )
        return run.train(replace(fit, windows=windows.assign(**numbers)))

    def measured(self, run: FoldRun) -> dict[str, pd.Series]:
        networks = {
            n: run.decoder(n).classifiers["esn"] for n in ("esn", "esn_scalp") if n in run.names
        }
        accuracies = {name: network.training_accuracy for name, network in networks.items()}
        return {"training_accuracy": run.decisions["method"].map(accuracies)}

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        rows = run.decisions[run.decisions["method"] == self.method]
        network = run.decoder("esn").classifiers["esn"]
        raw, smoothed = (
            rows[f"score_{self.data.spec.classes[-1]}"][rows["smoothing"] == count]
            for count in (1, self.smoothings[-1])
        )
        traces = run.held_out.table[["recording", "onset_s", "label"]].assign(
            raw=raw, smoothed=smoothed
        )
        return {
            "traces": traces[traces["recording"].isin(traces["recording"].unique()[:2])],
            "searched": pd.DataFrame(network.searched),
            "chosen": pd.DataFrame([network.chosen]),
        }

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)
