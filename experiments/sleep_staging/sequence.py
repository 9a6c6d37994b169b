"""Sleep stages in the context of a night, beside the starter, its tuned form, and YASA."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd
import torch

from earnet.accelerated.devices import accelerator
from earnet.data.windows import Windows
from earnet.decoders import Decoder, load
from earnet.decoders.kinds.sleep import METHODS, SleepDecoder
from earnet.decoders.kinds.sleep_starter import CAUTION, StarterDecoder
from earnet.errors import EarnetError, switch
from earnet.evaluation.trainer import fit_decoder
from earnet.features.sleep_shapes import N_FEATURES
from earnet.io.labels.stages import STAGES
from earnet.shipped import STARTER

from .methods import SleepStaging, staged
from .peer import YasaStages

TUNED = ("from_starter", "from_starter_causal")


class SleepSequence(SleepStaging):
    title = "Sleep stages from the ear, in the context of a whole night"
    baseline = "svm"
    rivals = METHODS
    methods = (*METHODS, *TUNED)
    fits_every_task = False
    legend: ClassVar = SleepStaging.legend | {
        "starter": f"sleep_starter as it ships. {CAUTION}",
        "from_starter": "the starter, tuned on the training nights",
        "from_starter_causal": "the starter's causal form, tuned on the training nights",
        "yasa": "YASA's own model, made for the scalp, on the first channel",
    }

    def __init__(self, starter: bool = True, yasa: bool = True, **shared: Any) -> None:
        super().__init__(**shared)
        self.starter: Any = load(STARTER)
        fits = self.data.epoch == self.starter.spec.duration
        if self.method in TUNED and not fits:
            raise EarnetError("The starter needs epochs of 30 s. Choose another model.method.")
        self.shows_starter = self.method in TUNED or (switch("study.starter", starter) and fits)
        self.yasa = YasaStages(self.data) if switch("study.yasa", yasa) and fits else None

    def decoder(self, protocol: str, rivals: Sequence[str] = (), **spec: Any) -> Decoder:
        return self._tuned() if self.method in TUNED else super().decoder(protocol, rivals, **spec)

    @cached_property
    def _encoder(self) -> Decoder:
        return self._own_decoder("svm").to(accelerator(self.trainer))

    def _tuned(self) -> StarterDecoder:
        spec, causal = replace(self.data.spec, classes=[*STAGES]), self.method == TUNED[1]
        return StarterDecoder(asdict(spec), causal, self.seed, taught=self.data.spec.classes)

    def _decide(self, decoder: Any, held_out: Windows) -> pd.DataFrame:
        """`decoder` is the fold's own or the tuned one; the other is fitted here."""
        own, tuned = decoder, decoder
        if not isinstance(decoder, SleepDecoder):
            own = fit_decoder(self._own_decoder("svm", self.rivals), self.data, self.trainer)
        parts = [super()._decide(own, held_out)]
        if self.shows_starter and (nights := list(self._new_to_the_starter(held_out))):
            if tuned is own:
                tuned = fit_decoder(self._tuned(), self.data, self.trainer)
            stagers = {
                "starter": self.starter.offline,
                TUNED[0]: tuned.offline,
                TUNED[1]: tuned.live,
            }
            for features, rows, scored in nights:
                for name, stager in stagers.items():
                    scores = stager.to(own.device)(features.to(own.device))
                    parts.append(staged(name, scores, STAGES, rows)[scored])
        return pd.concat([*parts, *(self.yasa.decisions(held_out.table) if self.yasa else [])])

    def _new_to_the_starter(self, held_out: Windows) -> Iterator[tuple[Any, ...]]:
        for night, scored in self.whole_sequences(held_out):
            features = torch.stack(night.signals)[..., -N_FEATURES:]
            name = night.table["recording"].iloc[0]
            if not self.starter.has_learned_from(features):
                yield features, night.table.index, scored
            elif self.method in TUNED:
                raise EarnetError(
                    f"The starter was trained on {name}, so it cannot be tested there. Leave that "
                    "night out, or set model.method=sequence."
                )
            else:
                self.data.leave_out(name, "The starter was trained on it, and is not scored on it.")
