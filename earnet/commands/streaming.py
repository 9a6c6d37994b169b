"""What `earnet stream` does once its arguments are checked."""

import math
import sys
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from earnet.commands.predicting import load_for
from earnet.data.cutter import Cutter
from earnet.data.spans import decision_spans, with_duration
from earnet.decoders import Decoder
from earnet.io.channels import renamed
from earnet.live.lsl import LslSink, LslSource
from earnet.live.replay import Replay
from earnet.live.sinks import FileSink, Tally, TerminalSink
from earnet.support.console import channels_argument, input_paths, layout_argument, number_argument
from earnet.support.errors import EarnetError, one_of, positive, warn
from earnet.support.outputs import Outputs


def run(arguments: Mapping[str, str], stop: threading.Event) -> None:
    output = Path(arguments["output"]).expanduser() if "output" in arguments else None
    if output:
        outputs = Outputs(output.parent, "stream", input_paths(arguments))
        outputs.require_free([output.name])
    decoder = load_for(arguments).for_streams()
    numbers = {key: number_argument(arguments, key) for key in ("step", "duration", "max_lag")}
    if math.isinf(decoder.delay):
        warn("This decoder needs the whole recording, and so answers only at the end.")
    sinks: list[Any] = [LslSink(arguments["outlet"])] if "outlet" in arguments else []
    decoder, source, windows = _open(decoder, arguments, numbers["step"], numbers["duration"])
    numbers["max_lag"] = (
        (numbers["max_lag"] or 2.0) if getattr(source, "real_speed", True) else None
    )
    stream = decoder.stream(
        source.channels, source.sfreq, unit=source.unit, windows=windows, **numbers
    )
    columns = stream.push(np.empty((len(source.channels), 0)))
    tally = Tally(len(decoder.classes), decoder.spec.wait)

    def deliver(table: pd.DataFrame) -> None:
        for sink in sinks if len(table) else []:
            sink.write(table)

    with ExitStack() as stack:
        if output:  # live decisions cannot be made again, so earlier ones are never replaced
            outputs.set_aside([output.name] * (output.exists() and outputs.is_free(output.name)))
            sinks.append(FileSink(output, columns))
            outputs.begin({output.name: output.read_text("utf-8") or '{"onset_s":'})
            stack.callback(outputs.end, [output.name])
        sinks += [tally, TerminalSink()]
        try:
            for chunk in source:
                deliver(stream.push(*chunk))
                if stop.is_set():
                    break
        finally:
            deliver(stream.finish())
            notes = stream.cutter.notes.all().values()
            print(tally, *notes, *decoder.cautions(), sep="\n", file=sys.stderr)


def _open(
    decoder: Decoder, arguments: Mapping[str, str], step: float | None, duration: float | None
) -> tuple[Decoder, Any, str]:
    """The decoder for its channels, the source, and whether windows slide or follow markers."""
    name = arguments["source"]
    spec = with_duration(decoder.spec, duration)
    windows = one_of("windows", arguments.get("windows", "auto"), ["auto", "markers", "sliding"])
    unit = arguments.get("unit")
    sfreq = number_argument(arguments, "sfreq")
    is_live = name.startswith("lsl:")
    for key in ["events", "layout"] if is_live else ["source_id"]:
        if key in arguments:
            raise EarnetError(
                f"The option {key} does not apply to source={name}: events and layout are for "
                f"files, and source_id is for LSL streams. Leave {key} out."
            )
    if not is_live:
        speed = one_of("speed", arguments.get("speed", "real"), ["real", "full"])
        given = arguments.get("events"), channels_argument(arguments)
        raw, name = decoder.read(name, unit, sfreq, *given, **layout_argument(arguments))
        marked = "label" in decision_spans(raw, name, spec, windows, step)
        decoder = decoder.on_recording(raw)
        Cutter(raw, name, decoder.spec, with_scalp=False)  # refuses a channel that is too slow
        return decoder, Replay(raw, speed == "real"), "markers" if marked else "sliding"
    cued = windows == "markers" or (windows == "auto" and "markers" in arguments)
    if cued and ("markers" not in arguments or (spec.step and not spec.window)):
        raise EarnetError(
            "Windows cannot start at cues: that needs a marker stream and a trial length. Give "
            "markers=NAME and a decoder that was trained on trials, or set windows=sliding."
        )
    if sfreq:
        raise EarnetError("An LSL stream states its own rate. Leave sfreq out.")
    timeout = positive("timeout", number_argument(arguments, "timeout") or 10)
    channels = channels_argument(arguments)
    choice = arguments.get("source_id"), [*(channels or spec.montage.electrodes)]
    source = LslSource(
        name.removeprefix("lsl:"), arguments.get("markers"), timeout, spec.unit, *choice
    )
    source.unit = unit or source.unit
    if channels:
        source.channels = renamed(source.channels, channels, spec.montage.electrodes, name)
    return decoder, source, "markers" if cued else "sliding"
