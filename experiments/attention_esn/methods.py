"""Attention from in-ear EEG with an echo state network (Jeong & Jeong 2020)."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch

from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.contract import ON_SCALP
from earnet.decoders.kinds.attention import CLASSIFIERS, AttentionDecoder
from earnet.errors import candidates, one_of, positive, whole_number
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder
from earnet.features.cache import FeatureCache
from earnet.models.classical.wrapper import WORDS
from earnet.signal.smoothing import trailing_mean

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


class AttentionEsn(Experiment):
    title = "Attention from the ear, with an echo state network"
    setting = "smoothing"
    baseline = "lda_memory"
    measures = ("training_accuracy",)
    legend: ClassVar = {
        "esn": "an echo state network on band features",
        "lda_memory": "linear discriminant analysis on the fading mean of band features",
        **{name: f"{words} on one window's band features" for name, words in WORDS.items()},
    }
    paper_protocol = (
        "features are scaled on all data, and the network's settings are those with the best "
        "training accuracy. Training runs are not rotated, so the time since a run began can "
        "stand in for the task. K-fold splits deal out single windows, with states run over all."
    )

    def __init__(self, baselines: list[str], smoothings: list[int], **shared: Any) -> None:
        super().__init__(**shared)
        self.method = self.model["method"]
        names = ["esn", self.baseline, "lda", *candidates("study.baselines", baselines or "lda")]
        self.rivals = [one_of("study.baselines", name, CLASSIFIERS) for name in names]
        counts = candidates("study.smoothings", smoothings)
        own = whole_number("model.smoothing", self.model["smoothing"], minimum=1)
        self.smoothings = sorted(
            {1, own, *(whole_number("study.smoothings", n, 1) for n in counts)}
        )
        self.cache = FeatureCache()

    def decoder(self, protocol: str, rivals: Sequence[str] = ()) -> AttentionDecoder:
        networks = {
            name: self._network(protocol) for name in (self.method, *rivals) if _is_network(name)
        }
        decoder = AttentionDecoder(
            asdict(self.data.spec),
            self.method,
            networks,
            self.model["smoothing"],
            self.seed,
            rivals,
        )
        decoder.cache = self.cache
        return decoder

    def _network(self, protocol: str) -> dict[str, Any]:
        given = {k: v for k, v in self.model.items() if v is not None}
        settings: dict[str, Any] = GRIDS[self.size["name"]] | {"ridge": RIDGES[protocol]} | given
        units, links = settings.pop("units", None), settings.pop("connectivity", None)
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
        if protocol == "paper" and self.split.name.endswith("_kfold"):
            return self.folds_of_windows()
        return super().folds(protocol)

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        rivals = self._rivals(fold) if len(fold.test) else []
        if protocol == "strict" or not len(fold.test):
            self.data.fold = fold
            return fit_decoder(self.decoder(protocol, rivals), self.data, self.trainer)
        # Held-out windows come along without labels: they scale the features and drive the state.
        self.data.fold = replace(fold, test=fold.test[:0])
        training = self.data.training_windows().table
        windows = self.data.windows.take(np.union1d(fold.train, fold.test))
        numbers = training[["class_index", "group"]].reindex(windows.table.index, fill_value=-1)
        decoder = self.decoder(protocol, rivals)
        return fit_decoder(decoder, windows.assign(**numbers).loader(), self.trainer)

    def _rivals(self, fold: Fold) -> list[str]:
        with_scalp = self.data.windows.table.loc[fold.train].query("has_scalp")
        on_scalp = self.rivals if self.size["name"] == "paper" else ["esn", "lda"]
        return self.rivals + [name + ON_SCALP for name in on_scalp if self.can_train(with_scalp)]

    def assess(self, decoder: AttentionDecoder, windows: Windows, protocol: str) -> Outcome:
        parts: list[pd.DataFrame] = []
        traces: list[pd.DataFrame] = []
        for run, held_out in self.whole_sequences(windows):
            features = torch.cat([self.cache.get(decoder, x) for x, _ in decoder.batches(run)])
            for name in decoder.classifiers:
                scores = decoder.scores(features, name).cpu()
                smoothed = np.stack([trailing_mean(scores, n).numpy() for n in self.smoothings])
                scored = held_out.copy()
                if name.endswith(ON_SCALP):
                    scored &= run.table["has_scalp"].to_numpy()
                counts = np.repeat(self.smoothings, scored.sum())
                predicted = smoothed.argmax(-1)[:, scored].ravel()
                columns: dict[str, Any] = {"smoothing": counts, "predicted": predicted}
                columns["headline"] = counts == decoder.smoothing
                if _is_network(name):
                    columns["training_accuracy"] = decoder.classifiers[name].training_accuracy
                index = np.tile(run.table.index[scored], len(self.smoothings))
                parts.append(pd.DataFrame({"method": name, **columns}, index))
                if name == self.method and len(traces) < 2 and scored.any():
                    last_class = {"raw": smoothed[0, :, -1], "smoothed": smoothed[-1, :, -1]}
                    trace = run.table[["recording", "onset_s", "label"]].assign(**last_class)
                    traces.append(trace[scored])
        network = decoder.classifiers["esn"]
        details = {"traces": pd.concat(traces), "searched": pd.DataFrame(network.searched)}
        return Outcome(pd.concat(parts), details | {"chosen": pd.DataFrame([network.chosen])})

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)


def _is_network(method: str) -> bool:
    return method.removesuffix(ON_SCALP) == "esn"
