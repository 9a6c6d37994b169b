"""Brain state from band features, by an echo state network or a classical rival."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.decoder import Decoder
from earnet.features.bands import BandFeatures
from earnet.features.scaling import RangeScaler
from earnet.io.recording import Source
from earnet.models.classical.memory import LdaWithMemory
from earnet.models.classical.wrapper import RECIPES, Classical
from earnet.models.reservoir.esn import EchoStateNetwork
from earnet.models.reservoir.search import Sequences
from earnet.signal.smoothing import trailing_mean
from earnet.support.errors import EarnetError, call, one_of, positive, whole_number

WITH_MEMORY = ("esn", "lda_memory")
CLASSIFIERS = (*WITH_MEMORY, *RECIPES)


class AttentionDecoder(Decoder, kind="attention"):
    """`method` decides. `rivals` are fitted beside it, for variants of another `method`.

    Variants may differ in `smoothing` too. `networks["esn"]` holds that network's settings.
    """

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

    def forward(self, windows: Tensor) -> Tensor:
        return self.features(windows[:, : len(self.channels)])

    def feature_key(self) -> Hashable:
        return self.sfreq, *self.spec.band, self.spec.n_lead

    def gather(self, batch: Batch) -> Batch:
        return self.with_features(batch)

    def solve(self, gathered: list[Batch]) -> None:
        features, labels, sequence, group, _ = map(torch.cat, zip(*gathered, strict=True))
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

    def scores(self, features: Tensor, name: str, memory: dict[str, Any] | None = None) -> Tensor:
        """One classifier's unsmoothed scores for a recording's windows."""
        past = [memory] if name in WITH_MEMORY else []
        return self.classifiers[name](self.scalers[name](features.flatten(1)), *past)

    def decide(self, outputs: Tensor) -> Tensor:
        return self.decide_each([outputs], [self])[0]

    def decide_each(self, outputs: Sequence[Tensor], variants: Sequence[Self]) -> list[Tensor]:
        scores = {name: self.scores(outputs[0], name) for name in {own.method for own in variants}}
        return [trailing_mean(scores[own.method], own.smoothing) for own in variants]

    def advance(self, outputs: Tensor, memory: dict[str, Any]) -> Tensor:
        """`recent` holds the last scores, each beside a 1; rows of zeros count for nothing."""
        scores = self.scores(outputs, self.method, memory)
        rows = nn.functional.pad(scores.double(), (0, 1), value=1)
        rows = torch.cat(
            [memory.get("recent", rows.new_zeros(self.smoothing, rows.shape[1])), rows]
        )
        memory["recent"], sums = (
            rows[-self.smoothing :],
            rows[1:].unfold(0, self.smoothing, 1).sum(2),
        )
        return (sums[:, :-1] / sums[:, -1:]).to(scores.dtype)

    @torch.no_grad()
    def update(
        self, recording: Source, label: str | None = None, *, forget: float = 0.0, **reading: Any
    ) -> Self:
        """Adapt the readout to a labelled recording; the scaler and reservoirs stay as they are.

        Args:
            label: the class of the whole recording; by default its markers give the classes.
            forget: the share of everything learned so far to discount first. With 0, the readout
                equals one fitted on the old and new recordings together.
        """
        if self.method != "esn":
            raise EarnetError(f"{self.method} cannot be updated. Train with model.method=esn.")
        forget = positive("forget", forget, or_zero=True, at_most=1)
        table, windows, labels = self.labelled_windows(recording, label, **reading)
        x = self.scalers["esn"](torch.stack(self.in_order(windows)).flatten(1))
        stretches = labels.new_tensor(table["stretch"].to_numpy())
        self.classifiers["esn"].update(Sequences(x, labels, stretches, 0 * labels), forget)
        return self

    def _classifier(self, name: str, seed: int) -> nn.Module:
        n_inputs, n_classes = len(self.channels) * len(self.features.names), len(self.classes)
        if name == "esn":
            settings = self.settings["networks"][name] | {"seed": seed}
            return call(EchoStateNetwork, n_inputs=n_inputs, n_classes=n_classes, **settings)
        return (
            LdaWithMemory(n_classes, seed)
            if name == "lda_memory"
            else Classical(name, n_classes, seed)
        )
