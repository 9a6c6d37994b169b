"""The sleep stager that ships with earnet, and those that are tuned from it."""

import copy
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
from torch import Tensor

from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder, load
from earnet.decoders.kinds.sleep import StagesSleep
from earnet.decoders.recording import Samples, from_samples
from earnet.decoders.stream import Stream
from earnet.features.sleep_shapes import N_BANDS, SleepShapes
from earnet.io.cards.card import Card
from earnet.io.channels import Renaming, find_channel, require_channels
from earnet.io.eeg_channels import eeg_channels
from earnet.io.labels.events import add_events
from earnet.io.reading import Reading, true_rate
from earnet.io.recording import Source, read
from earnet.models.sleep.portable import PortableStager
from earnet.support.errors import EarnetError
from earnet.support.stagers import CAUSAL, STARTER

RUN, MISMATCHES = 40, 1  # epochs of a fingerprint that identify a night


class StarterDecoder(StagesSleep, kind="sleep_starter"):
    """It takes any channels. Fitting tunes the shipped weights, and ties it to `spec`'s channels.

    Args:
        taught: the stages that training labels index; None for the starter as it ships.
        nights: a `fingerprint` of each night that the starter learned from.
    """

    trained_on = "Trained on two scalp nights and waking EEG, and not checked on the ear."
    tuned_from = "Tuned from a starter that was trained on two scalp nights."

    def __init__(
        self,
        spec: dict[str, Any],
        causal: bool,
        seed: int,
        taught: Sequence[str] | None = None,
        nights: Sequence[str] = (),
    ) -> None:
        super().__init__(spec, causal=causal, seed=seed, taught=taught, nights=[*nights])
        self.features = SleepShapes(self.sfreq)
        self.offline, self.live = PortableStager(causal=False), PortableStager(causal=True)
        self.takes_any = taught is None

    @property
    def delay(self) -> float:  # type: ignore[override]
        return 0 if self.settings["causal"] else math.inf

    def fit(self, batches: Iterable[Batch]) -> None:
        self.load_state_dict(load(STARTER).state_dict())
        self.tune_stagers(self.with_stages(Batch.joined(batches)))

    def with_stages(self, batch: Batch) -> Batch:
        """Have the labels index all five stages, where they indexed those that were taught."""
        stages = batch.label.new_tensor([*map(self.classes.index, self.settings["taught"]), -1])
        return batch._replace(label=stages[batch.label])

    def tune_stagers(self, batch: Batch) -> None:
        """Tune the offline form and the live one."""
        for stager in (self.offline, self.live):
            stager.to(self.device).tune(*batch[:3], self.settings["seed"])

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `(epochs, channels, features)` to probabilities `(epochs, stages)`."""
        return self.offline(features) if self.delay else self.live(features, state)

    def causal(self) -> Self:
        """The form that decides each epoch from the past alone. A stream always uses it."""
        return self.as_variant(causal=True)

    def why_no_export(self) -> str:
        reason = f"It needs the whole night. Export its causal form, as {self.live_name} is, or "
        return f"{reason}decoder.causal()." if self.delay else ""

    def for_streams(self) -> Self:
        return self.causal()

    def for_device(self, channels: Renaming | None) -> Self:
        if not (channels and self.takes_any):
            return super().for_device(channels)
        decoder = self.as_variant(takes_any=False)
        decoder.change_spec(ear=[channels] if isinstance(channels, str) else list(channels))
        return decoder

    def for_card(self, card: Card) -> Self:
        if not self.takes_any:
            return self
        decoder = self.for_device(card.ear)
        decoder.change_spec(reference=card.reference, bipolar=card.bipolar, partial=card.partial)
        return decoder

    def for_channels(self, names: Sequence[str]) -> Self:
        if not self.takes_any:
            return self
        decoder = copy.copy(self)
        chosen = self.channels if {*self.channels} <= {*names} else eeg_channels(names)
        decoder.spec = replace(self.spec, ear=list(chosen or names))
        decoder.takes_any = False
        return decoder

    def read(
        self,
        recording: Source | Samples,
        unit: str | None = None,
        sfreq: float | None = None,
        events: Any = None,
        channels: Renaming | None = None,
        layout: Any = None,
    ) -> tuple[mne.io.BaseRaw, str]:
        """Read a recording. `channels` lists those to use; the others are dropped.

        An array is `(channels, times)` or `(epochs, channels, times)`, by default in microvolts.
        """
        if not self.takes_any:
            return super().read(recording, unit, sfreq, events, channels, layout)
        wanted = [channels] if isinstance(channels, str) else [*(channels or [])]
        if isinstance(recording, Samples):
            count = recording.shape[-2] if recording.ndim > 1 else 1
            wanted = wanted or [f"EEG {number + 1}" for number in range(count)]
            recording = from_samples(recording, self.spec, wanted, unit, sfreq)
            unit = None
            sfreq = None
        raw = read(recording, Reading(unit, sfreq, wanted=wanted, layout=layout, in_pieces=True))
        raw = add_events(raw, Path(events).expanduser()) if events else raw
        name = str(recording) if isinstance(recording, str | os.PathLike) else "the recording"
        require_channels(wanted, raw.ch_names, name)
        picks = {raw.ch_names[find_channel(channel, raw.ch_names) or 0]: None for channel in wanted}
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        eeg_names = eeg_channels([channel for channel, kind in kinds if kind == "eeg"])
        fast = [channel for channel in eeg_names if true_rate(raw, channel) > 2 * self.spec.band[1]]
        if not picks and not eeg_names:
            present = ", ".join(raw.ch_names)
            raise EarnetError(f"No channel of {name} looks like EEG. Set channels from: {present}.")
        return raw.pick([*picks] or fast or eeg_names), name

    def on_recording(self, raw: mne.io.BaseRaw) -> Self:
        decoder = self.for_channels(raw.ch_names)
        if self.takes_any:  # `read` has chosen
            decoder.spec = replace(self.spec, ear=raw.ch_names)
        return decoder

    def stream(self, channels: Sequence[str] | None = None, *more: Any, **options: Any) -> Stream:
        decoder = self.causal().for_channels(channels or self.channels)
        return Decoder.stream(decoder, channels, *more, **options)

    def cautions(self) -> list[str]:
        return [*super().cautions(), self.origin]

    def has_learned_from(self, features: Tensor) -> bool:
        """Whether these `(epochs, channels, features)` are of a night that trained the starter."""
        for rises in map(fingerprint, features.unbind(1)):
            runs = np.array([*rises[: len(rises) // RUN * RUN]]).reshape(-1, 1, RUN)
            for night in (night for night in self.settings["nights"] if len(night) >= RUN):
                known = np.lib.stride_tricks.sliding_window_view(np.array([*night]), RUN)
                if len(runs) and (runs != known).sum(-1).min() <= MISMATCHES:
                    return True
        return False

    @property
    def origin(self) -> str:  # type: ignore[override]
        if self.settings["taught"] is not None:
            return self.tuned_from
        name = self.live_name if self.settings["causal"] else self.kind
        return f"Staged by {name}. {self.trained_on}"

    @property
    def live_name(self) -> str:
        """The name under which its causal form ships."""
        return self.kind + CAUSAL


def fingerprint(features: Tensor) -> str:
    """Spell out whether the spread of 6-8 Hz rises from each epoch to the next, as 0s and 1s.

    The features are one channel's, `(epochs, features)`. Gain and rate leave the answer unchanged.
    """
    spreads = features[features[:, 0].isfinite(), N_BANDS + 4]
    return "".join("01"[rises] for rises in (spreads.diff() > 0).tolist())
