"""Make a general decoder personal, from about a minute of one person's signal.

usage: earnet calibrate checkpoint=PATH input=PATH output=PATH [key=value ...]

  checkpoint  a file from a run's checkpoints folder, such as all.ckpt
  input       a recording, or several with commas between; or a folder, a pattern or a dataset card
  output      the personal checkpoint to write
  label       the class of each file, as in rest,task, where each holds one class
  subject     the person to take from a card that has several
  unit, sfreq, layout, events, channels, stimulus, competing, stimulus_starts, guard, device,
  network, plugin   as for earnet predict

The decoder is aligned to the signal. Where markers, label or the card give the classes, it learns
from them too. The command then says what score to expect, and what more signal would add.
"""

import sys
from pathlib import Path

from earnet.support.console import (
    SOUND_OPTIONS,
    parse_arguments,
    plain_messages,
    recording_paths,
    require_files,
)
from earnet.support.errors import EarnetError
from earnet.support.startup import heavy_imports

OPTIONS = ["label", "subject", "unit", "sfreq", "layout", "events", "channels", *SOUND_OPTIONS]
OPTIONS += ["guard", "device", "network", "plugin"]


def main() -> None:
    arguments = parse_arguments(sys.argv[1:], ["checkpoint", "input", "output"], OPTIONS, __doc__)
    require_files(arguments, checkpoint="checkpoint", events="events file")
    recording_paths(arguments)
    output = Path(arguments["output"]).expanduser()
    if output.is_dir():
        raise EarnetError(f"output={output} is a folder. Name a file, such as mine.ckpt.")
    if output.resolve() == Path(arguments["checkpoint"]).expanduser().resolve():
        raise EarnetError(f"output={output} is the general checkpoint. Choose another name.")
    with heavy_imports():  # late, since torch takes seconds to import
        from earnet.commands.calibrating import run

    run(arguments)


if __name__ == "__main__":
    with plain_messages():
        main()
