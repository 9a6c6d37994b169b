"""Label a recording, or many, with a trained decoder.

usage: earnet predict checkpoint=PATH input=PATH [output=PATH] [key=value ...]

  checkpoint  a file from a run's checkpoints folder, or sleep for the best sleep stager that is
              present: sleep_deep, sleep_blend or sleep_starter
  input       a recording; or a folder, a pattern such as 'nights/*.edf', or a dataset card
  output      the CSV file to write; without it, the table is printed. For many, a folder
  windows     auto (default), markers or sliding
  step        seconds between sliding windows
  duration    seconds in a window, for SSVEP
  unit        V, mV, uV or nV, if the file states none or the wrong one
  sfreq       the sampling rate in Hz, likewise
  layout      for a text table, as in {header: false, channels: {L: 2}, time: 1}; by default
              that of the training card
  events      a table of markers beside the recording
  channels    the file's channel names and the checkpoint's, as in TP9:L1,TP10:R1; or only the
              file's, in the checkpoint's order; for those stagers, the ones to use
  stimulus    for speech, what was heard: an audio file, or a table with time and envelope
  competing   another talker, or several with commas between
  stimulus_starts   the marker at which they start, or recording; by default as in training
  adapt       a recording of this person to adapt to first, or several with commas between; or
              running, to adapt to the input's own past
  lights_off, lights_on   for the sleep statistics: seconds from the start, a time of day such as
              23:15, or a marker's text
  scorer      whose hypnograms the stages are compared with; by default the card's first
  guard       true (default), or false to decide on signal unlike the training data too
  device      cpu (default) or cuda
  network     the import path of your own module, if the checkpoint was trained with one
  plugin      the module that defines your own Decoder, or several with commas between

Many files each get a table, and a row in summary.csv. One that cannot be read stops no other, but
the exit status is then 1.

For sleep, it also writes NAME_sleep.html, NAME_annotations.txt and NAME_left_out.csv: beside the
output and named after it, or else in this folder and named after the input. If the input is a
card with hypnograms, agreement.csv and agreement.html say how well the stages agree with them.
"""

import sys
from pathlib import Path

from earnet.support.console import (
    LIGHTS,
    SOUND_OPTIONS,
    input_paths,
    parse_arguments,
    plain_messages,
    require_files,
)
from earnet.support.errors import EarnetError
from earnet.support.files import names_many
from earnet.support.outputs import Outputs
from earnet.support.startup import heavy_imports

OPTIONS = ["output", "windows", "step", "duration", "unit", "sfreq", "events", "device", "network"]
OPTIONS += ["channels", "layout", "adapt", "plugin", "guard", "scorer", *SOUND_OPTIONS, *LIGHTS]


def main() -> None:
    arguments = parse_arguments(sys.argv[1:], ["checkpoint", "input"], OPTIONS, __doc__)
    output = Path(arguments["output"]).expanduser() if "output" in arguments else None
    inputs = input_paths(arguments)
    is_many = names_many(Path(arguments["input"]).expanduser())
    if output and not is_many:
        if output.is_dir():
            raise EarnetError(f"output={output} is a folder, and input one file. Name a CSV file.")
        Outputs(output.parent, "predict", inputs).require_free([output.name])
    require_files(arguments, checkpoint="checkpoint", events="events file")
    require_files({} if is_many else arguments, input="recording")
    if is_many and (output is None or output.is_file() or output.suffix.lower() == ".csv"):
        raise EarnetError("input names many recordings. Give output=FOLDER for their tables.")
    with heavy_imports():  # late, since torch takes seconds to import
        from earnet.commands import predicting, predicting_many

    (predicting_many if is_many else predicting).run(arguments)


if __name__ == "__main__":
    with plain_messages():
        main()
