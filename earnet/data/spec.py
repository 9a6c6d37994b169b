"""What a decoder expects of a recording. The datamodule writes it and the checkpoint keeps it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Spec:
    ear: list[str]  # the channels that decisions are made from
    scalp: list[str]  # further channels, seen only in training and evaluation
    sfreq: float
    band: list[float]  # Hz
    classes: list[str]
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

    @property
    def n_lead(self) -> int:
        return round(self.lead * self.sfreq)
