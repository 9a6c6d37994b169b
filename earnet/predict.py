"""Label a recording with a trained decoder.

usage: python -m earnet.predict checkpoint=PATH input=PATH [output=PATH] [key=value ...]

  checkpoint  a file from a run's checkpoints folder
  input       a recording
  output      the CSV file to write; without it, the table is printed
  windows     auto (default), markers or sliding
  step        seconds between sliding windows
  duration    seconds in a window, for SSVEP
  unit        V, mV, uV or nV, if the file states none or the wrong one
  sfreq       the sampling rate in Hz, likewise
  events      a table of markers beside the recording
  device      cpu (default) or cuda
  network     the import path of your own module, if the checkpoint was trained with one
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import torch

from earnet.console import number_argument, parse_arguments, plain_messages
from earnet.decoders import Decoder, load
from earnet.errors import EarnetError, one_of
from earnet.io.output import as_csv, write_text


def load_for(arguments: Mapping[str, str]) -> Decoder:
    devices = ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]
    device = one_of("device", arguments.get("device", "cpu"), devices)
    return load(arguments["checkpoint"], network=arguments.get("network")).to(device)


def main() -> None:
    arguments = parse_arguments(
        sys.argv[1:],
        required=["checkpoint", "input"],
        optional=[
            "output",
            "windows",
            "step",
            "duration",
            "unit",
            "sfreq",
            "events",
            "device",
            "network",
        ],
        usage=__doc__,
    )
    paths = {key: Path(arguments.get(key, "")).expanduser() for key in arguments}
    output = paths.get("output")
    if output and output.resolve() in [paths[key].resolve() for key in paths if key != "output"]:
        raise EarnetError(f"output={output} would overwrite an input. Choose another path.")
    decoder = load_for(arguments)
    table = decoder.predict(
        paths["input"],
        windows=arguments.get("windows", "auto"),
        step=number_argument(arguments, "step"),
        duration=number_argument(arguments, "duration"),
        unit=arguments.get("unit"),
        sfreq=number_argument(arguments, "sfreq"),
        events=arguments.get("events"),
    )
    if output:
        write_text(output, as_csv(table))
    else:
        sys.stdout.write(as_csv(table))
    if summary := decoder.summary(table):
        print(
            *(f"{name}: {value:.4g}" for name, value in summary.items()), sep="\n", file=sys.stderr
        )
        if output:
            write_text(
                output.with_name(f"{output.stem}_summary.csv"), as_csv(pd.DataFrame([summary]))
            )
    unusable = int((table["reason"] != "").sum())
    origin = " The decoder was trained on simulated data." if decoder.spec.simulated else ""
    print(f"{len(table) - unusable} decisions, {unusable} unusable.{origin}", file=sys.stderr)


if __name__ == "__main__":
    with plain_messages():
        main()
