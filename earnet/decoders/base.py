"""A decoder holds everything between raw samples and a label."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import lightning
import mne
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.console import progress
from earnet.data.cutter import Cutter
from earnet.data.spec import Spec
from earnet.data.trials import decision_spans, with_duration
from earnet.data.windows import Batch, Windows, batch_rows
from earnet.decoders.checkpoint import read_checkpoint, stamp, write_checkpoint
from earnet.errors import EarnetError, warn
from earnet.io.events import add_events
from earnet.io.reading import Reading
from earnet.io.recording import Source, read
from earnet.io.units import warn_if_implausible
from earnet.live.online import Stream
from earnet.live.stopping import Stopper
from earnet.models.learner import Learner
from earnet.models.network_classifier import Factory, UntrustedNetworkError, trusting

KINDS: dict[str, type["Decoder"]] = {}
WINDOWS_AT_ONCE = 64
ON_SCALP = "_scalp"  # ends the name of a method that runs on the scalp channels, for comparison


class Decoder(lightning.LightningModule):
    """Get one from `earnet.load`, and call `predict`.

    A subclass names its `kind`, passes its settings on as plain values, and maps windows
    `(batch, ear channels, lead + times)` to scores `(batch, classes)` in `forward`; or to features,
    if it needs context, which it then turns into scores in `decide`. It is fitted in closed
    form: `gather` keeps what each batch contributes and `solve` finishes. Any `learners` that
    `solve` prepared are then trained by gradients.
    """

    kind: ClassVar[str]
    has_learners = False
    gives_probabilities = False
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

    def is_sure(self, output: Tensor) -> bool:
        raise NotImplementedError

    def stream(
        self,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        *,
        unit: str = "uV",
        windows: str = "sliding",
        step: float | None = None,
        duration: float | None = None,
        max_lag: float | None = None,
    ) -> Stream:
        """Something to `push` chunks to, and to `finish`; both give decisions as `predict` would.

        Args:
            channels, sfreq, unit: of the chunks; by default the decoder's electrodes and rate.
            windows: `sliding`, or `markers` to decide on the trials that pushed markers begin.
            step, duration: as in `predict`.
            max_lag: drop a window that ended more than so many seconds before the newest sample.
        """
        channels = self.spec.montage.electrodes if channels is None else channels
        return Stream(self, channels, sfreq or self.sfreq, unit, windows, step, duration, max_lag)

    def predict(
        self,
        recording: Source,
        *,
        windows: str = "auto",
        step: float | None = None,
        duration: float | None = None,
        unit: str | None = None,
        sfreq: float | None = None,
        events: str | os.PathLike[str] | None = None,
    ) -> pd.DataFrame:
        """One row a window: `onset_s`, `duration_s`, `label`, `score_<class>`... and `reason`.

        A window that cannot be used has an empty label, NaN scores and a reason.

        Args:
            windows: `markers` decides on the trials that markers known from training begin;
                `sliding` on windows through the whole recording; `auto` on markers, if there
                are any and no `step` is given.
            step: seconds between sliding windows; by default as in training, which a decoder
                with memory needs, or else their length.
            duration: seconds in a window, for SSVEP; by default as in training.
            unit, sfreq, events: as in `read_recording`. A file that states no unit is
                taken to have that of the training card.
        """
        raw, name = self.read(recording, unit, sfreq, events)
        spans = decision_spans(raw, name, with_duration(self.spec, duration), windows, step)
        if self.stops:
            stopper = Stopper(self, Cutter(raw, name, self.spec, with_scalp=False))
            wholes = progress(spans[["onset_s", "duration_s"]].to_numpy(), "Stopping", "window")
            spans = spans.assign(duration_s=[stopper.length(*whole) for whole in wholes])
        outputs, reasons = self.encode(raw, name, spans)
        with torch.no_grad():
            return self.as_table(spans, self.decide(outputs) if len(outputs) else None, reasons)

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

    def read(
        self,
        recording: Source,
        unit: str | None = None,
        sfreq: float | None = None,
        events: str | os.PathLike[str] | None = None,
    ) -> tuple[mne.io.BaseRaw, str]:
        """The recording, and what to call it in messages."""
        if isinstance(recording, mne.io.BaseRaw) and not (unit or sfreq or events):
            warn_if_implausible(recording, "the recording")
            return recording, "the recording"
        spec, electrodes = self.spec, self.spec.montage.electrodes
        reading = Reading(unit, sfreq, spec.variables or {}, spec.stream, spec.unit, electrodes)
        raw, is_path = read(recording, reading), isinstance(recording, str | os.PathLike)
        raw = add_events(raw, Path(events).expanduser()) if events else raw
        return raw, str(recording) if is_path else "the recording"

    def encode(
        self, raw: mne.io.BaseRaw, name: str, spans: pd.DataFrame
    ) -> tuple[Tensor, pd.Series]:
        """What `forward` gives for the usable spans, and why each span is unusable, if it is."""
        cutter, reasons = Cutter(raw, name, self.spec, with_scalp=False), pd.Series("", spans.index)
        outputs: list[Tensor] = []
        for start in progress(range(0, len(spans), WINDOWS_AT_ONCE), "Decoding", "batch"):
            usable, unusable = cutter.cut(spans[start : start + WINDOWS_AT_ONCE])
            reasons[unusable.index] = unusable
            outputs += self.in_order(usable.signals)
        for note in cutter.channel_notes():
            warn(f"{name}: {note}")
        return torch.stack(outputs) if outputs else torch.empty(0, device=self.device), reasons

    @torch.no_grad()
    def in_order(self, windows: list[Tensor]) -> list[Tensor]:
        """What `forward` gives for each window; their lengths may differ."""
        outputs: dict[int, Tensor] = {}
        for rows in batch_rows(windows):
            batch = torch.stack([windows[row] for row in rows]).to(self.device)
            outputs.update(zip(rows, self(batch), strict=True))
        return [outputs[row] for row in range(len(windows))]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(stamp(self.kind), hyper_parameters=self.settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        state = {name: tensor.cpu() for name, tensor in self.state_dict().items()}
        checkpoint = {"state_dict": state, "pytorch-lightning_version": lightning.__version__}
        self.on_save_checkpoint(checkpoint)
        write_checkpoint(Path(path).expanduser(), checkpoint)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | os.PathLike[str], map_location: Any = None, **options: Any
    ) -> Self:
        """As `earnet.load`. Lightning's own loader would import whatever the file names."""
        decoder = load(checkpoint_path, network=options.get("network"))
        if not isinstance(decoder, cls):
            raise EarnetError(f"{checkpoint_path} holds another kind of decoder. Use earnet.load.")
        return decoder if map_location is None else decoder.to(map_location)


def load(path: str | os.PathLike[str], *, network: Factory | str | None = None) -> Decoder:
    """The decoder in a checkpoint, on the CPU. Nothing in the file is executed or imported.

    Args:
        network: the class, or its import path, if `model.network` was a module of your own.
    """
    checkpoint = read_checkpoint(Path(path).expanduser())
    kind = str(checkpoint.get("decoder"))
    if kind not in KINDS:
        raise EarnetError(f"{path} holds a decoder of the unknown kind '{kind}'. Upgrade earnet.")
    with trusting(network):
        try:
            decoder = KINDS[kind](**checkpoint["hyper_parameters"])
            decoder.load_state_dict(checkpoint["state_dict"])
        except UntrustedNetworkError:
            raise
        except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            cure = "Check network" if network else "Upgrade earnet"
            raise EarnetError(
                f"{path} does not hold a whole '{kind}' decoder. {cure}, or train again."
            ) from error
    return decoder.eval()
