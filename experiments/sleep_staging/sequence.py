"""Sleep stages in the context of a night, beside the stagers that ship, and their tuned forms."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch

from earnet.decoders import Decoder, load
from earnet.decoders.kinds.sleep import METHODS
from earnet.decoders.kinds.sleep_deep import DeepDecoder
from earnet.decoders.kinds.sleep_starter import StarterDecoder
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method, whole_recordings
from earnet.features.sleep_shapes import N_FEATURES
from earnet.io.labels.stages import STAGES
from earnet.support.errors import EarnetError, switch
from earnet.support.stagers import DEEP, STARTER, has_deep

from .methods import SleepStaging
from .peer import YasaStages

# By the name of its method: each stager that ships, and its class.
SHIPPED = {"starter": (STARTER, StarterDecoder), "deep": (DEEP, DeepDecoder)}
# The stager that each is tuned from, and whether it is causal.
TUNED = {f"from_{name}{form}": (name, bool(form)) for name in SHIPPED for form in ("", "_causal")}
KNOWN_NIGHT = "The starter was trained on it, and is not scored on it."


class SleepSequence(SleepStaging):
    title = "Sleep stages from the ear, in the context of a whole night"
    method, baseline = "sequence", "svm"
    usual_model = "sequence"
    choices = (*METHODS, *TUNED)
    legend: ClassVar = {"yasa": "YASA's own model, made for the scalp, on the first channel"}

    def __init__(
        self, starter: bool = True, deep: bool = True, yasa: bool = True, **shared: Any
    ) -> None:
        super().__init__(**shared)
        self.starter: Any = load(STARTER)
        self.with_starter = self.data.epoch == self.starter.spec.duration
        if self.method in TUNED and not self.with_starter:
            raise EarnetError(f"{self.method} needs epochs of 30 s. Choose another model.method.")
        shows = {"starter": switch("study.starter", starter), "deep": switch("study.deep", deep)}
        shows["deep"] &= has_deep()
        shows |= {TUNED[self.method][0]: True} if self.method in TUNED else {}
        self.shipped: dict[str, Any] = {
            n: load(SHIPPED[n][0]) for n in shows if shows[n] and self.with_starter
        }
        # Methods share a fit if they have the same factory.
        self.tuners = {name: partial(self._tuned, name) for name in self.shipped}
        self.copiers = {name: partial(self._untuned, name) for name in self.shipped}
        shows_yasa = switch("study.yasa", yasa) and self.with_starter
        self.yasa = YasaStages(self.data) if shows_yasa else None

    def methods(self, protocol: str) -> Iterator[Method]:
        for method in self.stagers([*{self.method} & {*METHODS}, *METHODS]):
            is_helped = self.with_starter and method.name == "sequence"
            yield replace(method, scored=self._fair_to_sequence) if is_helped else method
        for name, stager in self.shipped.items():
            title = stager.kind
            scored = self._new_to_the_starter if name == "starter" else None
            if name == "deep" and self._starters_nights:
                title += " without the starter, which was trained on some of these nights"
            words = f"{title}, not tuned. {stager.trained_on}"
            yield Method(name, self.copiers[name], words, trains_on=None, scored=scored)
            for tuned, (source, causal) in TUNED.items():
                words = f"{'the causal form of ' * causal}{title}, tuned on the training nights"
                if source == name:
                    variant = {"causal": causal}
                    yield Method(tuned, self.tuners[name], words, variant=variant, scored=scored)

    def encoders(self) -> list[Decoder]:
        spec = asdict(self.data.spec)
        shipped = [SHIPPED[name][1](spec, causal=False, seed=0) for name in self.shipped]
        return super().encoders() + shipped

    def peers(self, run: FoldRun) -> Iterator[pd.DataFrame]:
        return self.yasa.decisions(run.held_out.table) if self.yasa else iter(())

    def _tuned(self, name: str, spec: dict[str, Any]) -> Decoder:
        return self._built(name, spec, taught=spec["classes"])

    def _untuned(self, name: str, spec: dict[str, Any]) -> Decoder:
        decoder = self._built(name, spec)
        decoder.load_state_dict(self.shipped[name].state_dict())
        return decoder

    def _built(self, name: str, spec: dict[str, Any], **settings: Any) -> Decoder:
        settings |= {"weight": 0.0} if name == "deep" and self._starters_nights else {}
        spec = spec | {"classes": [*STAGES]}
        return SHIPPED[name][1](spec, causal=False, seed=self.seed, **settings)

    @cached_property
    def _starters_nights(self) -> list[str]:
        """The recordings that the starter learned from, and so may not be scored on."""
        return [
            str(name)
            for name, rows in self.data.windows.table.groupby("recording").indices.items()
            if self.starter.has_learned_from(self._features(rows)[..., -N_FEATURES:])
        ]

    def _features(self, rows: np.ndarray) -> torch.Tensor:
        """Give what `sequence` reads of the rows `(epochs,)`, as `(epochs, channels, features)`."""
        windows = self.data.windows
        picks = slice(len(self.data.spec.ear))
        encoder = super().encoders()[0]
        night = self.feature_store.inputs(encoder, windows.take(rows), picks, windows)
        return torch.stack(night.signals)

    def _fair_to_sequence(self, run: FoldRun) -> np.ndarray:
        """Mask the windows `(windows,)`, but for nights that the starter both knows and decides."""
        is_fair = np.ones(len(run.table), bool)
        for rows in whole_recordings(run):
            if (name := run.table["recording"].iloc[rows[0]]) not in self._starters_nights:
                continue
            decoder = run.decoder("sequence")
            if decoder.needs_the_starter(self._features(rows).to(decoder.device)):
                is_fair[rows] = False
                self.data.leave_out(name, KNOWN_NIGHT)
        return is_fair

    def _new_to_the_starter(self, run: FoldRun) -> np.ndarray:
        """Mask the windows `(windows,)`, leaving out tested nights that the starter learned."""
        for name in sorted({*run.held_out.table["recording"]} & {*self._starters_nights}):
            if self.method.startswith("from_starter"):
                raise EarnetError(
                    f"The starter was trained on {name}, so it cannot be tested there. Leave that "
                    "night out, or set model.method=sequence."
                )
            self.data.leave_out(name, KNOWN_NIGHT)
        return ~run.table["recording"].isin(self._starters_nights).to_numpy()
