"""Forms of the workload decoder that only serve comparisons, and are never stored."""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from earnet.data.windows import Batch
from earnet.decoders.kinds.workload import WorkloadDecoder
from earnet.features.bands import BANDS
from earnet.features.bank import all_names
from earnet.models.classical.panel import Picks

Labelled = tuple[Tensor, Tensor]  # features `(windows, channels, features)`, and labels


class OnBandPowers(WorkloadDecoder):
    """On the band powers that follow the bank in `encode`."""

    @property
    def names(self) -> Sequence[str]:
        return [*all_names(), *BANDS]

    def select(self, features: Tensor, labels: Tensor) -> Picks:
        """Pick all band powers, whatever `(windows, channels, features)` and `(windows,)` hold."""
        columns = range(len(all_names()), len(self.names))
        return [(channel, column) for channel in range(len(self.channels)) for column in columns]

    def keep(self, chosen: Sequence[Sequence[Any]]) -> None:
        self.banks = {}  # the bank computes none of them


class OnGivenPicks(WorkloadDecoder):
    def __init__(self, picks: Callable[[WorkloadDecoder], Picks], **settings: Any) -> None:
        super().__init__(**settings)
        self.picks = picks

    def select(self, features: Tensor, labels: Tensor) -> Picks:
        """Return the given picks, ignoring `(windows, channels, features)` and `(windows,)`."""
        return self.picks(self)


class AsPublished(WorkloadDecoder):
    """It picks features on `everything`, and its classifier and threshold on the `tested` runs."""

    def __init__(self, everything: Labelled, tested: list[Labelled], **settings: Any) -> None:
        super().__init__(**settings)
        self.everything = everything
        self.tested = tested

    def fit(self, batches: Iterable[Batch]) -> None:
        features, labels, runs, groups, _ = Batch.joined(batches).labelled()
        features = features[..., : len(self.names)]
        panel = self.panel
        picks = self.select(*self.everything)
        panel.fit(features, labels, groups, runs, lambda *_: picks, validate=False)
        self.keep([(channel, self.names[index]) for channel, index in picks])
        tested = ((x.to(features.device), y.to(features.device)) for x, y in self.tested)
        hits = [panel.hits(panel.picked(x), y, torch.ones_like(y)) for x, y in tested]
        self.hits = torch.stack(hits).sum(0)

    def as_variant(self, **changes: Any) -> Self:
        variant = super().as_variant(**changes)
        if hasattr(self, "hits"):  # the best classifier with smoothing may be another
            variant._modules = {"filter": self.filter, "panel": copy.copy(self.panel)}
            variant.panel._buffers = dict(self.panel._buffers)
            variant.panel.choose(self.hits, variant.smoothing)
        return variant
