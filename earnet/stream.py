"""Decode a live signal, or replay a recording as one. Ctrl-C ends it.

usage: python -m earnet.stream checkpoint=PATH source=lsl:NAME|PATH [key=value ...]

  output    a new CSV or JSON-lines (.jsonl) file for the decisions
  outlet    the name of an LSL marker stream to send them to
  markers   the name of an LSL stream of cues, each of which starts a window
  windows   auto (default), markers or sliding
  step      seconds between sliding windows
  duration  seconds in a window, for SSVEP; Kwak & Lee's online test used 2
  speed     real (default) or full, for a recording
  max_lag   seconds that a window may wait before it is dropped (default 2)
  timeout   seconds that an LSL stream may be silent (default 10)
  unit, sfreq, events, device, network   as for earnet.predict
"""

import math
import signal
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from earnet.console import number_argument, parse_arguments, plain_messages
from earnet.data.trials import decision_spans, with_duration
from earnet.decoders import Decoder
from earnet.errors import EarnetError, one_of, positive, warn
from earnet.live.lsl import LslSink, LslSource
from earnet.live.replay import Replay
from earnet.live.sinks import FileSink, Tally, TerminalSink
from earnet.predict import load_for

OPTIONS = ["output", "outlet", "markers", "windows", "step", "duration", "speed", "max_lag"]
OPTIONS += ["timeout", "unit", "sfreq", "events", "device", "network"]


def run(arguments: Mapping[str, str], stop: threading.Event) -> None:
    output = Path(arguments["output"]).expanduser() if "output" in arguments else None
    if output and output.exists():
        raise EarnetError(
            f"{output} exists, and live decisions cannot be made again. Choose another."
        )
    decoder = load_for(arguments)
    numbers = {key: number_argument(arguments, key) for key in ("step", "duration", "max_lag")}
    if math.isinf(decoder.delay):
        warn("This decoder needs the whole recording, and so answers only at the end.")
    sinks: list[Any] = [LslSink(arguments["outlet"])] if "outlet" in arguments else []
    source, windows = _open(decoder, arguments, numbers["step"], numbers["duration"])
    numbers["max_lag"] = (
        (numbers["max_lag"] or 2.0) if getattr(source, "real_speed", True) else None
    )
    stream = decoder.stream(
        source.channels, source.sfreq, unit=source.unit, windows=windows, **numbers
    )
    columns, tally = stream.push(np.empty((len(source.channels), 0))), Tally(len(decoder.classes))
    sinks += [*([FileSink(output, columns)] if output else []), tally, TerminalSink()]

    def deliver(table: pd.DataFrame) -> None:
        for sink in sinks if len(table) else []:
            sink.write(table)

    try:
        for chunk in source:
            deliver(stream.push(*chunk))
            if stop.is_set():
                break
    finally:
        deliver(stream.finish())
        origin = ["The decoder was trained on simulated data."] if decoder.spec.simulated else []
        print(tally, *stream.cutter.channel_notes(), *origin, sep="\n", file=sys.stderr)


def _open(
    decoder: Decoder, arguments: Mapping[str, str], step: float | None, duration: float | None
) -> tuple[Any, str]:
    """The source, and whether windows slide or follow its markers."""
    name, spec = arguments["source"], with_duration(decoder.spec, duration)
    windows = one_of("windows", arguments.get("windows", "auto"), ["auto", "markers", "sliding"])
    unit, sfreq = arguments.get("unit"), number_argument(arguments, "sfreq")
    if not name.startswith("lsl:"):
        speed = one_of("speed", arguments.get("speed", "real"), ["real", "full"])
        raw, name = decoder.read(name, unit, sfreq, arguments.get("events"))
        marked = "label" in decision_spans(raw, name, spec, windows, step)
        return Replay(raw, speed == "real"), "markers" if marked else "sliding"
    cued = windows == "markers" or (windows == "auto" and "markers" in arguments)
    if cued and ("markers" not in arguments or (spec.step and not spec.window)):
        raise EarnetError(
            "Windows can follow cues if markers=NAME is given, and the decoder knows how long a "
            "trial lasts. Otherwise set windows=sliding."
        )
    if sfreq:
        raise EarnetError("An LSL stream states its own rate. Leave sfreq out.")
    timeout = positive("timeout", number_argument(arguments, "timeout") or 10)
    source = LslSource(name.removeprefix("lsl:"), arguments.get("markers"), timeout, spec.unit)
    source.unit = unit or source.unit
    return source, "markers" if cued else "sliding"


def main() -> None:
    arguments = parse_arguments(sys.argv[1:], ["checkpoint", "source"], OPTIONS, __doc__)
    stop = threading.Event()

    def request_stop(number: int, _: Any) -> None:
        """The first signal lets the current write end; a second is not caught."""
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, request_stop)
    run(arguments, stop)


if __name__ == "__main__":
    with plain_messages():
        main()
