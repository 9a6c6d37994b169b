"""Find the LSL stream that is meant, among those of one name, and tell its clock."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from earnet.io.channels import find_channel
from earnet.support.errors import EarnetError, warn

EEG_TYPES = ("EEG", "EXG")
OTHER_TYPES = ("PPG", "ACC", "ACCELEROMETER", "GYRO", "GYROSCOPE", "TELEMETRY", "BATTERY", "GAZE")
RIVALS_ANSWER = 1.0  # seconds in which every stream of a name has answered
MOST_STREAMS = 64
SAME_CLOCK = 60.0  # seconds by which timestamps on one clock may differ


class Wanted(NamedTuple):
    name: str
    is_signal: bool = True  # otherwise markers
    source_id: str | None = None
    channels: Sequence[str] = ()


def choose(lsl: Any, wanted: Wanted, timeout: float) -> Any:
    """The description of the one stream that fits; None if none has answered in time."""
    end = time.monotonic() + timeout
    while lsl.resolve_bypred(_named(wanted.name), timeout=max(0.0, end - time.monotonic())):
        answers = lsl.resolve_bypred(_named(wanted.name), MOST_STREAMS, RIVALS_ANSWER)
        streams = _fitting(lsl, wanted, [*{info.uid(): info for info in answers}.values()], timeout)
        if len(streams) > 1:
            cure = "Choose one with source_id, or" if wanted.is_signal else "Stop one, or"
            raise EarnetError(
                f"{len(streams)} LSL streams are named '{wanted.name}': {listed(streams)}. "
                f"{cure} give them different names."
            )
        if streams or time.monotonic() > end:
            return streams[0] if streams else None
    return None


def _named(name: str) -> str:
    """Give the XPath query for a stream's name. XPath cannot escape a quote, so it is joined in."""
    parts = ', "\'", '.join(f"'{part}'" for part in name.split("'"))
    return f"name=concat({parts}, '')"


def find_again(lsl: Any, lost: Any, timeout: float, is_named_by_user: bool) -> Any:
    """The same device's stream. If the user gave its source_id, no other may take its place."""
    streams = lsl.resolve_bypred(_named(lost.name()), MOST_STREAMS, timeout)
    same = [info for info in streams if info.type() == lost.type()]
    known = [info for info in same if info.source_id() == lost.source_id()]
    if not known and len(same) == 1 and not is_named_by_user:
        # Some programs make up a source_id at each start.
        warn(f"'{lost.name()}' came back as {listed(same)}. Check that it is the same device.")
        return same[0]
    return known[0] if known else None


def listed(streams: Sequence[Any]) -> str:
    return ", ".join(f"{s.name()} ({s.type()}, source_id={s.source_id()})" for s in streams)


def labels_of(info: Any) -> list[str]:
    """Of a full description; numbers, unless each channel has a name of its own."""
    node = info.desc().child("channels").child("channel")
    labels = []
    while not node.empty():
        labels.append(node.child_value("label"))
        node = node.next_sibling()
    if not all(labels) or len(set(labels)) != info.channel_count():
        return [str(number) for number in range(1, info.channel_count() + 1)]
    return labels


def unix_offset(lsl: Any, stamp: float, correction: float) -> float:
    """By how much a pulled timestamp is ahead because its sender used Unix time; otherwise 0.

    `correction` is what the inlet added to it, taking it for the sender's LSL clock.
    """
    is_unix = abs(stamp - correction - time.time()) < 86_400 < abs(stamp - lsl.local_clock())
    return time.time() - lsl.local_clock() + correction if is_unix else 0.0


def _fitting(lsl: Any, wanted: Wanted, streams: list[Any], timeout: float) -> list[Any]:
    def is_regular(info: Any) -> bool:
        return bool(info.nominal_srate()) and info.channel_format() != lsl.cf_string

    def has_channels(info: Any) -> bool:
        try:
            labels = labels_of(lsl.StreamInlet(info, recover=False).info(timeout))
        except RuntimeError:  # it has just gone
            return False
        return all(find_channel(name, labels) is not None for name in wanted.channels)

    if not wanted.is_signal:
        return [info for info in streams if not is_regular(info)] or streams
    streams = [info for info in streams if wanted.source_id in (None, info.source_id())]
    streams = [i for i in streams if i.type().upper() not in OTHER_TYPES or has_channels(i)]
    for fits in (is_regular, has_channels, lambda info: info.type().upper() in EEG_TYPES):
        streams = [*filter(fits, streams)] or streams if len(streams) > 1 else streams
    return streams
