"""Sleep stages in the context of a night, beside the starter, its tuned form, and YASA."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch

from earnet.decoders import Decoder, load
from earnet.decoders.kinds.sleep import METHODS
from earnet.decoders.kinds.sleep_starter import CAUTION, StarterDecoder
from earnet.evaluation.fold_run import FoldRun
from earnet.evaluation.method import Method, whole_recordings
from earnet.io.labels.stages import STAGES
from earnet.shipped import STARTER
from earnet.support.errors import EarnetError, switch

from .methods import SleepStaging
from .peer import YasaStages

# Whether each is causal, and what it is.
TUNED = {
    "from_starter": (False, "the starter, tuned on the training nights"),
    "from_starter_causal": (True, "the starter's causal form, tuned on the training nights"),
}


class SleepSequence(SleepStaging):
    title = "Sleep stages from the ear, in the context of a whole night"
    method, baseline = "sequence", "svm"
    usual_model = "sequence"
    choices = (*METHODS, *TUNED)
    legend: ClassVar = {"yasa": "YASA's own model, made for the scalp, on the first channel"}

    def __init__(self, starter: bool = True, yasa: bool = True, **shared: Any) -> None:
        super().__init__(**shared)
        self.starter: Any = load(STARTER)
        fits = self.data.epoch == self.starter.spec.duration
        if self.method in TUNED and not fits:
            raise EarnetError("The starter needs epochs of 30 s. Choose another model.method.")
        self.shows_starter = self.method in TUNED or (switch("study.starter", starter) and fits)
        self.yasa = YasaStages(self.data) if switch("study.yasa", yasa) and fits else None

    def methods(self, protocol: str) -> Iterator[Method]:
        yield from self.stagers([*{self.method} & {*METHODS}, *METHODS])
        if self.shows_starter:
            listed = partial(Method, scored=self._new_to_the_starter)
            yield listed(
                "starter", self._shipped, f"sleep_starter as it ships. {CAUTION}", trains_on=None
            )
            for name, (causal, words) in TUNED.items():
                yield listed(name, self._tuned, words, variant={"causal": causal})

    def encoders(self) -> list[Decoder]:
        return super().encoders() + [self._shipped(asdict(self.data.spec))] * self.shows_starter

    def peers(self, run: FoldRun) -> Iterator[pd.DataFrame]:
        return self.yasa.decisions(run.held_out.table) if self.yasa else iter(())

    def _tuned(self, spec: dict[str, Any]) -> StarterDecoder:
        return StarterDecoder(spec | {"classes": [*STAGES]}, False, self.seed, spec["classes"])

    def _shipped(self, spec: dict[str, Any]) -> StarterDecoder:
        decoder = StarterDecoder(spec | {"classes": [*STAGES]}, False, self.seed)
        decoder.load_state_dict(self.starter.state_dict())
        return decoder

    def _new_to_the_starter(self, run: FoldRun) -> np.ndarray:
        """Mask the windows `(windows,)`, leaving out tested nights that the starter learned."""
        is_new = np.ones(len(run.table), bool)
        for rows in whole_recordings(run):
            night = run.inputs(self._shipped(asdict(self.data.spec)), self.data.windows.take(rows))
            if not self.starter.has_learned_from(torch.stack(night.signals)):
                continue
            is_new[rows] = False
            name = night.table["recording"].iloc[0]
            if self.method in TUNED:
                raise EarnetError(
                    f"The starter was trained on {name}, so it cannot be tested there. Leave that "
                    "night out, or set model.method=sequence."
                )
            self.data.leave_out(name, "The starter was trained on it, and is not scored on it.")
        return is_new
