"""Attention from in-ear EEG with an echo state network (Jeong & Jeong 2020)."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any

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
    baseline = "lda"
    paper_protocol = (
        "features are scaled on all data, and the network's settings are those with the best mean "
        "test accuracy. Training runs are not rotated, so the time since a run began can "
        "stand in for the task. K-fold splits deal out single windows, with states run over all."
    )

    def __init__(self, baselines: list[str], smoothings: list[int], **shared: Any) -> None:
        super().__init__(**shared)
        self.method = self.model["method"]
        names = ["esn", self.baseline, *candidates("study.baselines", baselines or "lda")]
        self.rivals = [one_of("study.baselines", name, CLASSIFIERS) for name in names]
        counts = candidates("study.smoothings", smoothings)
        self.smoothings = sorted({1, *(whole_number("study.smoothings", n, 1) for n in counts)})
        self.cache = FeatureCache()
        self.tuned_on_test: dict[bytes, AttentionDecoder] = {}

    def decoder(self, protocol: str, rivals: Sequence[str] = (), **chosen: Any) -> AttentionDecoder:
        """`chosen` pins the settings of networks, by name."""
        networks = {
            name: self._network(protocol) | chosen.get(name, {})
            for name in (self.method, *rivals)
            if _is_network(name)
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
        return settings | ({"rotate": False} if protocol == "paper" else {})

    def folds(self, protocol: str) -> list[Fold]:
        if protocol == "paper" and self.split.name.endswith("_kfold"):
            return self.folds_of_windows()
        return super().folds(protocol)

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        rivals = self._rivals(fold) if len(fold.test) else []
        if protocol == "strict" or not len(fold.test):
            self.data.fold = fold
            return fit_decoder(self.decoder(protocol, rivals), self.data, self.trainer)
        tuned = self._tune_on_test(fold, rivals)
        networks = {name: tuned.classifiers[name] for name in tuned.settings["networks"]}
        decoder = self.decoder(protocol, rivals, **{k: v.chosen for k, v in networks.items()})
        # Held-out windows come along without labels: they scale the features and drive the state.
        self.data.fold = replace(fold, test=fold.test[:0])
        training = self.data.training_windows().table
        windows = self.data.windows.take(np.union1d(fold.train, fold.test))
        numbers = training[["class_index", "group"]].reindex(windows.table.index, fill_value=-1)
        fit_decoder(decoder, windows.assign(**numbers).loader(), self.trainer)
        for name, network in networks.items():
            decoder.classifiers[name].searched = network.searched
        return decoder

    def _rivals(self, fold: Fold) -> list[str]:
        with_scalp = self.data.windows.table.loc[fold.train].query("has_scalp")
        on_scalp = self.rivals if self.size["name"] == "paper" else ["esn", self.baseline]
        return self.rivals + [name + ON_SCALP for name in on_scalp if self.can_train(with_scalp)]

    def _tune_on_test(self, fold: Fold, rivals: Sequence[str]) -> AttentionDecoder:
        """Search with the outer folds as the validation groups: the paper's best test mean."""
        scope = np.union1d(fold.train, fold.test)
        folds = [fold]
        if not self.split.name.endswith("_transfer"):
            folds = [f for f in self.folds("paper") if np.isin(f.test, scope).all()]
        key = folds[0].train.tobytes() + folds[0].test.tobytes()
        if key not in self.tuned_on_test:
            group = pd.Series(-1, scope)
            for number, other in enumerate(folds):
                group[other.test] = number
            decoder = self.decoder("paper", [name for name in rivals if _is_network(name)])
            windows = self.data.windows.take(scope).assign(group=group)
            fit_decoder(decoder, windows.loader(), self.trainer)
            self.tuned_on_test = {key: decoder}
        return self.tuned_on_test[key]

    def _whole_runs(self, rows: np.ndarray) -> Windows:
        sequence = self.data.windows.table["sequence"]
        return self.data.windows.take(np.flatnonzero(sequence.isin(sequence[rows])))

    def assess(self, decoder: AttentionDecoder, windows: Windows, protocol: str) -> Outcome:
        held_out = windows.table.index
        if protocol == "paper":
            windows = self._whole_runs(held_out.to_numpy())
        parts: list[pd.DataFrame] = []
        traces: list[pd.DataFrame] = []
        for rows in windows.table.groupby("sequence").indices.values():
            run = windows.take(rows)
            features = torch.cat([self.cache.get(decoder, x) for x, _ in decoder.batches(run)])
            for name in decoder.classifiers:
                scores = decoder.scores(features, name).cpu()
                smoothed = np.stack([trailing_mean(scores, n).numpy() for n in self.smoothings])
                scored = run.table.index.isin(held_out)
                if name.endswith(ON_SCALP):
                    scored &= run.table["has_scalp"].to_numpy()
                counts = np.repeat(self.smoothings, scored.sum())
                predicted = smoothed.argmax(-1)[:, scored].ravel()
                columns = {"smoothing": counts, "headline": counts == 1, "predicted": predicted}
                index = np.tile(run.table.index[scored], len(self.smoothings))
                parts.append(pd.DataFrame({"method": name, **columns}, index))
                if name == self.method and len(traces) < 2:
                    last_class = {"raw": smoothed[0, :, -1], "smoothed": smoothed[-1, :, -1]}
                    traces.append(run.table[["recording", "onset_s", "label"]].assign(**last_class))
        network = decoder.classifiers["esn"]
        details = {"traces": pd.concat(traces), "searched": pd.DataFrame(network.searched)}
        return Outcome(pd.concat(parts), details | {"chosen": pd.DataFrame([network.chosen])})

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)


def _is_network(method: str) -> bool:
    return method.removesuffix(ON_SCALP) == "esn"
