"""A pipeline's front and body, trained without labels, for others to start from."""

from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor, nn

from earnet.data.on_disk import DiskRows
from earnet.data.windows import Batch
from earnet.decoders.kinds.pipeline import Columns, PipelineDecoder
from earnet.models.networks.learner import Learner
from earnet.models.networks.recipe import History, Recipe
from earnet.models.networks.trainer import fit_learner
from earnet.models.pipeline.pretext import MaskedPowers, scalp_powers
from earnet.models.pipeline.readouts import LinearReadout
from earnet.support.errors import EarnetError
from earnet.support.tensors import inner_folds, shuffled

MOST_PREPARED = 2048  # windows that the scales are taken from


class Backbone(PipelineDecoder, kind="backbone"):
    """It learns the power in each band of the scalp if `spec` has one, or else of a masked stretch.

    Args:
        seen: the `fingerprints` of its training recordings.
        knows_peaks: False for an older checkpoint, whose `seen` are of another kind.
    """

    def __init__(
        self, spec: dict[str, Any], seen: Tensor, knows_peaks: bool = False, **pipeline: Any
    ) -> None:
        super().__init__(spec, seen=seen, **pipeline)
        self.settings |= {"knows_peaks": knows_peaks}
        self.members[0].readout = nn.Identity()

    @property
    def knows_its_recordings(self) -> bool:
        return bool(self.settings["knows_peaks"])

    def fit(self, batches: Iterable[Batch]) -> None:
        """Keep the prepared windows in a file, since a corpus may be larger than memory."""
        store = DiskRows()
        groups: list[int] = []  # many small tensors would pin the freed memory between them
        for batch in batches:
            store.append(self.samples(batch.signal))
            groups += batch.group.tolist()
        self.solve([{"signal": store.tensor(), "groups": torch.tensor(groups, device="cpu")}])

    def forward(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to the body's `(batch, features)`."""
        return self.members[0].features(self.samples(windows[:, : len(self.channels)]))

    def why_no_export(self) -> str:
        return "A backbone decides nothing. Export a pipeline that was trained from it."

    def read(self, *_: Any, **__: Any) -> NoReturn:
        raise EarnetError(
            "A backbone has no classes to decide between. Train a decoder from it, with "
            "model=pipeline model.start=PATH."
        )

    def stream(self, *_: Any, **__: Any) -> NoReturn:
        self.read()

    def _train(self, recipe: Recipe, rows: Columns) -> tuple[float, list[History]]:
        (member,) = self.members
        held = inner_folds(rows["groups"])[-1]
        if held.sum() < 2 or (~held).sum() < 4:
            raise EarnetError("Pretraining needs more windows. Add data, or shorten data.length.")
        ear, scalp = rows["signal"].tensor_split([len(self.channels)], dim=1)
        bands: Sequence[Sequence[float]] = self.usable_bands()
        member.readout = LinearReadout(len(bands) * (scalp.shape[1] or ear.shape[1])).to(
            self.device
        )
        few = shuffled(len(ear), 0, ear.device)[:MOST_PREPARED].sort().values
        self._prepare(member, ear[few].to(self.device), scalp[few].to(self.device))
        if not member.learns_features():
            raise EarnetError(
                "This front and body have nothing to learn. Choose model/front=learned_bands, or "
                "model/body=reservoir, fbnet or a network."
            )
        settings = recipe.for_learner(ear.new_zeros(1))
        if scalp.numel():
            learner = Learner(member, ear, scalp_powers(scalp, bands, self.rate), held, **settings)
        else:
            learner = MaskedPowers(member, ear, held, bands, self.rate, **settings)
        fit_learner(learner)
        member.to(self.device).readout = nn.Identity()
        return learner.least_loss, [learner.history]
