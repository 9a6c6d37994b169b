"""A decoder holds everything between raw samples and a label."""

import os
from collections.abc import Iterator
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
from earnet.data.trials import marked_trials, tile, whole_recording
from earnet.data.windows import Batch, Windows
from earnet.decoders.checkpoint import read_checkpoint, stamp, write_checkpoint
from earnet.errors import EarnetError, one_of, positive, warn
from earnet.io.recording import read_with_default_unit
from earnet.io.units import warn_if_implausible

KINDS: dict[str, type["Decoder"]] = {}
WINDOWS_AT_ONCE = 64


class Decoder(lightning.LightningModule):
    """Get one from `earnet.load`, and call `predict`.

    A subclass names its `kind`, passes its settings on as plain values, and maps windows
    `(batch, ear channels, lead + times)` to scores `(batch, classes)` in `forward`. It is fitted
    in closed form: `gather` keeps what each batch contributes and `solve` finishes.
    """

    kind: ClassVar[str]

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

    def gather(self, batch: Batch) -> Any:
        raise NotImplementedError

    def solve(self, gathered: list[Any]) -> None:
        raise NotImplementedError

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

    def predict(
        self,
        recording: mne.io.BaseRaw | str | os.PathLike[str],
        *,
        windows: str = "auto",
        step: float | None = None,
        unit: str | None = None,
        sfreq: float | None = None,
    ) -> pd.DataFrame:
        """One row a window: `onset_s`, `duration_s`, `label`, `score_<class>`... and `reason`.

        A window that cannot be used has an empty label, NaN scores and a reason.

        Args:
            windows: `markers` decides on the trials that markers known from training begin;
                `sliding` on windows through the whole recording; `auto` on markers, if there
                are any and no `step` is given.
            step: seconds between sliding windows; by default their length.
            unit, sfreq: for a path, as in `read_recording`. A text file that states no unit is
                taken to have that of the training card.
        """
        if isinstance(recording, mne.io.BaseRaw):
            if unit or sfreq:
                raise EarnetError("unit and sfreq apply to paths. Pass them to read_recording.")
            raw, name = recording, "the recording"
            warn_if_implausible(raw, name)
        else:
            name = os.fspath(recording)
            raw = read_with_default_unit(Path(name).expanduser(), unit, sfreq, self.spec.unit)
        return self._decide(raw, name, windows, step)

    @torch.no_grad()
    def _decide(
        self, raw: mne.io.BaseRaw, name: str, windows: str, step: float | None
    ) -> pd.DataFrame:
        cutter = Cutter(raw, name, self.spec, with_scalp=False)
        table = self._spans(raw, name, windows, step).assign(label="")
        scores = np.full((len(table), len(self.classes)), np.nan)
        reasons = pd.Series("", table.index)
        for start in progress(range(0, len(table), WINDOWS_AT_ONCE), "Decoding", "batch"):
            usable, unusable = cutter.cut(table[start : start + WINDOWS_AT_ONCE])
            reasons[unusable.index] = unusable
            for signal, rows in self.batches(usable):
                scores[usable.table.index[rows]] = self(signal).cpu().numpy()
        for note in cutter.channel_notes():
            warn(f"{name}: {note}")
        table["label"] = np.where(reasons == "", np.array(self.classes)[scores.argmax(1)], "")
        table[[f"score_{label}" for label in self.classes]] = scores
        return table.assign(reason=reasons)

    def _spans(
        self, raw: mne.io.BaseRaw, name: str, windows: str, step: float | None
    ) -> pd.DataFrame:
        one_of("windows", windows, ["auto", "markers", "sliding"])
        duration = self.spec.duration
        if windows == "markers" or (windows == "auto" and step is None):
            trials = marked_trials(raw, self.spec.labels, self.spec.window)
            if len(trials):
                timed = trials["duration_s"].mask(trials["duration_s"] < 0.1, duration)
                return trials[["onset_s"]].assign(duration_s=timed)
            if windows == "markers":
                raise EarnetError(
                    f"{name} has none of the markers {', '.join(self.spec.labels)}. "
                    "Set windows=sliding."
                )
        step = duration if step is None else max(positive("step", step), 1 / raw.info["sfreq"])
        spans = tile(whole_recording(raw), duration, step)
        if spans.empty:
            raise EarnetError(
                f"{name} lasts {raw.n_times / raw.info['sfreq']:.3g} s, and a decision needs "
                f"{duration:g} s. Give a longer recording."
            )
        return spans

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(stamp(self.kind), hyper_parameters=self.settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        state = {name: tensor.cpu() for name, tensor in self.state_dict().items()}
        checkpoint = {"state_dict": state, "pytorch-lightning_version": lightning.__version__}
        self.on_save_checkpoint(checkpoint)
        write_checkpoint(Path(path).expanduser(), checkpoint)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | os.PathLike[str], map_location: Any = None, **_: Any
    ) -> Self:
        """As `earnet.load`. Lightning's own loader would import whatever the file names."""
        decoder = load(checkpoint_path)
        if not isinstance(decoder, cls):
            raise EarnetError(f"{checkpoint_path} holds another kind of decoder. Use earnet.load.")
        return decoder if map_location is None else decoder.to(map_location)


def load(path: str | os.PathLike[str]) -> Decoder:
    """The decoder in a checkpoint, on the CPU. Nothing in the file is executed or imported."""
    checkpoint = read_checkpoint(Path(path).expanduser())
    kind = str(checkpoint.get("decoder"))
    if kind not in KINDS:
        raise EarnetError(f"{path} holds a decoder of the unknown kind '{kind}'. Upgrade earnet.")
    try:
        decoder = KINDS[kind](**checkpoint["hyper_parameters"])
        decoder.load_state_dict(checkpoint["state_dict"])
    except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise EarnetError(
            f"{path} does not hold a whole '{kind}' decoder. Upgrade earnet, or train again."
        ) from error
    return decoder.eval()
