"""What all decoders of speech share: they are given the talkers' sound beside the EEG."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self, TypeAlias

import mne
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.cutter import Cut
from earnet.data.spans import heard_spans
from earnet.decoders.decoder import Decoder
from earnet.decoders.stream import Stream
from earnet.io.labels.markers import WITH_THE_SIGNAL, class_of
from earnet.io.sound.envelope import Envelope, Sound, read_envelope
from earnet.io.sound.soundtrack import STIMULUS, TALKER, Soundtrack, talker_names, talkers_among
from earnet.models.tracking.matching import with_rivals
from earnet.signal.resampling import in_band
from earnet.support.errors import EarnetError, positive

Sounds: TypeAlias = Sound | Sequence[Sound] | None
SOUND_BAND = (1.0, 9.0)  # Hz: the rates of words and syllables
HIGHEST = 0.47  # of the model's rate, for the band's edge
NO_SOUND = (
    "This decoder compares the EEG with what was heard. Give stimulus=, an audio file or a table "
    "with time and envelope, and competing= for another talker."
)


class Listener(Decoder):
    """Its windows hold the channels and then the talkers. A subclass defines `fit` and `step`.

    Its classes are the talkers: `stimulus` and `competing`. With one talker, the second class is
    `shifted`, the same window of the stimulus with its halves exchanged.
    """

    gives_probabilities = True
    features_are_signal = True
    needs_context = False
    envelopes: Sequence[Envelope] = ()  # that `listening_to` was given

    def __init__(self, spec: dict[str, Any], rate: float, /, **settings: Any) -> None:
        super().__init__(spec, **settings)
        self.rate = positive("model.sfreq", rate)
        self.band = [self.spec.band[0], min(self.spec.band[1], HIGHEST * self.rate)]
        if self.rate < 2 * SOUND_BAND[1] or self.band[0] >= self.band[1]:
            raise EarnetError(f"model.sfreq={self.rate:g} is too slow for the band. Raise it.")

    def listening_to(
        self, stimulus: Sound | None, competing: Sounds = None, stimulus_starts: str | None = None
    ) -> Self:
        """A copy that compares each recording or stream with these sounds.

        Args:
            stimulus: an audio file; a table or a file with `time` and `envelope`; or an array that
                holds the envelope at the signal's rate.
            competing: another talker, or a list of them. Which talker is given as which makes no
                difference to the decision.
            stimulus_starts: the marker at which they start, or `recording` if they start with the
                signal; by default as in training.
        """
        if stimulus is None and competing is None and stimulus_starts is None:
            return self
        if stimulus is None:
            raise EarnetError(NO_SOUND)
        others: Any = [] if competing is None else competing
        others = others if isinstance(others, list | tuple) else [others]
        listener = self._with_talkers(talker_names(1 + len(others)))
        listener.envelopes = [read_envelope(sound) for sound in (stimulus, *others)]
        if stimulus_starts is not None:
            marker = None if stimulus_starts == WITH_THE_SIGNAL else str(stimulus_starts)
            listener.change_spec(stimulus_starts=marker)
        return listener

    def predict(
        self,
        recording: Any,
        *,
        stimulus: Sound | None = None,
        competing: Sounds = None,
        stimulus_starts: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """As `Decoder.predict`, with `correlation_<talker>`. `listening_to` has the arguments.

        They may be left out if the recording has the envelopes as channels, named as the talkers.
        """
        listener = self.listening_to(stimulus, competing, stimulus_starts)
        return Decoder.predict(listener, recording, **options)

    def adapt(self, recording: Any = None, **options: Any) -> Self:
        """As `Decoder.adapt`. It also takes this recording's sounds, as `predict` does."""
        return self._personal(Decoder.adapt, recording, **options)

    def calibrate(self, recording: Any, label: Any = None, **options: Any) -> Self:
        """As `Decoder.calibrate`. It also takes this recording's sounds, as `predict` does."""
        return self._personal(Decoder.calibrate, recording, label=label, **options)

    def _personal(
        self,
        make: Callable[..., Self],
        recording: Any,
        *,
        stimulus: Sound | None = None,
        competing: Sounds = None,
        stimulus_starts: str | None = None,
        **options: Any,
    ) -> Self:
        """The sounds are those of this recording, and are not kept."""
        personal = make(
            self.listening_to(stimulus, competing, stimulus_starts), recording, **options
        )
        personal.envelopes = self.envelopes
        spec = self.spec
        personal.change_spec(
            talkers=spec.talkers, classes=spec.classes, stimulus_starts=spec.stimulus_starts
        )
        return personal

    def stream(
        self,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        *,
        stimulus: Sound | None = None,
        competing: Sounds = None,
        stimulus_starts: str | None = None,
        **options: Any,
    ) -> Stream:
        """As `Decoder.stream`. Give the sounds here, or their envelopes as rows of each chunk.

        `channels` names such rows `stimulus` and `competing`. By default they come last.
        """
        listener = self.listening_to(stimulus, competing, stimulus_starts)
        heard = (
            [] if listener.envelopes else [n for n in listener.spec.talkers if TALKER.fullmatch(n)]
        )
        channels = [*listener.spec.montage.electrodes, *heard] if channels is None else channels
        if STIMULUS not in channels and not listener.envelopes:
            raise EarnetError(NO_SOUND)
        listener = (
            listener if listener.envelopes else listener._with_talkers(talkers_among(channels))
        )
        return Decoder.stream(listener, channels, sfreq, **options)

    def new_stream(self, *arguments: Any) -> Stream:
        return (ListeningStream if self.envelopes else Stream)(self, *arguments)

    def read(self, recording: Any, *reading: Any, **named: Any) -> tuple[mne.io.BaseRaw, str]:
        raw, name = super().read(recording, *reading, **named)
        if self.envelopes:
            raw = self.soundtrack(raw.info["sfreq"]).added_to(raw, name)
        if STIMULUS not in raw.ch_names:
            raise EarnetError(NO_SOUND)
        if heard_spans(raw).empty:
            raise EarnetError(
                f"{name} has no marker '{self.spec.stimulus_starts}' to start the stimulus. "
                f"Give stimulus_starts=MARKER, or stimulus_starts={WITH_THE_SIGNAL}."
            )
        return raw, name

    def on_recording(self, raw: mne.io.BaseRaw) -> Self:
        return self._with_talkers(talkers_among(raw.ch_names))

    def for_device(self, channels: Any) -> Self:
        if self.envelopes:
            raise EarnetError("stimulus describes the recording to check on. Give check too.")
        return super().for_device(channels)

    def soundtrack(self, sfreq: float) -> Soundtrack:
        return Soundtrack(self.envelopes, sfreq, self.spec.stimulus_starts, self.spec.marker_delay)

    def feature_key(self) -> Hashable:
        return self.sfreq, self.rate, *self.band, self.spec.n_lead

    def encode(self, windows: Tensor) -> Tensor:
        """Give `(batch, channels + talkers, times)`, filtered and at the model's rate.

        The windows are `(batch, channels + talkers, lead + times)`, with the EEG in microvolts.
        Each envelope is given a variance of 1.
        """
        x = windows[..., self.spec.n_lead :]
        count = len(self.classes)
        n_times = round(x.shape[-1] * self.rate / self.sfreq)
        eeg = in_band(x[:, :-count], self.sfreq, self.band, n_times)
        talkers = in_band(x[:, -count:], self.sfreq, SOUND_BAND, n_times)
        talkers = talkers / talkers.std(2, keepdim=True).clamp(min=1e-12)
        return torch.cat([eeg, with_rivals(talkers)], dim=1)

    def parted(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Split into the EEG `(batch, channels, times)` and talkers `(batch, talkers, times)`."""
        return features[:, : -len(self.classes)], features[:, -len(self.classes) :]

    def _with_talkers(self, talkers: list[str]) -> Self:
        listener = self.as_variant()
        listener.change_spec(talkers=talkers, classes=talkers)
        return listener


class ListeningStream(Stream):
    """The sounds are known beforehand. They start with the stream, or at a marker in it."""

    def __init__(self, decoder: Listener, *arguments: Any) -> None:
        super().__init__(decoder, *arguments)
        self.soundtrack = decoder.soundtrack(self.sfreq)

    def _mark(self, onset: float, text: str, duration: float = 0.0) -> None:
        super()._mark(onset, text, duration)
        if (marker := self.soundtrack.marker) and class_of(text, {marker: STIMULUS}):
            self.soundtrack.begin(onset)

    def _hear(self, samples: np.ndarray, spent: int) -> None:
        """Ignore the chunk `(channels, times)` for now, as a marker may come after its samples."""

    def _inspected(self, spans: list[tuple[float, float]]) -> list[Cut]:
        cutter = self.cutter
        sounds = self.soundtrack.samples(cutter.first_sample, cutter.volts.shape[1])
        rivals = len(self.spec.talkers) - len(sounds)
        cutter.sounds = np.pad(sounds, [(0, rivals), (0, 0)], constant_values=np.nan)
        return super()._inspected(spans)
