"""What each kind of decoder defines, and what evaluation and streams may ask of it."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import lightning
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.spec import Spec
from earnet.data.windows import Batch, Windows, batch_rows
from earnet.models.networks.learner import Learner

KINDS: dict[str, type["Contract"]] = {}
ON_SCALP = "_scalp"  # ends the name of a method that runs on the scalp channels, for comparison


class Contract(lightning.LightningModule):
    """The part of a `Decoder` that knows nothing of files and streams.

    A subclass names its `kind`, passes its settings on as plain values, and maps windows
    `(batch, ear channels, lead + times)` to scores `(batch, classes)` in `forward`; or to features,
    if it needs context, which it then turns into scores in `decide`. It is fitted in closed
    form: `gather` keeps what each batch contributes and `solve` finishes. Any `learners` that
    `solve` prepared are then trained by gradients.
    """

    kind: ClassVar[str]
    has_learners = False
    postpones = False  # the Trainer only gathers, and another thread calls `finish`
    gives_probabilities = False
    adapts = False  # it defines `absorb` and `learn`, and heeds `settings["running"]`
    delay: float = 0  # seconds of later signal that a decision needs; inf: all of it
    stops: Sequence[float] = ()  # seconds into a window at which `is_sure` may end it

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls.kind, KINDS[kind] = kind, cls

    def __init__(self, spec: dict[str, Any], **settings: Any) -> None:
        super().__init__()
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

    def precompute(self, windows: Tensor) -> Tensor:
        """What `gather` gets in place of windows, if the experiment `encodes_once`."""
        return self(windows)

    def gather(self, batch: Batch) -> Any:
        raise NotImplementedError

    def solve(self, gathered: list[Any]) -> None:
        raise NotImplementedError

    def learners(self) -> Iterator[Learner]:
        return iter(())

    def training_step(self, batch: Batch) -> None:
        self._gathered.append(self.gather(batch))

    def on_train_epoch_end(self) -> None:
        if not self.postpones:
            self.finish()

    def finish(self) -> None:
        gathered, self._gathered = self._gathered, []
        self.solve(gathered)

    def configure_optimizers(self) -> Any:
        return None

    def batches(self, windows: Windows) -> Iterator[tuple[Tensor, np.ndarray]]:
        """Signals on this decoder's device, with their positions in the table."""
        for batch in windows.loader():
            yield batch.signal.to(self.device), batch.row.numpy()

    def decide(self, outputs: Tensor) -> Tensor:
        """Scores from what `forward` gave for one recording's usable windows, in order of time."""
        return outputs

    def advance(self, outputs: Tensor, memory: dict[str, Any]) -> Tensor:
        """As `decide`, for the next few windows. A decoder with a past keeps it in `memory`."""
        return self.decide(outputs)

    def absorb(self, windows: list[Tensor]) -> None:
        """Adapt, in place, to a person's unlabelled windows."""
        raise NotImplementedError

    def learn(self, windows: list[Tensor], labels: Tensor, forget: float) -> None:
        """Add labelled windows, in place, after discounting a share of what was learned."""
        raise NotImplementedError

    def is_sure(self, output: Tensor) -> bool:
        raise NotImplementedError

    @torch.no_grad()
    def in_order(self, windows: list[Tensor]) -> list[Tensor]:
        """What `forward` gives for each window; their lengths may differ."""
        outputs: dict[int, Tensor] = {}
        for rows in batch_rows(windows):
            batch = torch.stack([windows[row] for row in rows]).to(self.device)
            outputs.update(zip(rows, self(batch), strict=True))
        return [outputs[row] for row in range(len(windows))]

    def as_table(
        self, spans: pd.DataFrame, found: Tensor | None, reasons: pd.Series
    ) -> pd.DataFrame:
        """`found` has the scores of the spans that have no reason against them."""
        usable, scores = (
            (reasons == "").to_numpy(),
            np.full((len(spans), len(self.classes)), np.nan),
        )
        if found is not None:
            scores[usable] = found.cpu().numpy()
        columns = {name: spans[name].to_numpy() for name in ("onset_s", "duration_s")}
        columns["label"] = np.where(usable, np.array(self.classes)[scores.argmax(1)], "")
        columns |= {f"score_{label}": scores[:, k] for k, label in enumerate(self.classes)}
        if self.gives_probabilities:
            columns["confidence"] = scores.max(1)
        return pd.DataFrame(columns | {"reason": reasons.array}, spans.index)

    def summary(self, table: pd.DataFrame) -> dict[str, float]:
        """Figures about a whole recording, from what `predict` gave; most decoders have none."""
        return {}

    def cautions(self) -> list[str]:
        """What must be said beside this decoder's decisions."""
        return ["The decoder was trained on simulated data."] if self.spec.simulated else []
