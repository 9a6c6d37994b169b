"""The decoder to try first on mental states, and what adapting it to a new person gives."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.windows import Windows
from earnet.decoders.kinds.state import ADAPTED, StateDecoder
from earnet.errors import call, one_of
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.state.centre import VIEWS
from earnet.models.state.readouts import METHODS
from earnet.tensors import correlation

from .live import live_decisions
from .report import artefact_warning, sections

WORDS = {
    "auto": "a blend of tangent, course and band power, weighted by cross-validation",
    "tangent": "ridge regression on the tangent space of covariances in up to ten bands",
    "course": "ridge regression on the mean and spread of each band's log power",
    "lda": "linear discriminant analysis on five band powers",
}


class StateAuto(Experiment):
    title = "Mental states from the ear"
    setting = "window_s"
    encodes_once = True
    paper_protocol = "no paper describes this study, so this is the same as strict."
    legend: ClassVar = WORDS | {
        name + ADAPTED: f"as {name}, centred on all the tested windows, without their labels"
        for name in WORDS
    }
    data: Any

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        self.method = one_of("model.method", self.model["method"], self.legend)
        self.baseline, self.data.tuning_unit = self.baseline_of(self.method), self.split.unit

    def baseline_of(self, method: str) -> str:
        return "lda" + ADAPTED * method.endswith(ADAPTED)

    def decoder(self, protocol: str) -> StateDecoder:
        return call(StateDecoder, spec=asdict(self.data.spec), **self.model, seed=self.seed)

    def assess(self, decoder: StateDecoder, windows: Windows, protocol: str) -> Outcome:
        parts, live, patterns = (list[pd.DataFrame]() for _ in range(3))
        for rows in windows.table.groupby(self.data.sessions(windows.table)).indices.values():
            session = windows.take(rows)
            spectra = torch.stack(session.signals).to(decoder.device)
            plain, centred = decoder.centre(spectra), decoder.centre_of(spectra)(spectra)
            scores = {name: decoder.plain(plain, name) for name in METHODS}
            scores |= {name + ADAPTED: decoder.centred(centred, name) for name in METHODS}
            for name, found in scores.items():
                columns = {"method": name, "predicted": found.argmax(1).cpu().numpy()}
                parts.append(pd.DataFrame(columns, session.table.index))
            live += live_decisions(decoder, spectra, session.table)
            patterns.append(_pattern(decoder, spectra, scores[self.method]))
        shares = pd.DataFrame({"view": VIEWS, "share": decoder.plain.blends["auto"].shares})
        return Outcome(
            pd.concat(parts).assign(window_s=decoder.spec.duration, headline=True),
            {"live": pd.concat(live), "patterns": pd.concat(patterns), "shares": shares},
        )

    def advice(self, results: Results) -> str:
        adapted = results.methods["auto" + ADAPTED]["accuracy"]
        lines = [
            f"auto{ADAPTED} scores {adapted:.1%}. It looks ahead, and assumes that the states are "
            "about equally common; the report shows what adapting gives live.",
            artefact_warning(results),
        ]
        return "\n".join(filter(None, lines))

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)


def _pattern(decoder: StateDecoder, spectra: Tensor, scores: Tensor) -> pd.DataFrame:
    """How much of the decision each band's log power explains. Weights would not show that."""
    power = spectra[..., :-2].diagonal(dim1=-2, dim2=-1).clamp(min=1e-20).log()
    margins = scores.clamp(min=1e-12).log()
    margins = (margins - margins.mean(1, keepdim=True))[:, None, None]
    explained = correlation(power[..., None], margins, dim=0).square().mean(-1)
    lows, highs = np.repeat(decoder.bands, len(decoder.channels), axis=0).T
    columns = {"low": lows, "high": highs, "channel": decoder.channels * len(decoder.bands)}
    return pd.DataFrame(columns | {"explained": explained.flatten().cpu().numpy()})
