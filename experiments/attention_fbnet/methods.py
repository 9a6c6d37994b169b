"""Attention from a network that learns its bands, beside filter-bank CSP. It is a pipeline."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from earnet.evaluation.comparison import Caution
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.report.sections import by_subject
from earnet.report.training import sections, training_details, untrained_cautions

from ..attention_fbcsp.methods import AttentionFbcsp
from ..attention_fbcsp.network import NETWORK, legend


class AttentionFbnet(AttentionFbcsp):
    title = "Attention from the ear, with a network that learns its bands"
    method = NETWORK
    usual_model = NETWORK
    paper_protocol = "no paper describes this network, so this is the same as strict."

    def __init__(self, baselines: list[str], few_shots: list[int], **shared: Any) -> None:
        super().__init__(baselines, few_shots, **shared)
        self.title = f"Attention from the ear, with {legend(self.model)}"

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        return training_details(run.decoder(NETWORK)) if NETWORK in run.names else {}

    def own_cautions(self, results: Results) -> Iterator[Caution]:
        return untrained_cautions(results.details)

    def sections(self, results: Results) -> Iterator[Section]:
        yield by_subject(results, [self.baseline, "fbcsp", self.method])
        yield from sections(results.details)
