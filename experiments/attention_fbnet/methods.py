"""Attention from a network that learns its bands, beside filter-bank CSP."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch

from earnet.decoders.kinds.filter_bank import FilterBankDecoder
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.networks.classifier import trusting
from earnet.signal import LearnableFilterBank

from ..attention_fbcsp.methods import AttentionFbcsp
from .report import sections


class AttentionFbnet(AttentionFbcsp):
    title = "Attention from the ear, with a network that learns its bands"
    method = "fbnet"
    paper_protocol = "no paper describes this network, so this is the same as strict."

    def decoder(
        self, spec: dict[str, Any], variants: list[dict[str, Any]], **pinned: Any
    ) -> FilterBankDecoder:
        with trusting(str(self.model["network"])):
            return super().decoder(spec, variants, **pinned)

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        if "fbnet" not in run.names:
            return {}
        decoder = run.decoder("fbnet")
        classifier = decoder.classifiers["fbnet"]
        found = {
            "losses": pd.concat(
                pd.DataFrame(h).assign(member=m) for m, h in enumerate(classifier.histories)
            )
        }
        bank = getattr(classifier.networks[0], "bank", None)
        if isinstance(bank, LearnableFilterBank) and len(bank.edges) == len(decoder.bank.bands):
            hertz = torch.linspace(0, decoder.spec.band[1], 240, device=decoder.device)
            start = LearnableFilterBank(decoder.bank.bands, decoder.sfreq, order=bank.order)
            found["responses"] = pd.concat(
                pd.DataFrame(b.to(hertz.device).gain(hertz).T.tolist()).assign(
                    hertz=hertz.tolist(), at=at
                )
                for at, b in (("start", start), ("end", bank))
            )
            edges = np.c_[decoder.bank.bands, bank.bands.cpu().numpy()]
            found["edges"] = pd.DataFrame(edges, columns=["from low", "from high", "low", "high"])
        return found

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)
