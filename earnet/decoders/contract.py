"""The one form of every decoder: `encode`, `fit` and `step`, and the hooks that shorten them."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from earnet.data.quality.profile import Profile
from earnet.data.spec import Spec
from earnet.data.windows import Batch
from earnet.decoders.registry import register
from earnet.support.errors import EarnetError
from earnet.support.tensors import Fitted
from earnet.tasks import task_of

ON_SCALP = "_scalp"  # ends the name of a method that runs on the scalp channels, for comparison
State = dict[str, Tensor]  # of fixed shapes. No entry, or zeros, means a fresh start

NOT_ABOVE_CHANCE = "It was not shown to be above chance, so its decisions may mean nothing."
# Of a decoder in which any module's `holds_signal` is true.
HOLDS_SIGNAL = (
    "This decoder holds stretches of its training EEG. Share its checkpoint, or a model exported "
    "from it, only with those who may have the recordings."
)


class CannotLearnError(EarnetError):
    """The decoder has no way of its own to learn from more labels."""


class Contract(Fitted):
    """The part of a `Decoder` that knows nothing of files and streams.

    Evaluation, `predict`, streams and export call only `encode`, `fit` and `step`. A subclass
    defines those, or else the shorter hooks `solve` and `forward`, which their defaults call.
    """

    kind: ClassVar[str]
    gives_probabilities = False
    delay: float = 0  # seconds of later signal that a decision needs; inf: all of it
    stops: Sequence[float] = ()  # seconds into a window at which `is_sure` may end it
    origin = ""  # a caution that `predict` writes on every row
    made_for: Hashable = None  # in a study, the method that it was made for
    _anchor: Tensor  # shows the device, even of a decoder with no weights

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            register(kind, cls)
            cls.kind = kind

    def __init__(self, spec: dict[str, Any] | Spec, **settings: Any) -> None:
        super().__init__()
        if self.defines("encode") and not (self.defines("step") or self.defines("step_each")):
            raise EarnetError(
                f"{type(self).__name__} defines encode, whose features only a step can take. "
                "Define step(features, state), or give your encode another name."
            )
        spec = asdict(spec) if isinstance(spec, Spec) else spec
        self.spec = Spec(**spec)
        self.settings = {"spec": spec, **settings}
        self.register_buffer("_anchor", torch.empty(0, device="cpu"), persistent=False)

    # The three steps

    def encode(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to features `(batch, ...)`.

        It uses nothing that is fitted, so all folds share its results. By default it passes the
        samples on.
        """
        return self.precompute(windows) if self._precomputes else windows

    def fit(self, batches: Iterable[Batch]) -> None:
        """Learn, into parameters and buffers. Each batch's `signal` is what `encode` gave."""
        self.solve([self.gather(batch) for batch in batches])

    def step(self, features: Tensor, state: State) -> Tensor:
        """Give scores `(batch, classes)` for the next windows' features `(batch, ...)`.

        The windows come in order of time. A decoder with memory reads its past from `state`, and
        replaces the entries.
        """
        return self.step_each(self.shared_work(features), [self], [state])[0]

    @property
    def needs_context(self) -> bool:
        """Whether a decision may depend on other windows. If not, they come in any order."""
        return self.defines("step") or self.defines("decide") or self.defines("advance")

    def feature_key(self) -> Hashable | None:
        """Give all that `encode` depends on beside the window; None if it is not worth keeping."""
        if not self.defines("encode"):
            return None
        spec = replace(self.spec, profile=None, marker_delay=0)  # they differ from fold to fold
        return repr(self.settings | {"spec": spec})

    # Variants, which share one fit

    def as_variant(self, **changes: Any) -> Self:
        """A copy that shares the fitted parts, with other values of some settings or attributes."""
        variant = copy.copy(self)
        attributes = {k: v for k, v in changes.items() if not callable(getattr(self, k, None))}
        vars(variant).update(attributes)
        variant.settings = self.settings | {k: v for k, v in changes.items() if k in self.settings}
        return variant

    def shared_work(self, features: Tensor) -> Any:
        """Do the part of `step` that all variants have in common, on features `(batch, ...)`."""
        return features

    def step_each(
        self, work: Any, variants: Sequence[Self], states: Sequence[State]
    ) -> list[Tensor]:
        """Give each variant's scores `(batch, classes)`, from what `shared_work` gave."""
        if self.defines("step"):
            return [
                variant.step(work, state) for variant, state in zip(variants, states, strict=True)
            ]
        outputs = zip(variants, self.forward_each(work, variants), states, strict=True)
        return [variant.advance(output, state) for variant, output, state in outputs]

    # The shorter hooks

    def gather(self, batch: Batch) -> Any:
        return batch

    def solve(self, gathered: list[Any]) -> None:
        raise NotImplementedError(f"{type(self).__name__} must define fit, or solve.")

    def forward(self, windows: Tensor) -> Tensor:
        """Map `(batch, channels, lead + times)` to scores `(batch, classes)`, with no past."""
        if not (self.defines("step") or self.defines("step_each")):
            raise NotImplementedError(f"{type(self).__name__} must define step, or forward.")
        return self.step(self.encode(windows), {})

    def forward_each(self, work: Any, variants: Sequence[Self]) -> list[Tensor]:
        """Give each variant's `forward` outputs `(batch, ...)`, from what `shared_work` gave."""
        return [
            (variant.from_features if self._precomputes else variant)(work) for variant in variants
        ]

    def decide(self, outputs: Tensor) -> Tensor:
        """Give scores `(windows, classes)` from what `forward` gave for a whole recording.

        Those outputs are `(windows, ...)`, in order of time.
        """
        return outputs

    def advance(self, outputs: Tensor, memory: State) -> Tensor:
        """Do as `decide`, from the next few outputs `(batch, ...)` to `(batch, classes)`.

        A decoder with a past keeps it in `memory`.
        """
        return self.decide(outputs)

    def precompute(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to features `(batch, ...)`."""
        return self(windows)

    def from_features(self, features: Tensor) -> Tensor:
        """Map `precompute`'s features `(batch, ...)` to what `forward` gives for their windows."""
        return features

    def with_features(self, batch: Batch) -> Batch:
        return batch if self._precomputes else batch._replace(signal=self.precompute(batch.signal))

    @property
    def _precomputes(self) -> bool:
        """Whether `precompute` is its encoding. A `shared_work` of its own needs the samples."""
        return self.feature_key() is not None and not self.defines("shared_work")

    def defines(self, name: str) -> bool:
        """Say whether the subclass has a method of this name of its own."""
        return getattr(type(self), name) is not getattr(Contract, name)

    # What it reads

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
    def device(self) -> torch.device:
        return self._anchor.device

    @property
    def profile(self) -> Profile | None:
        """What the training windows were like; None if new ones are not compared with them."""
        return Profile(**self.spec.profile) if self.spec.profile else None

    def remember(self, profile: Profile | None) -> None:
        self.change_spec(profile=profile.plain() if profile else None)

    def change_spec(self, **changes: Any) -> None:
        """Change it here and in the checkpoint. Variants that were made earlier keep theirs."""
        self.spec = replace(self.spec, **changes)
        self.settings = self.settings | {"spec": self.settings["spec"] | changes}

    @property
    def made_from(self) -> list[Any]:
        """Code and tensors that a fit depends on beside its settings. Resuming heeds them."""
        return []

    # What it gives

    def is_sure(self, output: Tensor) -> bool:
        """Say whether a window may end here, given its row `(classes,)` of `forward`."""
        raise NotImplementedError(f"{type(self).__name__} has stops, and must define is_sure.")

    def output_columns(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Give `predict`'s columns for `(windows, classes)`, with NaN for an unusable window."""
        columns = task_of(self.spec).columns(scores)
        confidence = self.scores_and_confidence(scores)[1]
        return columns if confidence is None else columns | {"confidence": confidence}

    def scores_and_confidence(self, scores: Any) -> tuple[Any, Any]:
        """Give the scores `(windows, classes)` as they are shown, and `(windows,)` or None."""
        shown = scores[:, : len(self.classes) or None]
        return shown, np.max(shown, axis=1) if self.gives_probabilities else None

    def why_no_export(self) -> str:
        """Give the reason, and the nearest decoder that exports; empty if it may be tried."""
        reason = "It decides on later windows, or on shorter ones. Train one that does neither."
        return reason if self.delay or self.stops else ""

    def cautions(self) -> list[str]:
        """List what a reader of this decoder's decisions should know."""
        cautions = ["The decoder was trained on simulated data."] * self.spec.simulated
        if verdict := self.spec.verdict:
            cautions += [NOT_ABOVE_CHANCE] * (not verdict["above_chance"]) + verdict["cautions"]
        holds_signal = any(getattr(part, "holds_signal", False) for part in self.modules())
        return cautions + [HOLDS_SIGNAL] * holds_signal
