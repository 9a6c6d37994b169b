"""Attention from in-ear EEG with filter-bank CSP (Paul et al.)."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, ClassVar

import pandas as pd
import torch
from torch import Tensor

from earnet.data.splits import Fold
from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.contract import ON_SCALP
from earnet.decoders.kinds.filter_bank import METHODS, RAW_RECIPES, FilterBankDecoder, Views
from earnet.errors import EarnetError, candidates, one_of, whole_number
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder
from earnet.features.cache import FeatureCache
from earnet.models.classical.wrapper import WORDS

from . import details
from .report import sections

PAPER_BANDS = [[low, low + 4] for low in range(4, 40, 4)]
FEW_SHOT_SETTINGS = {"pairs": 2, "k": 4, "relative": False}  # a few trials cannot carry a search


class AttentionFbcsp(Experiment):
    title = "Attention from the ear, with filter-bank CSP"
    setting = "training_windows"  # of each class; 0 stands for all
    baseline = "lda"
    legend: ClassVar = {
        "fbcsp": "spatial filters in nine bands, and a support vector machine",
        "fbnet": "a network that learns its bands and spatial filters",
        "lda": "linear discriminant analysis on each channel's band powers",
        **{name: f"{WORDS[recipe]} on raw samples" for name, recipe in RAW_RECIPES.items()},
    }
    paper_protocol = "the paper chose nothing on test data, so this is the same as strict."

    def __init__(self, baselines: list[str], few_shots: list[int], **shared: Any) -> None:
        super().__init__(**shared)
        self.method = one_of("model.method", self.model["method"], METHODS)
        named = candidates("study.baselines", baselines or self.baseline)
        names = [self.method, "fbcsp", self.baseline, *named]
        self.rivals = [one_of("study.baselines", name, METHODS) for name in dict.fromkeys(names)]
        counts = candidates("study.few_shots", few_shots) if few_shots else []
        self.few_shots = sorted({whole_number("study.few_shots", n, minimum=3) for n in counts})
        self.cache = FeatureCache()

    def decoder(self, protocol: str, rivals: Sequence[str] = ()) -> FilterBankDecoder:
        model, (low, high) = dict(self.model), self.data.spec.band
        bank = dict(model.pop("bank"))
        bank["bands"] = bank["bands"] or [b for b in PAPER_BANDS if low <= b[0] and b[1] <= high]
        if not bank["bands"]:
            raise EarnetError("data.band holds no band of the bank. Set model.bank.bands.")
        fbcsp = {key: model.pop(key) for key in ("pairs", "k", "relative", "shrinkage")}
        decoder = FilterBankDecoder(
            asdict(self.data.spec), model.pop("method"), bank, fbcsp, model, self.seed, rivals
        )
        if not all(low <= band[0] and band[1] <= high for band in decoder.bank.bands):
            raise EarnetError(
                f"model.bank.bands reach outside {low:g}-{high:g} Hz. Widen data.band."
            )
        decoder.cache = self.cache
        return decoder

    def fit(self, fold: Fold, protocol: str) -> Decoder:
        self.data.fold, rivals = fold, self.rivals if len(fold.test) else []
        if self.can_train(self.data.windows.table.loc[fold.train].query("has_scalp")):
            rivals = rivals + [name + ON_SCALP for name in rivals]
        return fit_decoder(self.decoder(protocol, rivals), self.data, self.trainer)

    def assess(self, decoder: FilterBankDecoder, windows: Windows, protocol: str) -> Outcome:
        views, parts = _views(decoder, windows), []

        def decisions(name: str, scores: Tensor, count: int = 0) -> pd.DataFrame:
            columns = {"method": name, self.setting: count, "headline": count == 0}
            table = pd.DataFrame(
                columns | {"predicted": scores.argmax(1).tolist()}, windows.table.index
            )
            return table[windows.table["has_scalp"]] if name.endswith(ON_SCALP) else table

        for name in decoder.classifiers:
            parts.append(decisions(name, decoder.scores(views, name)))
        for count, few in self.data.training_windows().first_of_each_class(self.few_shots):
            few_views = _views(decoder, few)
            labels = torch.tensor(few.table["class_index"].to_numpy(), device=decoder.device)
            for name in (name for name in decoder.classifiers if name.startswith("fbcsp")):
                if name == "fbcsp" or few.table["has_scalp"].all():
                    model = decoder.new_fbcsp(**FEW_SHOT_SETTINGS)
                    model.fit(decoder.own(few_views, name).covariances, labels, labels)
                    parts.append(
                        decisions(name, model(decoder.own(views, name).covariances), count)
                    )
        return Outcome(pd.concat(parts), self.details(decoder, windows))

    def details(self, decoder: FilterBankDecoder, windows: Windows) -> dict[str, pd.DataFrame]:
        return {
            "chosen": details.chosen(decoder),
            "patterns": details.patterns(decoder).assign(subject=windows.table["subject"].iloc[0]),
            "samples": details.before_and_after(decoder, windows),
            "cost": details.cost(decoder),
        }

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)


def _views(decoder: FilterBankDecoder, windows: Windows) -> Views:
    parts = [decoder.views(signal, cached=True) for signal, _ in decoder.batches(windows)]
    return Views(*map(torch.cat, zip(*parts, strict=True)))
