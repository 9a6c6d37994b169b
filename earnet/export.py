"""Write a decoder as an ONNX model, which runs in an app with no Python.

usage: earnet export checkpoint=PATH output=model.onnx [key=value ...]

  checkpoint  a file from a run's checkpoints folder, or a live sleep stager such as sleep_causal
  output      the model to write; NAME.json and NAME_cases.json go beside it, with its
              metadata and a few test cases
  check       a recording on which the model must agree with predict; by default a simulated signal
  sfreq       the device's sampling rate, if it is not the decoder's; the model then resamples
  guard       true (default), or false for a smaller model that decides on any signal
  channels    for the sleep starter, the device's channels; otherwise as for earnet predict
  unit, events, layout, stimulus, competing, stimulus_starts   of check, as for earnet predict
  adapt, network, plugin   as for earnet predict
"""

import sys
from pathlib import Path

from earnet.support.console import (
    SOUND_OPTIONS,
    adapt_paths,
    parse_arguments,
    plain_messages,
    require_files,
)
from earnet.support.errors import EarnetError
from earnet.support.startup import heavy_imports

OPTIONS = [
    "check",
    "sfreq",
    "guard",
    "channels",
    "unit",
    "events",
    "layout",
    "adapt",
    "network",
    "plugin",
]


def main() -> None:
    options = [*OPTIONS, *SOUND_OPTIONS]
    arguments = parse_arguments(sys.argv[1:], ["checkpoint", "output"], options, __doc__)
    require_files(arguments, checkpoint="checkpoint", check="recording", events="events file")
    adapt_paths(arguments)
    output = Path(arguments["output"]).expanduser()
    if output.suffix.lower() != ".onnx" or output.is_dir():
        raise EarnetError(f"output={output} must name a file that ends in .onnx.")
    with heavy_imports():  # late, since torch takes seconds to import
        from earnet.commands.exporting import run

    run(arguments)


if __name__ == "__main__":
    with plain_messages():
        main()
