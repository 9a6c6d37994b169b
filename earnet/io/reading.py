"""What readers are told, what they may hold, and how they build a recording."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from earnet.io.channels import Renaming, renamed
from earnet.support.errors import EarnetError

MAX_CHANNELS = 1024
MAX_BYTES = 16e9  # of a file that is read whole; 12 hours of 64 channels at 500 Hz as text are 14
MAX_FILLED = 2**28  # values that may be made up as NaN, to fill gaps in time
NOT_EEG = re.compile(
    r"acc(el|[_ ]?[xyz]).*|gyro.*|batt.*|"
    r"(sample|packet)[_ ]?(index|number|count(er)?)?|index|counter|sampling rate",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Reading:
    """See `read_recording`. A reader may skip channels other than the `wanted`."""

    unit: str | None = None
    sfreq: float | None = None
    variables: Mapping[str, str] = field(default_factory=dict)
    stream: str | None = None
    default_unit: str = "uV"
    wanted: Sequence[str] = ()
    layout: Any = None  # as the user gave it, until `read` has checked it
    usual_layout: dict[str, Any] | None = None  # the training card's, which suits tables only
    in_pieces: bool = False  # whether a large file may stay on disk
    is_bids: bool = False  # whether its sidecars are read too
    target: str | None = None  # this and the next are the card's, for the sidecar of events
    event_columns: Mapping[str, str] = field(default_factory=dict)


class Clock(NamedTuple):
    """When the first sample was taken, and the true seconds from each to the next."""

    start: float
    period: float


class Stamps(NamedTuple):
    """How a file's own timestamps map onto its samples."""

    start: float  # the first sample's, in seconds
    pace: float = 1.0  # seconds of samples in a second of the stamps
    ticks: float = 1.0  # in a second, as the file wrote them
    column: str = ""
    is_time_of_day: bool = False

    def onsets(self, seconds: np.ndarray) -> np.ndarray:
        """Map `(events,)` seconds of the file's clock to seconds from the first sample."""
        return (seconds - self.start) * self.pace


class Origin(NamedTuple):
    """What a reader knows that MNE has no field for. It travels in `info["temp"]`."""

    clock: Clock | None = None
    slow: Mapping[str, float] = {}  # channels that were recorded below the file's rate: their share
    tmin: float | None = None  # if it is epochs between breaks: their start, from their event
    stamps: Stamps | None = None
    is_in_order: bool = True  # not if it is epochs, which may have been sorted


def origin(raw: mne.io.BaseRaw) -> Origin:
    stored = raw.info.get("temp")
    return stored if isinstance(stored, Origin) else Origin()


def true_rate(raw: mne.io.BaseRaw, channel: str) -> float:
    return origin(raw).slow.get(channel, 1) * raw.info["sfreq"]


def new_raw(
    volts: np.ndarray,
    names: Sequence[str],
    sfreq: float,
    clock: Clock | None = None,
    eeg: Collection[str] | None = None,
) -> mne.io.RawArray:
    """Build a recording from `(channels, times)` in volts.

    Channels that `eeg` does not list, or by default that are named as other things, are misc.
    """
    eeg = [name for name in names if not NOT_EEG.fullmatch(name)] if eeg is None else eeg
    kinds = ["eeg" if name in eeg else "misc" for name in names]
    raw = mne.io.RawArray(volts, mne.create_info(list(names), sfreq, kinds), verbose="error")
    raw.info["temp"] = Origin(clock)
    return raw


def on_grid(
    rows: Sequence[np.ndarray], positions: np.ndarray, scales: Sequence[float]
) -> np.ndarray:
    """Put scaled values at their sample numbers, as `(channels, times)` in volts with NaN between.

    `rows` holds `(values,)` for each channel, and `positions`, `(values,)`, their sample numbers.
    """
    has_gaps = positions[-1] >= len(positions)
    if (positions[-1] + 1 - len(positions)) * len(rows) > MAX_FILLED:
        raise EarnetError("A recording's gaps in time are too long to fill. Split the file there.")
    volts = np.empty((len(rows), positions[-1] + 1))
    for target, values, scale in zip(volts, rows, scales, strict=True):
        if has_gaps:
            target[:] = np.nan
            target[positions] = scale * values
        else:
            np.multiply(values, scale, out=target)
    return volts


def refuse_if_huge(path: Path) -> None:
    if path.stat().st_size > MAX_BYTES:
        raise EarnetError(
            f"{path} is over {MAX_BYTES / 1e9:g} GB. Split it, or convert it to EDF or FIF."
        )


def refuse_if_wide(path: object, n_channels: int) -> None:
    if n_channels > MAX_CHANNELS:
        raise EarnetError(
            f"{path} has {n_channels} channels, and the limit is {MAX_CHANNELS}. If they are "
            "samples, save it with a row a sample."
        )


def rename_channels(
    raw: mne.io.BaseRaw, channels: Renaming, wanted: Sequence[str], name: str
) -> mne.io.BaseRaw:
    """Give some channels `wanted` names, in place. `renamed` describes `channels`."""
    new = dict(zip(raw.ch_names, renamed(raw.ch_names, channels, wanted, name), strict=True))
    slow = {new[old]: share for old, share in origin(raw).slow.items() if old in new}
    raw.rename_channels(new).info["temp"] = origin(raw)._replace(slow=slow)
    return raw
