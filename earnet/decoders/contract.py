"""What each kind of decoder defines, and what evaluation and streams may ask of it."""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import lightning
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.accelerated.devices import exact_on
from earnet.data.quality.profile import Profile
from earnet.data.spec import Spec
from earnet.data.windows import Batch, FeatureBatch, Windows, batch_rows
from earnet.decoders.registry import register
from earnet.models.networks.learner import Learner
from earnet.support.tensors import constant
from earnet.tasks import task_of

ON_SCALP = "_scalp"  # ends the name of a method that runs on the scalp channels, for comparison
Observer = Callable[[Any, list[int]], None]  # gets a batch's `shared_work`, and its positions

# Of a decoder in which any module's `holds_signal` is true.
HOLDS_SIGNAL = (
    "This decoder holds stretches of its training EEG. Share its checkpoint, or a model exported "
    "from it, only with those who may have the recordings."
)


class Contract(lightning.LightningModule):
    """The part of a `Decoder` that knows nothing of files and streams.

    A subclass names its `kind`, passes its settings on as plain values, and maps windows
    `(batch, ear channels, lead + times)` to scores `(batch, classes)` in `forward`; or to features,
    if it needs context, which it then turns into scores in `decide`. It is fitted in closed
    form: `gather` keeps what each batch contributes and `solve` finishes. Any `learners` that
    `solve` prepared are then trained by gradients. All else is optional.
    """

    kind: ClassVar[str]
    gives_probabilities = False
    delay: float = 0  # seconds of later signal that a decision needs; inf: all of it
    stops: Sequence[float] = ()  # seconds into a window at which `is_sure` may end it

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            register(kind, cls)
            cls.kind = kind

    def __init__(self, spec: dict[str, Any] | Spec, **settings: Any) -> None:
        super().__init__()
        spec = asdict(spec) if isinstance(spec, Spec) else spec
        self.spec = Spec(**spec)
        self.settings = {"spec": spec, **settings}
        self.automatic_optimization = False
        self._gathered: list[Any] = []

    @property
    def classes(self) -> list[str]:
        return self.spec.classes

    @property
    def channels(self) -> list[str]:
        return self.spec.ear

    @property
    def sfreq(self) -> float:
        return self.spec.sfreq

    @property
    def profile(self) -> Profile | None:
        """What the training windows were like; None if new ones are not compared with them."""
        return Profile(**self.spec.profile) if self.spec.profile else None

    def remember(self, profile: Profile | None) -> None:
        self.change_spec(profile=profile.plain() if profile else None)

    def change_spec(self, **changes: Any) -> None:
        """Here and in the checkpoint. Variants that were made earlier keep theirs."""
        self.spec = replace(self.spec, **changes)
        self.settings = self.settings | {"spec": self.settings["spec"] | changes}

    # Fitting

    @property
    def made_from(self) -> list[Any]:
        """Code and tensors that a fit depends on beside its settings. Resuming heeds them."""
        return []

    def gather(self, batch: Batch) -> Any:
        return batch

    def solve(self, gathered: list[Any]) -> None:
        raise NotImplementedError(f"{type(self).__name__} must define solve(gathered).")

    def learners(self) -> Iterator[Learner]:
        return iter(())

    def training_step(self, batch: Batch) -> None:
        self._gathered.append(self.gather(batch))

    def on_train_epoch_end(self) -> None:
        gathered, self._gathered = self._gathered, []
        self.solve(gathered)

    def configure_optimizers(self) -> Any:
        return None

    # Features that need no fit, and so serve every fold

    def feature_key(self) -> Hashable | None:
        """All that `precompute` depends on beside the window; None if it is not worth keeping."""
        return None

    def precompute(self, windows: Tensor) -> Tensor:
        return self(windows)

    def from_features(self, features: Tensor) -> Tensor:
        """What `forward` gives for the windows that `precompute` made these features of."""
        return features

    def with_features(self, batch: Batch) -> Batch:
        """For `gather`, which gets features from the fold loop and may get windows elsewhere."""
        if isinstance(batch, FeatureBatch):
            return batch
        return batch._replace(signal=self.precompute(batch.signal))

    # Variants, which share one fit

    def as_variant(self, **changes: Any) -> Self:
        """A copy that shares the fitted parts, with other values of some settings or attributes."""
        own = copy.copy(self)
        vars(own).update({k: v for k, v in changes.items() if not callable(getattr(self, k, None))})
        own.settings = self.settings | {k: v for k, v in changes.items() if k in self.settings}
        return own

    def shared_work(self, windows: Tensor) -> Any:
        """The part of `forward` that all variants have in common."""
        return windows

    def forward_each(self, work: Any, variants: Sequence[Self]) -> list[Tensor]:
        return [variant(work) for variant in variants]

    def decide_each(self, outputs: Sequence[Tensor], variants: Sequence[Self]) -> list[Tensor]:
        return [variant.decide(own) for variant, own in zip(variants, outputs, strict=True)]

    # Deciding. The fold loop and `predict` both run `outputs_of`, `scores_of`, `output_columns`.

    def decide(self, outputs: Tensor) -> Tensor:
        """Scores from what `forward` gave for one recording's usable windows, in order of time."""
        return outputs

    def advance(self, outputs: Tensor, memory: dict[str, Any]) -> Tensor:
        """As `decide`, for the next few windows. A decoder with a past keeps it in `memory`."""
        return self.decide(outputs)

    @property
    def needs_context(self) -> bool:
        """Whether a decision may depend on other windows, which only a `decide` of its own can."""
        return type(self).decide is not Contract.decide

    @property
    def decides_in_pieces(self) -> bool:
        """Whether `advance` on a few windows at a time gives what `decide` gives on all."""
        has_memory = type(self).advance is not Contract.advance
        return not self.delay and (has_memory or not self.needs_context)

    def is_sure(self, output: Tensor) -> bool:
        raise NotImplementedError(f"{type(self).__name__} has stops, and must define is_sure.")

    @torch.no_grad()
    def outputs_of(
        self, windows: list[Tensor], variants: Sequence[Self], observer: Observer | None = None
    ) -> list[Tensor]:
        """What each variant's `forward` gives for the windows, whose lengths may differ."""
        outputs: list[Tensor] = []  # filled in place: many small tensors would pin freed memory
        for rows in batch_rows(windows, self.device):
            with exact_on(self.device):
                work = self.shared_work(torch.stack([windows[r] for r in rows]).to(self.device))
                parts = self.forward_each(work, variants)
            outputs = outputs or [part.new_empty(len(windows), *part.shape[1:]) for part in parts]
            places = constant(rows, self.device)
            for whole, part in zip(outputs, parts, strict=True):
                whole[places.to(whole.device)] = part
            if observer:
                observer(work, rows)
        return outputs

    @torch.no_grad()
    def scores_of(
        self, outputs: Sequence[Tensor], variants: Sequence[Self], stretches: list[int]
    ) -> list[Tensor]:
        """Each variant's scores. Memory starts afresh in each stretch of so many windows."""
        parts = zip(*(own.split([n for n in stretches if n]) for own in outputs), strict=True)
        with exact_on(self.device):
            scores = [self.decide_each(part, variants) for part in parts]
        return [torch.cat(own) for own in zip(*scores, strict=True)]

    def output_columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of `predict` for scores, which are NaN for an unusable window."""
        found, confidence = (
            task_of(self.spec).columns(scores),
            self.scores_and_confidence(scores)[1],
        )
        return found if confidence is None else found | {"confidence": confidence}

    def scores_and_confidence(self, scores: Any) -> tuple[Any, Any]:
        """As they are shown, from an array or a traced tensor. The confidence may be None."""
        own = scores[:, : len(self.classes) or None]
        return own, np.max(own, axis=1) if self.gives_probabilities else None

    def why_no_export(self) -> str:
        """The reason and the nearest decoder that exports; empty if it may be tried."""
        reason = "It decides on later windows, or on shorter ones. Train one that does neither."
        return reason * bool(self.delay or self.stops)

    def in_order(self, windows: list[Tensor]) -> list[Tensor]:
        """What `forward` gives for each window."""
        return list(self.outputs_of(windows, [self])[0]) if windows else []

    def batches(self, windows: Windows) -> Iterator[tuple[Tensor, np.ndarray]]:
        """Signals on this decoder's device, with their positions in the table."""
        for batch in windows.loader():
            yield batch.signal.to(self.device), batch.row.numpy()

    def as_table(
        self, spans: pd.DataFrame, found: Tensor | None, reasons: pd.Series
    ) -> pd.DataFrame:
        """`found` has the scores of the spans that have no reason against them."""
        scores = np.full((len(spans), task_of(self.spec).n_outputs), np.nan)
        if found is not None:
            scores[(reasons == "").to_numpy()] = found.cpu().numpy()
        columns = {name: spans[name].to_numpy() for name in ("onset_s", "duration_s")}
        columns |= self.output_columns(scores)
        return pd.DataFrame(columns | {"reason": reasons.array}, spans.index)

    def summary(self, table: pd.DataFrame) -> dict[str, float]:
        """Give figures about a whole recording, such as sleep statistics. Most decoders have none.

        Args:
            table: what `predict` gave.
        """
        return {}

    def cautions(self) -> list[str]:
        """List what a reader of this decoder's decisions should know."""
        cautions = ["The decoder was trained on simulated data."] * self.spec.simulated
        holds_signal = any(getattr(part, "holds_signal", False) for part in self.modules())
        return cautions + [HOLDS_SIGNAL] * holds_signal
