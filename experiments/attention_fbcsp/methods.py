"""Attention from in-ear EEG with filter-bank CSP (Paul et al.)."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from earnet.data.windows import Windows
from earnet.decoders import Decoder
from earnet.decoders.kinds.filter_bank import (
    METHODS,
    ON_COVARIANCES,
    RAW_RECIPES,
    FilterBankDecoder,
)
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.classical.wrapper import WORDS
from earnet.signal.bank import FilterBank
from earnet.study_base.experiment import Experiment
from earnet.support.errors import EarnetError, call, candidates, one_of, whole_number

from . import details, network
from .network import NETWORK
from .report import sections

PAPER_BANDS = [[low, low + 4] for low in range(4, 40, 4)]
OF_FBCSP = ("pairs", "k", "relative", "shrinkage")
# A few trials cannot carry a search.
FEW_SHOT_SETTINGS: dict[str, Any] = {"pairs": 2, "k": 4, "relative": False}
LEGEND = {
    "fbcsp": "spatial filters in nine bands, and a support vector machine",
    "lda": "linear discriminant analysis on each channel's band powers",
    **{name: f"{WORDS[recipe]} on raw samples" for name, recipe in RAW_RECIPES.items()},
}


class AttentionFbcsp(Experiment):
    title = "Attention from the ear, with filter-bank CSP"
    cited_works = ("Paul et al.", "Ang et al. 2008")
    method, baseline = "fbcsp", "lda"
    setting, plain_setting = "training_windows", 0  # of each class; 0 stands for all
    usual_model = "fbcsp"
    paper_protocol = "the paper chose nothing on test data, so this is the same as strict."

    def __init__(self, baselines: list[str], few_shots: list[int], **shared: Any) -> None:
        super().__init__(**shared)
        one_of("model.method", self.method, choices := (*METHODS, NETWORK))
        for key in self.model:
            one_of("A key of model", key, ["method", "bank", *OF_FBCSP, *network.KEYS])
        named = candidates("study.baselines", baselines or self.baseline)
        names = dict.fromkeys([self.method, "fbcsp", self.baseline, *named])
        self.names = [one_of("study.baselines", name, choices) for name in names]
        counts = candidates("study.few_shots", few_shots) if few_shots else []
        self.few_shots = sorted({whole_number("study.few_shots", n, minimum=3) for n in counts})

    def methods(self, protocol: str) -> list[Method]:
        # Those on covariances share a fit, and so the features that all folds keep.
        on_covariances, on_samples = partial(self.decoder), partial(self.decoder)
        whole = [
            Method(name, self.network, network.legend(self.model))
            if name == NETWORK
            else Method(
                name,
                on_covariances if name in ON_COVARIANCES else on_samples,
                LEGEND[name],
                variant={"method": name},
            )
            for name in self.names
        ]
        few = [
            Method(
                "fbcsp",
                partial(self.decoder, variants=[{"method": "fbcsp"}], **FEW_SHOT_SETTINGS),
                setting=count,
                headline=False,
                trains_on=partial(Windows.first_of_each_class, count=count),
            )
            for count in self.few_shots
        ]
        return [method for ear in (whole, few) for method in (*ear, *(m.on_scalp() for m in ear))]

    def decoder(
        self, spec: dict[str, Any], variants: list[dict[str, Any]], **pinned: Any
    ) -> FilterBankDecoder:
        bank, fbcsp = self.bank_and_fbcsp(spec)
        first, *rivals = (v["method"] for v in variants)
        return FilterBankDecoder(spec, first, bank, fbcsp | pinned, self.seed, rivals)

    def network(self, spec: dict[str, Any]) -> Decoder:
        bank, fbcsp = self.bank_and_fbcsp(spec)
        has_start = (self.model["network"], self.model["start"]) == (NETWORK, "fbcsp")
        more = {"bands": bank["bands"], "fbcsp": {"bank": bank, **fbcsp} if has_start else None}
        pipeline = network.as_pipeline(self.model)
        return pipeline.decoder(self.data, spec, self.seed, keeps_head=True, **more)

    def bank_and_fbcsp(self, spec: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The arguments of `FilterBank` and of `Fbcsp`."""
        bank = dict(self.model["bank"])
        low, high = spec["band"]
        bank["bands"] = bank["bands"] or [b for b in PAPER_BANDS if low <= b[0] and b[1] <= high]
        if not bank["bands"]:
            raise EarnetError("data.band holds no band of the bank. Set model.bank.bands.")
        edges = call(FilterBank, sfreq=spec["sfreq"], **bank).bands
        if not all(low <= band[0] and band[1] <= high for band in edges):
            raise EarnetError(
                f"model.bank.bands reach outside {low:g}-{high:g} Hz. Give bands with "
                f"{low:g} <= low < high <= {high:g}, or widen data.band."
            )
        return bank, {key: self.model[key] for key in OF_FBCSP}

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        decoders = {n: run.decoder(n) for n in ("fbcsp", "fbcsp_scalp") if n in run.names}
        tables = {
            table.__name__: pd.concat(
                table(decoder).assign(method=n) for n, decoder in decoders.items()
            )
            for table in (details.chosen, details.patterns, details.cost)
        }
        tables["patterns"]["subject"] = run.held_out.table["subject"].iloc[0]
        return tables | {"samples": details.before_and_after(decoders["fbcsp"], run.held_out)}

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)
