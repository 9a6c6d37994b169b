"""Lab Streaming Layer: an amplifier's stream, its markers, and an outlet for decisions."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from earnet.decoders.stream import Marker
from earnet.io.labels.breaks import BREAK
from earnet.io.text.decoding import decode_field
from earnet.io.units import stated_unit
from earnet.live.choosing import (
    SAME_CLOCK,
    Wanted,
    choose,
    find_again,
    labels_of,
    listed,
    unix_offset,
)
from earnet.live.replay import Chunk
from earnet.live.sinks import answers
from earnet.support.errors import EarnetError, warn

TICK = 0.02
MOST_AT_ONCE = 4096
SHORTEST_GAP, LONGEST_GAP = 0.2, 3600.0  # seconds; a smaller jump in timestamps is jitter


class LslSource:
    """Gaps in time become NaN. A stream that is lost is looked for again, until `timeout`."""

    def __init__(
        self,
        name: str,
        markers: str | None,
        timeout: float,
        default_unit: str,
        source_id: str | None = None,
        channels: Sequence[str] = (),
    ) -> None:
        """`source_id` and the `channels` that are needed choose among streams of one name."""
        self.lsl = _pylsl()
        self.name = name
        self.timeout = timeout
        self.source_id = source_id
        self.info, self.inlet = self._required(Wanted(name, True, source_id, channels))
        self.channels, self.sfreq, unit = self._described()
        self.layout = self.channels, self.sfreq  # as announced; `channels` may be renamed
        if not self.sfreq or self.inlet.channel_format == self.lsl.cf_string:
            raise EarnetError(f"'{name}' is not a stream of regular samples. Name the EEG stream.")
        self.unit = unit or default_unit
        self.marker_name = markers
        self.marker_info: Any = None
        self.marker_inlet: Any = None
        if markers:
            self.marker_info, self.marker_inlet = self._required(Wanted(markers, is_signal=False))
        self.correction = 0.0
        self.told_of_clocks = False
        self.n_samples = 0
        self.last_stamp = np.nan
        self.interrupted = False

    def __iter__(self) -> Iterator[Chunk]:
        heard = time.monotonic()
        while True:
            rows, stamps = self._pull()
            if len(stamps):
                yield from self._with_gaps(rows, stamps)
                heard = time.monotonic()
            elif time.monotonic() - heard > self.timeout:
                raise EarnetError(
                    f"The stream '{self.name}' has been silent for {self.timeout:g} s. Check the "
                    "amplifier, or raise timeout."
                )
            else:
                yield Chunk(np.empty((len(self.channels), 0)), [])

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        """Return all that has arrived, so that the decoder can tell how far behind it is.

        The samples are `(channels, times)` in the stream's unit, and their timestamps `(times,)` in
        seconds. If nothing has arrived, both are `(0,)`.
        """
        rows, stamps = [], []
        time.sleep(TICK)
        try:
            while self.inlet and (pulled := self.inlet.pull_chunk(0, MOST_AT_ONCE))[1]:
                rows += pulled[0]
                stamps += pulled[1]
        except RuntimeError:  # pylsl's errors for a lost stream and for a failed clock query
            warn(f"The stream '{self.name}' was lost. Looking for it again.")
            self.inlet = None
        if self.inlet is None and not stamps:
            again = find_again(self.lsl, self.info, 0.5, bool(self.source_id))
            self.inlet = self._open(again)
            self.interrupted = True
            if self.inlet and self._described()[:2] != self.layout:
                raise EarnetError(
                    f"'{self.name}' came back with other channels or rate. Start again."
                )
        return np.array(rows, float).T, np.array(stamps)

    def _with_gaps(self, rows: np.ndarray, stamps: np.ndarray) -> Iterator[Chunk]:
        """Yield `rows`, `(channels, times)`, as a chunk that has NaN where samples were lost.

        `stamps` are their timestamps, `(times,)` in seconds.
        """
        jumps = np.nan_to_num(np.diff(stamps, prepend=self.last_stamp) - 1 / self.sfreq)
        broken = np.abs(jumps) > SHORTEST_GAP
        broken[0] |= self.interrupted and self.n_samples > 0
        # A break of unknown length gets no NaN, which would pass for a short gap and be bridged.
        lost = np.where(broken, (jumps.clip(0, LONGEST_GAP) * self.sfreq).round(), 0)
        places = np.arange(len(stamps)) + np.cumsum(lost).astype(int)
        samples = np.full((len(rows), places[-1] + 1), np.nan)
        samples[:, places] = rows
        cuts = [((self.n_samples + place) / self.sfreq, BREAK) for place in places[broken]]
        self.n_samples += samples.shape[1]
        self.last_stamp = stamps[-1]
        self.interrupted = False
        yield Chunk(samples, [*cuts, *self._markers()])

    def _markers(self) -> list[Marker]:
        if self.marker_name and self.marker_inlet is None:
            self.marker_inlet = self._open(find_again(self.lsl, self.marker_info, TICK, False))
        try:
            inlet = self.marker_inlet  # as arrays, text stays bytes, which may not be UTF-8
            rows, stamps = inlet.pull_chunk(0, as_numpy=True) if inlet else ([], [])
            shift = self._between_clocks(stamps[-1]) if len(stamps) else 0.0
        except RuntimeError:
            warn(f"The stream '{self.marker_name}' was lost. Looking for it again.")
            self.marker_inlet = None
            rows = []
            stamps = []
            shift = 0.0
        now = (self.n_samples - 1) / self.sfreq - self.last_stamp + shift
        texts = (decode_field(row[0]) if isinstance(row[0], bytes) else str(row[0]) for row in rows)
        return [(now + float(stamp), text) for text, stamp in zip(texts, stamps, strict=True)]

    def _between_clocks(self, stamp: float) -> float:
        """What brings a marker's timestamp onto the clock of the samples."""
        if abs(stamp - self.last_stamp) < SAME_CLOCK:
            return 0.0
        self.correction = self.inlet.time_correction(1) if self.inlet else self.correction
        shift = unix_offset(self.lsl, self.last_stamp, self.correction)
        shift -= unix_offset(self.lsl, stamp, self.marker_inlet.time_correction(self.timeout))
        if not self.told_of_clocks:
            apart = abs(stamp + shift - self.last_stamp)
            what = (
                "One uses Unix time, which was corrected by this computer's clock."
                if apart < SAME_CLOCK
                else f"They lie {apart:.3g} s apart, so cues may be lost."
            )
            warn(
                f"The timestamps of '{self.name}' and '{self.marker_name}' come from different "
                f"clocks. {what} Stamp both with LSL's local_clock; muse-lsl needs --lsltime."
            )
        self.told_of_clocks = True
        return shift

    def _open(self, info: Any) -> Any:
        if info is None:
            return None
        inlet = self.lsl.StreamInlet(info, recover=False, processing_flags=self.lsl.proc_clocksync)
        try:
            inlet.time_correction(self.timeout)  # the first is slow, and would delay the first pull
            inlet.open_stream(self.timeout)
        except RuntimeError:
            return None
        return inlet

    def _required(self, wanted: Wanted) -> tuple[Any, Any]:
        """The stream's description, and its inlet."""
        info = choose(self.lsl, wanted, self.timeout)
        if (inlet := self._open(info)) is None:
            kind = "EEG" if wanted.is_signal else "marker"
            with_id = f" with source_id={wanted.source_id}" if wanted.source_id else ""
            raise EarnetError(
                f"No LSL stream named '{wanted.name}'{with_id} answered as the {kind} stream "
                f"within {self.timeout:g} s. Start it, or name one that is present: "
                f"{listed(self.lsl.resolve_streams(2.0)) or 'none'}."
            )
        return info, inlet

    def _described(self) -> tuple[list[str], float, str | None]:
        info = self.inlet.info(self.timeout)
        unit = stated_unit(info.desc().child("channels").child("channel").child_value("unit"))
        return labels_of(info), info.nominal_srate(), unit


class LslSink:
    """Sends each decision's label as a marker. An unusable window sends nothing."""

    def __init__(self, name: str) -> None:
        lsl = _pylsl()
        self.outlet = lsl.StreamOutlet(
            lsl.StreamInfo(name, "Markers", 1, 0, "string", f"earnet {name}")
        )

    def write(self, table: pd.DataFrame) -> None:
        for label in filter(None, answers(table)):
            self.outlet.push_sample([label])


def _pylsl() -> Any:
    try:
        import pylsl
    except ImportError as error:
        raise EarnetError(
            "LSL needs pylsl. In earnet's checkout, run: pip install '.[live]'"
        ) from error
    except (RuntimeError, OSError) as error:
        raise EarnetError(
            "pylsl is installed, but cannot load the liblsl library. Install that with 'conda "
            "install -c conda-forge liblsl' or from github.com/sccn/liblsl/releases, or set "
            "PYLSL_LIB to its path."
        ) from error
    return pylsl
