"""Decoders of the speech envelope, beside the backward model and the scalp."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch

from earnet.data.passages import is_repeated
from earnet.decoders import Decoder
from earnet.decoders.contract import ON_SCALP
from earnet.decoders.kinds.tracking import TrackingDecoder
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.io.sound.soundtrack import SHIFTED
from earnet.report.charts import interval, percent
from earnet.study_base.experiment import Experiment
from earnet.support.errors import call, one_of

from .report import accuracy_by_length, data_sections, sections

WORDS = {
    "auto": "a blend of cca, backward and reservoir, weighted by cross-validation",
    "cca": "canonical correlation between lagged EEG and the filtered envelope",
    "reservoir": "an echo state reservoir with a {readout} readout",
    "backward": "ridge regression of the envelope on lagged EEG",
}
LENGTHS = (1.0, 2.0, 5.0, 10.0, 20.0)  # seconds


class SpeechTracking(Experiment):
    title = "Speech tracking from the ear"
    cited_works = ("O'Sullivan et al. 2015", "Biesmans et al. 2017", "de Cheveigné et al. 2018")
    method, baseline = "auto", "backward"
    usual_model = "tracking"

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        one_of("model.method", self.method, WORDS)

    def methods(self, protocol: str) -> Iterator[Method]:
        listed = {
            name: Method(name, self.decoder, words.format(**self.model), variant={"method": name})
            for name, words in WORDS.items()
        }
        compared = [listed[name] for name in dict.fromkeys([self.method, self.baseline])]
        on_scalp = [method.on_scalp() for method in compared] if self.data.spec.scalp else []
        yield from (*listed.values(), *on_scalp)

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        """How many pieces of the held-out windows are decided rightly, by their length."""
        lengths = [length for length in LENGTHS if length < self.data.spec.duration]
        rows = []
        for name in {self.method, self.baseline, self.method + ON_SCALP} & set(run.names):
            method = self.listed[name]
            decoder = run.decoder(name)
            windows = run.held_out.take(np.flatnonzero(run.with_channels(method)[run.fold.test]))
            if features := run.inputs(decoder, windows, method.picks(self.data.spec)).signals:
                by_length = decoder.in_pieces(torch.stack(features).to(decoder.device), lengths)
                for seconds, logits in zip(lengths, by_length, strict=True):
                    right = int((logits[:, 0] > logits[:, 1:].amax(1)).sum())
                    rows.append((name, seconds, right, len(logits)))
        return {"pieces": pd.DataFrame(sorted(rows), columns=["method", "seconds", "right", "n"])}

    def decoder(self, spec: dict[str, Any]) -> Decoder:
        return call(TrackingDecoder, spec=spec, **self.model, seed=self.seed)

    def advice(self, results: Results) -> str:
        scores = results.methods[results.method]
        spec = self.data.spec
        rival = "another stretch of it" if SHIFTED in spec.classes else "the competing talker"
        return (
            f"In {spec.duration:g} s, it tells the stimulus from {rival} in "
            f"{percent(scores['accuracy'])} of decisions (95% interval {interval(scores)}; "
            f"chance is {percent(scores['chance'])}).\n{self._on_repeats(self.data.windows.table)}"
        ).strip()

    def overall_metrics(self, results: Results) -> dict[str, Any]:
        curve = accuracy_by_length(results)[self.method].dropna()
        return {
            "repeated_stimulus": float(is_repeated(self.data.windows.table).mean()),
            "accuracy_by_length": {f"{seconds:g}": share for seconds, share in curve.items()},
        }

    def sections(self, results: Results) -> Iterator[Section]:
        yield from sections(results)
        yield from self.data_sections()

    def data_sections(self) -> Iterator[Section]:
        return data_sections(self, self._on_repeats(self.data.windows.table))

    def _on_repeats(self, table: pd.DataFrame) -> str:
        share = is_repeated(table).mean()
        note = (
            f"The stimulus is repeated: {share:.0%} of the windows hold a passage that is heard "
            "more than once. Each tested stretch of the story was held out from all runs."
        )
        return note if share else ""
