"""A decoder holds everything between raw samples and a label."""

import contextlib
import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias, cast

import mne
import pandas as pd
import torch

from earnet.data.spans import decision_spans, with_duration
from earnet.decoders.adapting import (
    adapted,
    alignment_of,
    learn_from,
    require_learning,
    usable_windows,
    warn_of_one_class,
)
from earnet.decoders.calibrating import calibrated
from earnet.decoders.checkpoint import restore, write_checkpoint
from earnet.decoders.contract import Contract
from earnet.decoders.expectation import with_expectation
from earnet.decoders.personal_data import Labels, marked_recordings
from earnet.decoders.recording import Samples, decide_on, read_for
from earnet.decoders.stream import Stream
from earnet.io.cards.card import Card
from earnet.io.channels import Renaming
from earnet.io.recording import Source
from earnet.models.networks.trust import Factory
from earnet.support.errors import EarnetError, positive
from earnet.support.stagers import located

if TYPE_CHECKING:
    from earnet.exporting.export import Exported

Sources: TypeAlias = Source | Sequence[Source]


class Decoder(Contract):
    """Everything between raw samples and a label: montage, filters, features and model.

    Get one from `earnet.load` or `earnet.run`. To write your own, subclass it with a `kind`, and
    define `encode`, `fit` and `step`, or only `solve` and `forward`. It is a `torch.nn.Module`.

    Args:
        spec: what it reads and decides: its channels, rate, band, window and classes. earnet makes
            this from the dataset card.
        **settings: a subclass's own arguments, as plain values. The checkpoint stores them.

    Attributes:
        classes: the names that `label` can take.
        channels: the ear channels that it reads, in order.
        sfreq: the rate in Hz at which it works. Other rates are converted.
        delay: the seconds of later signal that a decision needs.

    Examples:
        >>> decoder = earnet.load("state.ckpt")
        >>> decoder.classes, decoder.sfreq
        (['rest', 'task'], 125.0)
    """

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
        """Begin to decode a live signal, with the decisions that `predict` would give.

        Args:
            channels: the names of the chunks' rows; by default the decoder's electrodes.
            sfreq: the chunks' rate in Hz; by default the decoder's.
            unit: the chunks' unit: `V`, `mV`, `uV` or `nV`.
            windows: `sliding`, or `markers` to decide on the trials that pushed markers begin.
            step: seconds between sliding windows, as in `predict`.
            duration: seconds in a window, as in `predict`.
            max_lag: drop a window that ended more than so many seconds before the newest sample.

        Returns:
            A stream. Its `push(chunk)` takes `(channels, times)` and gives the decisions that are
                now complete, and `finish()` gives the rest.

        Examples:
            >>> raw = earnet.read_recording("new.edf")
            >>> stream = earnet.load("state.ckpt").stream(raw.ch_names, raw.info["sfreq"], unit="V")
            >>> len(stream.push(raw.get_data(tmax=12)))  # two windows of 5 s
            2
        """
        channels = self.spec.montage.electrodes if channels is None else channels
        return self.new_stream(
            channels, sfreq or self.sfreq, unit, windows, step, duration, max_lag
        )

    def new_stream(self, *arguments: Any) -> Stream:
        return Stream(self, *arguments)

    def predict(
        self,
        recording: Source | Samples,
        *,
        windows: str = "auto",
        step: float | None = None,
        duration: float | None = None,
        unit: str | None = None,
        sfreq: float | None = None,
        events: str | os.PathLike[str] | None = None,
        channels: Renaming | None = None,
        layout: Mapping[str, Any] | str | None = None,
    ) -> pd.DataFrame:
        """Decide on a recording, window by window. A long file is read in pieces.

        Args:
            recording: a path, an MNE `Raw` or `Epochs`, or an array in microvolts. An array is
                `(channels, times)` or `(epochs, channels, times)`, by default with the decoder's
                electrodes in order and at its rate. Each epoch is a trial, whatever its event.
            windows: `markers` decides on the trials that markers known from training begin, and
                `sliding` on windows through the whole recording. `auto` takes the markers, if there
                are any and no `step` is given.
            step: seconds between sliding windows, from 0.001. By default it is as in training,
                which a decoder with memory needs, or else their length.
            duration: seconds in a window, for SSVEP; by default as in training.
            unit: as in `read_recording`. A file that states none has that of the training card.
            sfreq: the rate in Hz, where the recording states none or the wrong one.
            events: the path of a table with further markers.
            channels: maps the recording's channel names to the decoder's, where they differ.
            layout: which columns of a text table hold what; by default as in the training card.

        Returns:
            A row for each window: `onset_s`, `duration_s`, `label`, a `score_<class>` for each
                class, `reason` and `bridged`. A window that cannot be used has an empty label, NaN
                scores and a reason. Where the windows follow markers, `attrs["cue"]` lists their
                true classes.

        Examples:
            >>> table = earnet.load("state.ckpt").predict("new.edf", windows="sliding")
            >>> table["onset_s"].head(3).tolist()
            [0.0, 5.0, 10.0]
        """
        raw, name = self.read(recording, unit, sfreq, events, channels, layout)
        spans = decision_spans(raw, name, with_duration(self.spec, duration), windows, step)
        return decide_on(self.on_recording(raw), raw, name, spans)

    def on_recording(self, raw: mne.io.BaseRaw) -> Self:
        """The decoder for what `read` gave. One that needs its own channels stays the same."""
        return self

    def for_device(self, channels: Renaming | None) -> Self:
        """The decoder that is exported. Only one that takes any channels can be given some."""
        if channels:
            raise EarnetError("channels describes the recording to check on. Give check too.")
        return self

    def for_card(self, card: Card) -> Self:
        """The decoder for a card's recordings. One that takes any channels takes the card's."""
        return self

    def for_streams(self) -> Self:
        """The form that a stream runs, if there is one that needs less of the later signal."""
        return self

    @torch.no_grad()
    def calibrate(
        self,
        recording: Sources,
        label: Labels = None,
        *,
        subject: str | None = None,
        **reading: Any,
    ) -> Self:
        """Make a personal copy, from about a minute of one person's signal.

        The copy is aligned to the signal. Where the classes are known, it learns from them too.
        Its `calibration` says what score to expect. Too little signal, or one class, is refused.

        Args:
            recording: a path, an MNE `Raw` or `Epochs`, or a list of those; or a folder, a pattern
                or a dataset card.
            label: the class of each recording, where each holds one. By default the markers or the
                card give the classes, if they can.
            subject: the person to take from a card that has several.
            **reading: `unit`, `sfreq`, `events`, `channels` and `layout`, as in `predict`.

        Examples:
            >>> mine = earnet.load("state.ckpt").calibrate("new.edf")
            >>> mine.calibration["labelled"]
            True
        """
        if not (recordings := marked_recordings(self, recording, label, subject, reading)):
            raise EarnetError("Give a recording to calibrate on.")
        return cast(Self, with_expectation(self, calibrated(self, recordings)))

    @property
    def calibration(self) -> dict[str, Any] | None:
        """What `calibrate` did; None for a general decoder.

        It has the `seconds` that were used, whether they were `labelled`, and whether the decoder
        was `changed`. `expected` and `general` are the scores that held-out people had with such a
        calibration and with none, or None if that is unknown. `text` says all this in words.
        """
        return self.spec.calibration

    @torch.no_grad()
    def adapt(
        self,
        recording: Sources | None = None,
        *,
        running: bool = False,
        **reading: Any,
    ) -> Self:
        """Make a copy that is adjusted to a person's signal. No labels are used.

        A decoder with no way of its own scales each channel to the level that it had in training.

        Args:
            recording: one recording or a list. Its marked trials are used, or failing those all of
                it.
            running: keep adapting while deciding, from each recording's or stream's past only. A
                decoder that was running stays so.
            **reading: `unit`, `sfreq`, `events`, `channels` and `layout`, as in `predict`.

        Examples:
            >>> earnet.load("state.ckpt").adapt("new.edf").save("own.ckpt")
        """
        marked = marked_recordings(
            self, [] if recording is None else recording, None, None, reading
        )
        recordings = [usable_windows(self, one) for one in marked]
        if not recordings and not running:
            raise EarnetError("Give a recording to adapt to, or running=True.")
        return adapted(self, recordings, running)

    @torch.no_grad()
    def update(
        self, recording: Sources, label: Labels = None, *, forget: float = 0.0, **reading: Any
    ) -> Self:
        """Train further, in place, on a few labelled trials.

        Args:
            recording: a path, an MNE `Raw` or `Epochs`, or a list of those.
            label: the class of the whole recording, or a list with each one's; by default the
                markers give the classes.
            forget: the share, from 0 to 1, by which earlier training is discounted first.
            **reading: `unit`, `sfreq`, `events`, `channels` and `layout`, as in `predict`.

        Examples:
            >>> decoder = earnet.load("state.ckpt").update("new.edf", forget=0.2)
        """
        require_learning(self)
        forget = positive("forget", forget, or_zero=True, at_most=1)
        if not (marked := marked_recordings(self, recording, label, None, reading)):
            raise EarnetError("Give a recording to learn from.")
        for name in (name for _, name, spans in marked if "label" not in spans):
            markers = ", ".join(self.spec.labels)
            raise EarnetError(f"{name} has no trial marked {markers}. Pass label.")
        recordings = [usable_windows(self, one) for one in marked]
        warn_of_one_class([part.table for part in recordings], self.spec, "Updating")
        learn_from(self, recordings, forget)
        return self

    def without_guard(self) -> Self:
        """A copy that decides on signal unlike its training data too, with no warning."""
        unguarded = copy.deepcopy(self)
        with contextlib.suppress(EarnetError):  # the levels of training stay, so that it can adapt
            unguarded.change_spec(alignment=alignment_of(self).plain())
        unguarded.remember(None)
        return unguarded

    def summary(self, table: pd.DataFrame) -> dict[str, float]:
        """Give figures about a whole recording, such as sleep statistics. Most decoders have none.

        Args:
            table: what `predict` gave.
        """
        return {}

    def read(
        self,
        recording: Source | Samples,
        unit: str | None = None,
        sfreq: float | None = None,
        events: str | os.PathLike[str] | None = None,
        channels: Renaming | None = None,
        layout: Mapping[str, Any] | str | None = None,
    ) -> tuple[mne.io.BaseRaw, str]:
        """The recording, and what to call it in messages."""
        return read_for(self.spec, recording, unit, sfreq, events, channels, layout)

    def why_no_checkpoint(self) -> str:
        """Empty, if `save` can store it."""
        if hasattr(self, "kind"):
            return ""
        name = type(self).__name__
        return f"{name} names no kind. Define it as: class {name}(Decoder, kind='my_kind')."

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `earnet.load` reads.

        Args:
            path: the file to write. It appears whole or not at all. A checkpoint there that `save`
                did not write moves to the folder `earlier`, and any other file is refused.
        """
        if reason := self.why_no_checkpoint():
            raise EarnetError(reason)
        write_checkpoint(Path(path).expanduser(), self)

    def export(
        self,
        path: str | os.PathLike[str],
        check: Source | None = None,
        *,
        sfreq: float | None = None,
        **reading: Any,
    ) -> "Exported":
        """Write an ONNX model from raw samples to scores, with simulated test cases beside it.

        Nothing is written unless its scores are within 0.001 of `predict`'s.

        Args:
            path: the `.onnx` file to write.
            check: a recording to compare the scores on; by default a simulated signal.
            sfreq: the device's rate in Hz, if it is not the decoder's. The model then resamples.
            **reading: `unit`, `events`, `channels` and `layout` of `check`, as in `predict`.

        Returns:
            The model's facts. Print them for its size and speed.

        Examples:
            >>> facts = earnet.load("state.ckpt").export("model.onnx")
        """
        from earnet.exporting.export import export_to  # late, since ONNX is optional

        return export_to(Path(path).expanduser(), self, check, sfreq, **reading)


def load(
    path: str | os.PathLike[str],
    *,
    network: Factory | str | None = None,
    plugin: str | Sequence[str] | None = None,
) -> Decoder:
    """Read the decoder in a checkpoint, onto the CPU. Nothing in the file is executed or imported.

    Args:
        path: a file, or the name of one that comes with earnet, such as `sleep`.
        network: the class, or its import path, if the decoder holds a network of your own.
        plugin: the module that defines a `Decoder` of your own, unless it is imported already.

    Examples:
        >>> earnet.load("sleep_starter").classes
        ['W', 'N1', 'N2', 'N3', 'REM']
    """
    return cast(Decoder, restore(located(os.fspath(path)), network, plugin))
