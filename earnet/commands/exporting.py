"""What `earnet export` does, and `earnet describe` for a checkpoint."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from earnet.commands.predicting import load_for
from earnet.exporting.metadata import (
    as_lines,
    cases_beside,
    facts_beside,
    metadata_of,
    shape_of,
)
from earnet.support.console import channels_argument, layout_argument, number_argument
from earnet.support.errors import EarnetError


def run(arguments: Mapping[str, str]) -> None:
    # Here `sfreq` is the device's, and says nothing of a recording to adapt to.
    decoder = load_for({key: value for key, value in arguments.items() if key != "sfreq"})
    reading: dict[str, Any] = {key: arguments.get(key) for key in ("unit", "events")}
    reading["channels"] = channels_argument(arguments)
    output = Path(arguments["output"])
    reading |= layout_argument(arguments)
    sfreq = number_argument(arguments, "sfreq")
    print(decoder.export(output, arguments.get("check"), sfreq=sfreq, **reading))
    print(f"Wrote {output}, and its metadata to {facts_beside(output)}.")
    print(f"Simulated test cases for an app are in {cases_beside(output)}.")


def describe_checkpoint(arguments: Mapping[str, str]) -> None:
    """The size and speed are those of its exported model, which is made and not kept."""
    decoder = load_for(arguments)
    print(as_lines({"decoder": f"{decoder.kind} {decoder.settings.get('method', '')}".strip()}))
    try:
        from earnet.exporting.export import exported  # late, since ONNX is optional

        print(exported(decoder))
    except EarnetError as error:
        count = sum(tensor.numel() for tensor in [*decoder.parameters(), *decoder.buffers()])
        more = {"parameters": f"{count:,} in the checkpoint", "model": f"none. {error}"}
        print(as_lines(shape_of(metadata_of(decoder, decoder.sfreq)) | more))
