"""Sleep stages, from each epoch alone or in the context of its night."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder, load
from earnet.features import sleep
from earnet.features.sleep_shapes import N_FEATURES, SleepShapes
from earnet.io.labels.stages import sleep_statistics
from earnet.models.classical.wrapper import Classical
from earnet.models.sleep.stagers import EpochStager, SequenceStager
from earnet.models.sleep.unusual_nights import UnusualNights
from earnet.support.errors import EarnetError, call, one_of
from earnet.support.stagers import STARTER

METHODS = ("svm", "lda", "sequence", "sequence_causal")
SVM_EPOCHS = 8000  # the time of a fit grows with their square


class StagesSleep(Decoder):
    """What the sleep decoders share."""

    gives_probabilities = True
    credit = ""  # another project's model that is part of it
    features: nn.Module  # from epochs to `(epochs, channels, features)`

    def encode(self, windows: Tensor) -> Tensor:
        """Map microvolts `(epochs, channels, times)` to `(epochs, channels, features)`."""
        return self.features(windows)

    def feature_key(self) -> Hashable:
        return self.sfreq, *self.spec.band

    def why_no_export(self) -> str:
        cure = "Train with model.method=sequence_causal, or export sleep_causal"
        return f"It needs the whole night. {cure}." if self.delay else ""

    def summary(self, table: pd.DataFrame) -> dict[str, float]:
        """The usual sleep statistics of what `predict` gave."""
        steps = table["onset_s"].diff().dropna()
        return sleep_statistics(
            table["label"], steps.median() if len(steps) else self.spec.duration
        )


class SleepDecoder(StagesSleep, kind="sleep"):
    """`method` decides, and `rivals` are fitted beside it for variants of another `method`.

    `sequence` holds the arguments of `SequenceStager`. With `with_starter`, the method `sequence`
    hands a recording that lacks stages over to the tuned starter.
    """

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        sequence: dict[str, Any],
        seed: int,
        rivals: Sequence[str] = (),
        with_starter: bool = False,
    ) -> None:
        settings = {"method": method, "sequence": sequence, "seed": seed, "rivals": [*rivals]}
        super().__init__(spec, **settings, with_starter=with_starter)
        self.method = one_of("model.method", method, METHODS)
        self.features = sleep.SleepFeatures(self.sfreq, self.spec.band)
        self.stagers: Any = nn.ModuleDict(
            {name: self._stager(name, seed) for name in dict.fromkeys([method, *rivals])}
        )
        self.shapes = SleepShapes(self.sfreq) if with_starter else None
        is_needed = with_starter and "sequence" in self.stagers
        self.unusual = UnusualNights(self.classes) if is_needed else None

    @property
    def delay(self) -> float:  # type: ignore[override]
        return math.inf if self.method == "sequence" else 0

    def encode(self, windows: Tensor) -> Tensor:
        """Map microvolts `(epochs, channels, times)` to features, with any of the starter last."""
        features = self.features(windows)
        return torch.cat([features, self.shapes(windows)], dim=-1) if self.shapes else features

    def feature_key(self) -> Hashable:
        return super().feature_key(), bool(self.shapes)

    def fit(self, batches: Iterable[Batch]) -> None:
        features, labels, nights, groups, _ = Batch.joined(batches)
        for stager in self.stagers.values():
            stager.fit(features[..., sleep.NAMED], labels, nights, groups)
        if self.unusual:
            self.unusual.starter.load_state_dict(
                load(STARTER).get_submodule("offline").state_dict()
            )
            self.unusual.fit(features[..., -N_FEATURES:], labels, nights, self.settings["seed"])

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `(epochs, channels, features)` to probabilities `(epochs, stages)`."""
        stager = self.stagers[self.method]
        past = [state] if self.method == "sequence_causal" else []
        probabilities = stager(stager.prepare(features, *past), *past)
        if self.unusual and self.method == "sequence":
            return self.unusual(features[..., -N_FEATURES:], probabilities)
        return probabilities

    def needs_the_starter(self, features: Tensor) -> bool:
        """Say whether the starter has a say on a recording's `(epochs, channels, features)`."""
        return bool(self.unusual and self.unusual.opinion(features[..., -N_FEATURES:])[1] > 0)

    def _stager(self, name: str, seed: int) -> nn.Module:
        n_classes = len(self.classes)
        sequence = self.settings["sequence"]
        if name == "svm":
            return EpochStager(
                Classical("gaussian_svm", n_classes, seed, even=False), sleep.PAPER, SVM_EPOCHS
            )
        if name == "lda":
            return EpochStager(Classical("lda", n_classes, seed, even=False), sleep.SHARES, 10**6)
        if not sequence:
            raise EarnetError(f"{name} needs its settings. Use +experiment=sleep_sequence.")
        sizes = {"n_channels": len(self.channels), "n_classes": n_classes}
        return call(SequenceStager, **sizes, **sequence, causal=name != "sequence", seed=seed)
