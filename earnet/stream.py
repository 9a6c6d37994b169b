"""Decode a live signal, or replay a recording as one. Ctrl-C ends it.

usage: earnet stream checkpoint=PATH source=lsl:NAME|PATH [key=value ...]

  output    a CSV or JSON-lines (.jsonl) file for the decisions
  outlet    the name of an LSL marker stream to send them to
  source_id which LSL stream is meant, where two devices have one name
  markers   the name of an LSL stream of cues, each of which starts a window
  windows   auto (default), markers or sliding
  step      seconds between sliding windows
  duration  seconds in a window, for SSVEP; Kwak & Lee's online test used 2
  speed     real (default) or full, for a recording
  max_lag   seconds that a window may wait before it is dropped (default 2)
  timeout   seconds that an LSL stream may be silent (default 10)
  unit, sfreq, events, layout, channels, adapt, guard, device, network, plugin   as for predict
  stimulus, competing, stimulus_starts   likewise; without a marker, they start with the stream
"""

import signal
import sys
import threading
from typing import Any

from earnet.support.console import (
    SOUND_OPTIONS,
    adapt_paths,
    parse_arguments,
    plain_messages,
    require_files,
)
from earnet.support.startup import heavy_imports

OPTIONS = ["output", "outlet", "markers", "windows", "step", "duration", "speed", "max_lag"]
OPTIONS += [
    "timeout",
    "source_id",
    "layout",
    "unit",
    "sfreq",
    "events",
    "device",
    "network",
    "channels",
    "adapt",
    "plugin",
    "guard",
    *SOUND_OPTIONS,
]


def main() -> None:
    arguments = parse_arguments(sys.argv[1:], ["checkpoint", "source"], OPTIONS, __doc__)
    require_files(arguments, checkpoint="checkpoint", events="events file")
    adapt_paths(arguments)
    if not arguments["source"].startswith("lsl:"):
        require_files(arguments, source="recording")
    with heavy_imports():  # late, since torch takes seconds to import
        from earnet.commands.streaming import run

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
