"""The decoder to try first on mental states, and what adapting it to a new person gives."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.continuous import ContinuousData
from earnet.decoders import Decoder
from earnet.decoders.kinds.state import CENTRED, RatingDecoder, StateDecoder
from earnet.evaluation.comparison import Caution
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.features.recent import Recent
from earnet.models.state.centre import VIEWS
from earnet.report.sections import by_subject
from earnet.study_base.experiment import Experiment
from earnet.support.errors import call, one_of
from earnet.support.tensors import correlation

from .live import live_decisions
from .report import artefact_cautions, sections
from .waveforms import advice_on_waveforms

WORDS = {
    "auto": "a blend of tangent, course and band power, weighted by cross-validation",
    "tangent": "ridge regression on the tangent space of covariances in up to ten bands",
    "course": "ridge regression on the mean and spread of each band's log power",
    "lda": "linear discriminant analysis on five band powers",
}


class StateStudy(Experiment):
    """What the studies of classes and of a number have in common."""

    title = "Mental states from the ear"
    cited_works = ("Barachant et al. 2012",)
    method = "auto"
    usual_model = "state"
    words: ClassVar[Mapping[str, str]]
    kind: ClassVar[type[StateDecoder]]
    data: Any

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        one_of("model.method", self.method, [*self.words, *(n + CENTRED for n in self.words)])
        self.data.tuning_unit = self.split.unit
        self._recent: dict[Hashable, Recent] = defaultdict(Recent)

    def methods(self, protocol: str) -> Iterator[Method]:
        listed = partial(Method, setting=self.data.spec.duration, context=sessions)
        for name, words in self.words.items():
            yield listed(name, self.decoder, words, variant={"method": name})
        adapted = partial(listed, adapts=True, baseline=self.baseline + CENTRED)
        for plain in self.words:
            words = f"as {plain}, centred on all the windows of the session, without their labels"
            yield adapted(plain + CENTRED, self.decoder, words, variant={"method": plain + CENTRED})
        if self.data.spec.scalp:
            plain = self.method.removesuffix(CENTRED)
            yield listed(
                plain, self.decoder, self.words[plain], variant={"method": plain}
            ).on_scalp()

    def decoder(
        self,
        spec: dict[str, Any],
        variants: Sequence[Mapping[str, str]] = (),
        run: FoldRun | None = None,
    ) -> StateDecoder:
        decoder = call(self.kind, spec=spec, **self.model, seed=self.seed)
        if run:
            decoder.recent = self._recent[
                decoder.feature_key(), decoder.shrinkage, *decoder.channels
            ]
        if run and len(run.fold.test) and not self.calibrated:  # a checkpoint may be adapted later
            decoder.will_adapt = any(variant["method"].endswith(CENTRED) for variant in variants)
        return decoder

    def encoders(self) -> list[Decoder]:
        specs = [self.data.spec, replace(self.data.spec, ear=self.data.spec.scalp)]
        return [self.decoder(asdict(spec)) for spec in specs if spec.ear]


class StateRating(StateStudy):
    """`state_auto` on a card that has a `target`."""

    baseline = "power"
    kind = RatingDecoder
    words: ClassVar = {name: WORDS[name] for name in ("auto", "tangent", "course")} | {
        "power": "ridge regression on five band powers"
    }

    def sections(self, results: Results) -> Iterator[Section]:
        yield by_subject(results, [results.baseline, results.method, "auto_adapted"])


class StateAuto(StateStudy):
    baseline = "lda"
    kind = StateDecoder
    words = WORDS

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], data: Any, study_settings: Mapping[str, Any]
    ) -> Any:
        if isinstance(data, ContinuousData):
            return StateRating.from_settings(settings, data, study_settings)
        return super().from_settings(settings, data, study_settings)

    def details(self, run: FoldRun) -> dict[str, pd.DataFrame]:
        decoder = run.decoder(self.method)
        live = list[pd.DataFrame]()
        patterns = []
        rows = run.decisions[run.decisions["method"] == self.method]
        for session in sessions(run):
            windows = run.inputs(decoder, run.unscaled.take(session))
            tested = np.isin(session, run.fold.test)
            live += live_decisions(decoder, windows, tested)
            scores = rows.loc[session[tested], [f"score_{name}" for name in decoder.classes]]
            spectra = torch.stack(windows.take(np.flatnonzero(tested)).signals)
            patterns.append(_pattern(decoder, spectra, torch.tensor(scores.to_numpy())))
        shares = pd.DataFrame({"view": VIEWS, "share": decoder.plain.blends["auto"].shares})
        return {"live": pd.concat(live), "patterns": pd.concat(patterns), "shares": shares}

    def advice(self, results: Results) -> str:
        score = results.metric.show(results.methods["auto_adapted"]["score"])
        return (
            f"auto_adapted scores {score}. It looks ahead, and assumes that the states are about "
            "equally common; the report shows what adapting gives live.\n"
            + advice_on_waveforms(results)
        ).strip()

    def own_cautions(self, results: Results) -> Iterator[Caution]:
        return artefact_cautions(results)

    def sections(self, results: Results) -> Iterator[Section]:
        return sections(results)


def sessions(run: FoldRun) -> list[np.ndarray]:
    """Return the rows `(windows,)` of each tested session, whole.

    Its user would adapt to all of it, and not to one fold.
    """
    data: Any = run.data
    numbers = data.sessions(run.table, run.fold)
    tested = pd.unique(numbers[run.fold.test])
    return [np.flatnonzero((numbers == number) & run.kept) for number in tested]


def _pattern(decoder: StateDecoder, spectra: Tensor, scores: Tensor) -> pd.DataFrame:
    """Tabulate how much of the decision each band's log power explains.

    Weights would not show that. `spectra` is `(windows, bands, channels, channels + 2)`, and
    `scores` is `(windows, classes)`.
    """
    power = spectra[..., :-2].diagonal(dim1=-2, dim2=-1).clamp(min=1e-20).log()
    margins = scores.clamp(min=1e-12).log()
    margins = (margins - margins.mean(1, keepdim=True))[:, None, None]
    explained = correlation(power[..., None], margins, dim=0).square().mean(-1)
    lows, highs = np.repeat(decoder.bands, len(decoder.channels), axis=0).T
    columns = {"low": lows, "high": highs, "channel": decoder.channels * len(decoder.bands)}
    return pd.DataFrame(columns | {"explained": explained.flatten().cpu().numpy()})
