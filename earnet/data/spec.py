"""What a decoder expects of a recording. The datamodule writes it and the checkpoint keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from earnet.io.cards.montage import Montage
from earnet.io.labels.stages import STAGES

IDLE = "none"  # the label of SSVEP trials in which no stimulus is watched; it is no class
TARGET = "target_value"  # the windows' column for a continuous task; NaN where unknown
PASSAGE = "passage"  # the windows' column that numbers the stretches of a stimulus
Picks: TypeAlias = slice | list[int]  # rows of a window


@dataclass(frozen=True)
class Spec:
    ear: list[str]  # the channels that decisions are made from
    scalp: list[str]  # further channels, seen only in training and evaluation
    sfreq: float
    band: list[float]  # Hz
    classes: list[str]  # none, for a continuous target
    labels: dict[str, str]  # marker -> class
    window: list[float] | None  # seconds from a marker; None: the annotation's duration
    duration: float  # seconds in a typical window
    step: float | None  # seconds between the windows that tile a trial; None: one window a trial
    lead: float  # seconds before a window, in which filters settle
    unit: str  # of text files that state none
    simulated: bool
    limit: float | None = None  # microvolts from a window's mean, beyond which a channel is dead
    margins: list[float] | None = None  # seconds at the start and end of a trial, without windows
    spare_channels: bool = False  # missing samples cost their channel, and not the whole window
    drops_noisy: bool = False  # an electrode far noisier than the others is dead
    reference: list[str] | None = None  # these and the rest are the card's
    bipolar: dict[str, list[list[str]]] | None = None
    partial: bool = False
    variables: dict[str, str] | None = None
    stream: str | None = None
    bridge: float = 0.0  # seconds of lost samples that are filled in
    profile: dict[str, Any] | None = None  # of the training windows: a `Profile`, as plain values
    marker_delay: float = 0.0  # seconds by which an event comes after its marker
    talkers: Sequence[str] = ()  # whose envelopes follow the channels in each window
    stimulus_starts: str | None = None  # the marker; None: with the recording
    layout: dict[str, Any] | None = None  # the card's
    alignment: dict[str, Any] | None = None  # to a person: an `Alignment`, as plain values
    verdict: dict[str, Any] | None = None  # of the run that trained it; docs/api.md has the keys
    offsets: list[float] | None = None  # on each class's score, for a person
    calibration: dict[str, Any] | None = None  # what `Decoder.calibration` gives

    @cached_property
    def montage(self) -> Montage:
        return Montage.of(self.ear, self.reference, self.bipolar)

    @property
    def has_stages(self) -> bool:
        return len(self.classes) > 1 and {*self.classes} <= {*STAGES}

    @property
    def has_states(self) -> bool:
        """Whether the classes are lasting states, of which a user can record equal amounts."""
        return bool(self.step and self.classes and not (self.talkers or self.has_stages))

    @property
    def marker_window(self) -> list[float] | None:
        """`window`, as much later as the markers are early."""
        return self.window and [edge + self.marker_delay for edge in self.window]

    @property
    def wait(self) -> float:
        """The seconds from a trial's cue to the start of its window, which a decision costs too."""
        return max(0.0, self.window[0]) if self.window else 0.0

    def rows(self, channels: slice) -> Picks:
        """Those of a study's window that hold some of its channels, and then the talkers."""
        if not self.talkers:
            return channels
        count = len(self.ear + self.scalp)
        return [*range(count)[channels], *range(count, count + len(self.talkers))]

    @property
    def n_lead(self) -> int:
        return round(self.lead * self.sfreq)
