"""A decoder of any task, from a pipeline of parts."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain, cycle, product
from typing import Any

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.decoder import Decoder
from earnet.features.covariance import band_covariances
from earnet.models.classical.personal import PersonalReadout
from earnet.models.classical.wrapper import can_fit
from earnet.models.networks.filter_bank import FilterBankNet
from earnet.models.networks.recipe import History, Recipe
from earnet.models.networks.trust import trusting
from earnet.models.pipeline import pretrained
from earnet.models.pipeline.fronts import NARROWEST
from earnet.models.pipeline.parts import BODIES, BODY_CURE, FRONTS, Settings, assemble, factory_of
from earnet.models.pipeline.pipeline import Pipeline
from earnet.models.spatial.euclidean import EuclideanAlignment
from earnet.models.spatial.fbcsp import Fbcsp
from earnet.signal.bank import Bandpass, FilterBank
from earnet.signal.resampling import with_length
from earnet.support.errors import EarnetError, call, positive, whole_number
from earnet.support.outside import blaming, searched
from earnet.support.tensors import inner_folds, seeded

HIGHEST = 0.45  # of the rate, for a band's edge
Columns = dict[str, Tensor]  # each has a row for each training window


class PipelineDecoder(Decoder, kind="pipeline"):
    """The mean answer of `members` pipelines, each of which validates on other training groups.

    A pipeline sees windows that are band-passed, lack their lead, and are at the rate `sfreq`.

    Args:
        parts: the settings of the `front`, `body` and `readout`. Fitting settles any lists.
        bands: in Hz, for the parts that take some and were given none.
        keeps_head: whether the body is its own linear readout; None: if it takes `n_outputs`.
        scalp: the channels that a front estimates, if they are not those of `spec`.
        seen: `fingerprints` of its training recordings, so that a study that starts from it cannot
            test on them. An older checkpoint has none.
        aligns: whether each person's channels are mixed to a common covariance first.
        recipe: how it is trained. A checkpoint holds neither this nor what follows.
        fbcsp: the settings of the `bank` and the rest of an FBCSP that `fbnet` starts from.
        backbone: the state to start from. `freeze` keeps its front and body as they are.
        weights: in place of that, a state of the body alone, of which all that fits is used.
    """

    units: Tensor  # the mean and SD of a continuous target

    def __init__(
        self,
        spec: dict[str, Any],
        parts: dict[str, Settings],
        bands: Sequence[Sequence[float]],
        sfreq: float | None,
        members: int,
        keeps_head: bool | None,
        seed: int,
        recipe: Mapping[str, Any] | None = None,
        fbcsp: Mapping[str, Any] | None = None,
        backbone: Mapping[str, Tensor] | None = None,
        weights: Mapping[str, Tensor] | None = None,
        freeze: bool = False,
        scalp: Sequence[str] | None = None,
        seen: Tensor | None = None,
        aligns: bool = False,
    ) -> None:
        super().__init__(spec, parts=parts, bands=bands, sfreq=sfreq, members=members, seed=seed)
        self.settings |= {
            "keeps_head": keeps_head,
            "seen": seen,
            "aligns": aligns,
            "scalp": self.spec.scalp if scalp is None else scalp,
        }
        self.rate = self.sfreq if sfreq is None else positive("model.sfreq", sfreq)
        self.n_outputs = len(self.classes) or 1
        self.gives_probabilities = bool(self.classes) and not keeps_head
        self.recipe = recipe and call(Recipe, n_outputs=self.n_outputs, sfreq=self.rate, **recipe)
        self.fbcsp = fbcsp
        self.backbone = backbone
        self.weights = weights
        self.is_frozen = freeze
        self.wide = Bandpass(self.spec.band, self.sfreq)
        self.factory = factory_of(parts["body"]["name"])
        self.register_buffer("units", torch.tensor([0.0, 1.0], device="cpu"))
        self.members: Any = self._assembled(self._architectures()[0])
        self.alignment = EuclideanAlignment() if aligns else None
        self.personal = PersonalReadout()  # on all the members' features
        self.histories: list[History] = []  # of the learners that were kept
        self.chosen: dict[str, Any] = {}  # of the settings that were searched in turn

    @property
    def made_from(self) -> list[Any]:
        named = [self.factory, *(self.recipe.factories() if self.recipe else [])]
        return [*named, *(self.backbone or self.weights or {}).values()]

    @property
    def knows_its_recordings(self) -> bool:
        return self.settings["seen"] is not None

    def state_to_start(self, with_readout: bool) -> dict[str, Tensor]:
        """Give the first member's state, for another pipeline's `backbone`."""
        state = self.members[0].state_dict()
        return {k: v for k, v in state.items() if with_readout or not k.startswith("readout.")}

    def samples(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to `(batch, channels, times)`.

        This is what a pipeline sees of each of these channels: band-passed, and at its rate.
        """
        n_times = round(self.spec.duration * self.sfreq)
        signal = self.wide(windows)[..., self.spec.n_lead :][..., :n_times]
        if signal.shape[-1] < n_times:
            raise EarnetError(f"This decoder needs windows of {self.spec.duration:g} s or more.")
        return with_length(signal, round(self.spec.duration * self.rate))

    def forward(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to the members' mean answer.

        That is probabilities `(batch, classes)`, or an estimate `(batch, 1)` in the target's unit.
        """
        signal = self.samples(windows[:, : len(self.channels)])
        signal = self.alignment(signal) if self.alignment else signal
        if self.personal.has_person:
            features = torch.cat([member.features(signal) for member in self.members], dim=1)
            return self.personal(features).softmax(1).to(signal.dtype)
        outputs = torch.stack([member(signal) for member in self.members])
        return (
            outputs.softmax(2).mean(0)
            if self.classes
            else self.units[0] + self.units[1] * outputs.mean(0)
        )

    def gather(self, batch: Batch) -> Columns:
        """Give labelled windows' `samples` as `signal`, with what describes each.

        The signal is `(batch, channels, times)`, and `labels`, `groups` and `places` in the table
        are `(batch,)`. With `fbcsp`, there are also `covariances`
        `(batch, bands, channels, channels)`.
        """
        batch = batch.labelled()
        rows = {"signal": self.samples(batch.signal), "labels": batch.label, "groups": batch.group}
        rows["places"] = batch.row
        if self.fbcsp:
            bank = call(FilterBank, sfreq=self.sfreq, **self.fbcsp["bank"])
            wide = self.wide(batch.signal[:, : len(self.channels)])
            rows["covariances"] = band_covariances(bank, wide, self.spec.n_lead)
        return rows

    def solve(self, gathered: list[Columns]) -> None:
        """Train each combination of the lists in turn, and keep the one that validates best."""
        if not self.recipe:
            raise EarnetError(
                "A checkpoint holds no recipe. Train with earnet train or earnet.run."
            )
        rows = dict(gathered[0])  # a single part is not copied, since it may lie on disk
        if len(gathered) > 1:
            rows = {key: torch.cat([part[key] for part in gathered]) for key in rows}
        if "labels" in rows and not self.classes:
            self.units = torch.stack([rows["labels"].mean(), rows["labels"].std()]).float()
            rows["labels"] = ((rows["labels"] - self.units[0]) / self.units[1]).float()
        if self.alignment:
            rows["signal"] = self.alignment.fit(rows["signal"], rows["labels"], rows["places"])
        cells = list(product(self._architectures(), self.recipe.cells()))
        best: Any = None
        for cell in cells:
            self.members = self._assembled(cell[0]).to(self.device)
            loss, histories = self._train(cell[1], rows)
            if best is None or loss < best[0] or math.isnan(best[0]):
                best = loss, cell, self.members, histories
        _, cell, self.members, self.histories = best
        self.settings["parts"] = cell[0]
        self.chosen = _differences(cell, cells)
        if self.personal.cohort:
            ear = rows["signal"][:, : len(self.channels)]
            self.personal.fit(self._features(ear), rows["labels"], rows["places"])

    def learn(self, windows: list[Tensor], labels: Tensor, forget: float) -> None:
        """Learn from microvolts, each `(channels, lead + times)`, and labels `(windows,)`."""
        from earnet.models.pipeline import training  # late, since Lightning is slow to import

        signal = torch.cat([self.samples(window[None].to(self.device)) for window in windows])
        if self.personal.is_fitted:
            if self.alignment and not self.personal.counts.any():  # or taught means would go stale
                self.alignment.align_to(signal)
            signal = self.alignment(signal) if self.alignment else signal
            self.personal.learn(self._features(signal), labels, forget)
            return
        for member in self.members:
            training.update(member, signal, labels, forget)

    def _features(self, signal: Tensor) -> Tensor:
        """Map `samples`, `(windows, channels, times)`, to all members' `(windows, features)`."""
        return torch.cat([member.all_features(signal) for member in self.members], dim=1)

    def _train(self, recipe: Recipe, rows: Columns) -> tuple[float, list[History]]:
        """Train the members. Give the sum of their validation losses, and their histories."""
        from earnet.models.pipeline import training  # late, since Lightning is slow to import

        ear, scalp = rows["signal"].tensor_split([len(self.channels)], dim=1)
        labels = rows["labels"]
        folds = [held for held in inner_folds(rows["groups"]) if self._can_fit(labels[~held])]
        if not folds:
            raise EarnetError("A pipeline needs more trials to train and validate on. Add data.")
        outcomes = []
        for member, held in zip(self.members, cycle(folds)):
            self._prepare(member, ear, scalp)
            if self.fbcsp:
                self._start_from_fbcsp(member, ear, rows, ~held)
            outcomes.append(training.train(member, recipe, ear, labels, folds, held))
        losses, histories = zip(*outcomes, strict=True)
        return sum(losses), [*chain(*histories)]

    @torch.no_grad()
    def _prepare(self, member: Pipeline, ear: Tensor, scalp: Tensor) -> None:
        """Ready a member for training on `ear` and `scalp`, each `(windows, channels, times)`."""
        name = self.settings["parts"]["body"]["name"]
        with blaming(name, BODY_CURE):
            if self.backbone:
                # The earlier decoder may have had a last layer that this one lacks.
                member.load_state_dict(self.backbone, strict=False)
                if "readout.weight" not in self.backbone:
                    member.eval().prepare_readout(ear)
            else:
                member.eval().prepare(ear, scalp)
            if self.weights:
                pretrained.load_into(member.body, self.weights, self.is_frozen)
                member.eval().prepare_readout(ear)
            shape = tuple(member.features(ear[:2]).shape)
        if isinstance(member.readout, nn.Identity) and shape != (2, self.n_outputs):
            raise EarnetError(
                f"{name} gives {shape} for 2 windows. Make it give (2, {self.n_outputs})."
            )
        for part in (member.front, member.body) if self.is_frozen and self.backbone else ():
            part.requires_grad_(False)

    def _start_from_fbcsp(
        self, member: Pipeline, ear: Tensor, columns: dict[str, Tensor], rows: Tensor
    ) -> None:
        """Start the body from an FBCSP of the windows that the mask `rows` `(windows,)` picks.

        `ear` is `(windows, channels, times)`. The FBCSP is fitted without the validation groups, or
        they would favour it.
        """
        if isinstance(member.body, FilterBankNet) and self.fbcsp:
            fbcsp = Fbcsp(self.n_outputs, **{k: v for k, v in self.fbcsp.items() if k != "bank"})
            fbcsp.fit(*(columns[key][rows] for key in ("covariances", "labels", "groups")))
            member.body.start_from(fbcsp, ear[rows] / member.amplitude, columns["labels"][rows])

    def _can_fit(self, labels: Tensor) -> bool:
        return can_fit(labels) if self.classes else len(labels) > 2

    def _architectures(self) -> list[dict[str, Settings]]:
        parts = self.settings["parts"]
        fronts = searched(parts["front"], FRONTS[parts["front"]["name"]])
        bodies = searched(parts["body"], self.factory)
        return [parts | {"front": front, "body": body} for front, body in product(fronts, bodies)]

    def usable_bands(self) -> list[list[float]]:
        """The default ones, as far as the rate holds them."""
        bands = [[low, min(high, self._limits[1])] for low, high in self.settings["bands"]]
        return [band for band in bands if band[1] - band[0] >= 2 * NARROWEST]

    @property
    def _limits(self) -> list[float]:
        low, high = self.spec.band
        edges = [
            edge for band in self.settings["bands"] for edge in band
        ]  # a backbone's may be wider
        low, high = min(low, *edges), max(high, *edges)
        if (high := high if self.rate == self.sfreq else min(high, HIGHEST * self.rate)) < low + 1:
            raise EarnetError(f"model.sfreq={self.rate:g} is too slow for the band. Raise it.")
        return [low, high]

    def _assembled(self, parts: dict[str, Settings]) -> nn.ModuleList:
        facts = {
            "ch_names": self.channels,
            "n_chans": len(self.channels),
            "scalp_names": self.settings["scalp"],
            "n_scalp": len(self.settings["scalp"]),
            "n_outputs": self.n_outputs,
            "n_times": round(self.spec.duration * self.rate),
            "sfreq": self.rate,
            "bands": self.usable_bands(),
            "limits": self._limits,
        }
        seed = self.settings["seed"]
        count = whole_number("model.members", self.settings["members"], 1)
        is_ours = parts["body"]["name"] in BODIES
        with seeded(seed), torch.device("cpu"), trusting(None if is_ours else self.factory):
            return nn.ModuleList(
                assemble(parts, facts | {"seed": seed + k}, self.settings["keeps_head"])
                for k in range(count)
            )


def _differences(cell: tuple[Any, Recipe], cells: Sequence[tuple[Any, Recipe]]) -> dict[str, Any]:
    """The settings in which a cell differs from any other, by their dotted keys."""

    def flat(value: Any, key: str) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            return {key: value}
        return {
            k: v for name, part in value.items() for k, v in flat(part, f"{key}.{name}").items()
        }

    chosen, *others = (flat(parts | vars(recipe), "model") for parts, recipe in (cell, *cells))
    return {
        key: setting
        for key, setting in chosen.items()
        if any(other[key] != setting for other in others)
    }
