"""What `earnet calibrate` does once its arguments are checked."""

import sys
from collections.abc import Mapping
from typing import Any

from earnet.commands.predicting import load_for
from earnet.support.console import (
    channels_argument,
    layout_argument,
    listed,
    number_argument,
    recording_paths,
)


def run(arguments: Mapping[str, str]) -> None:
    options: dict[str, Any] = {key: arguments.get(key) for key in ("unit", "events", "subject")}
    options |= {"sfreq": number_argument(arguments, "sfreq"), **layout_argument(arguments)}
    options["channels"] = channels_argument(arguments)
    labels = listed(arguments.get("label", ""))
    options["label"] = labels[0] if len(labels) == 1 else labels or None
    personal: Any = load_for(arguments).calibrate(recording_paths(arguments), **options)
    personal.save(arguments["output"])
    if personal.calibration["changed"]:
        print(f"{personal.calibration['text']}\nWrote {arguments['output']}.")
    else:  # a warning has said why
        print(f"Wrote {arguments['output']}, which decides as the general decoder does.")
    sys.stderr.writelines(f"{caution}\n" for caution in personal.cautions())
