"""Decode brain state from ear-EEG.

usage: earnet COMMAND [key=value ...]

  describe   Show what is in a recording or a folder, and draft a dataset card
  train      Test an experiment's methods on held-out data; write a report and checkpoints
  calibrate  Make a general checkpoint personal, from a minute of one person's signal
  predict    Label a recording, or a folder of them, with a checkpoint
  stream     Label a live signal, or replay a recording as one
  compare    Set finished runs side by side
  export     Write a checkpoint as an ONNX model, for an app with no Python
  fetch      Download a small set of real recordings to try
  simulate   Write simulated recordings and their card, as a template

'earnet COMMAND --help' lists a command's options, and 'earnet --version' gives the version.
"""

import os
import runpy
import sys

from earnet.support.errors import suggest
from earnet.support.version import VERSION

COMMANDS = "describe train calibrate predict stream compare export fetch simulate".split()  # noqa: SIM905


def main() -> None:
    """Run a command exactly as `python -m earnet.COMMAND` does."""
    command, *words = sys.argv[1:] or ["--help"]
    if command == "help" and words:
        command, words = words[0], ["--help"]
    if command in ("-h", "--help", "help"):
        print(__doc__, end="")
    elif command in ("-V", "--version"):
        print(f"earnet {VERSION}")
    elif command not in COMMANDS:
        sys.exit(f"Error: '{command}' is not a command. {suggest(command, COMMANDS)}")
    else:
        if not sys.flags.safe_path:  # the user's own modules lie in the current folder
            sys.path.insert(0, os.getcwd())  # noqa: PTH109
        sys.argv[1:] = words
        runpy.run_module(f"earnet.{command}", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
