"""Brain state from band features, by an echo state network or a classical rival."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.contract import CannotLearnError, State
from earnet.decoders.decoder import Decoder
from earnet.features.bands import BandFeatures
from earnet.features.scaling import RangeScaler
from earnet.models.classical.memory import LdaWithMemory
from earnet.models.classical.wrapper import RECIPES, Classical
from earnet.models.reservoir.esn import EchoStateNetwork
from earnet.models.reservoir.search import Sequences
from earnet.signal.smoothing import trailing_mean
from earnet.support.errors import call, one_of, whole_number

WITH_MEMORY = ("esn", "lda_memory")
CLASSIFIERS = (*WITH_MEMORY, *RECIPES)


class AttentionDecoder(Decoder, kind="attention"):
    """`method` decides. `rivals` are fitted beside it, for variants of another `method`.

    Variants may differ in `smoothing` too. `networks["esn"]` holds that network's settings.
    """

    needs_context = True

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        networks: dict[str, dict[str, Any]],
        smoothing: int,
        seed: int,
        rivals: Sequence[str] = (),
    ) -> None:
        super().__init__(
            spec, method=method, networks=networks, smoothing=smoothing, seed=seed, rivals=[*rivals]
        )
        self.method = one_of("model.method", method, CLASSIFIERS)
        self.smoothing = whole_number("model.smoothing", smoothing, minimum=1)
        self.features = BandFeatures(self.sfreq, self.spec.band, self.spec.n_lead)
        self.scalers: Any = nn.ModuleDict()
        self.classifiers: Any = nn.ModuleDict()
        for name in dict.fromkeys([method, *rivals]):
            self.scalers[name] = RangeScaler()
            self.classifiers[name] = self._classifier(one_of("A rival", name, CLASSIFIERS), seed)

    def feature_key(self) -> Hashable:
        return self.sfreq, *self.spec.band, self.spec.n_lead

    def encode(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to `(batch, channels, features)`."""
        return self.features(windows[:, : len(self.channels)])

    def fit(self, batches: Iterable[Batch]) -> None:
        features, labels, sequence, group, _ = Batch.joined(batches)
        features = features.flatten(1)
        known = labels.where(~features.isnan().all(1), -1)
        known, sequence, group = torch.stack([known, sequence, group]).cpu()
        for name, classifier in self.classifiers.items():
            x = self.scalers[name].fit(features)(features)
            if isinstance(classifier, EchoStateNetwork):
                classifier.fit(Sequences(x, known, sequence, group))
            elif isinstance(classifier, LdaWithMemory):
                classifier.fit(x, known, sequence, group)
            else:
                classifier.fit(x[known >= 0], known[known >= 0], group[known >= 0])

    def solves_at_once(self, n_samples: int) -> int:
        return 4

    def step_each(
        self, work: Tensor, variants: Sequence[Self], states: Sequence[State]
    ) -> list[Tensor]:
        """Map features `(batch, channels, features)` to each variant's `(batch, classes)`.

        Variants of one classifier share its scores, whose past lies in the first one's state.
        """
        scores: dict[str, Tensor] = {}
        smoothed = []
        for variant, state in zip(variants, states, strict=True):
            if (name := variant.method) not in scores:
                past = [state] if name in WITH_MEMORY else []
                scores[name] = self.classifiers[name](self.scalers[name](work.flatten(1)), *past)
            smoothed.append(trailing_mean(scores[name], variant.smoothing, state))
        return smoothed

    def learn(
        self, features: list[Tensor], labels: Tensor, forget: float, stretches: Tensor
    ) -> None:
        """Add windows to the readout alone. With no forgetting, it equals one fitted on them all.

        Args:
            features: what `encode` gave for each window, `(channels, features)`.
            labels, stretches: each window's class, and the breaks before it, `(windows,)`.
        """
        if self.method != "esn":
            raise CannotLearnError(f"{self.method} cannot be updated. Train with model.method=esn.")
        x = self.scalers["esn"](torch.stack(features).flatten(1))
        self.classifiers["esn"].update(Sequences(x, labels, stretches, 0 * labels), forget)

    def _classifier(self, name: str, seed: int) -> nn.Module:
        n_inputs = len(self.channels) * len(self.features.names)
        n_classes = len(self.classes)
        if name == "esn":
            settings = self.settings["networks"][name] | {"seed": seed}
            return call(EchoStateNetwork, n_inputs=n_inputs, n_classes=n_classes, **settings)
        return (
            LdaWithMemory(n_classes, seed)
            if name == "lda_memory"
            else Classical(name, n_classes, seed)
        )
