"""What `earnet.predict` does once its arguments are checked."""

import sys
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import torch

from earnet.console import channels_argument, number_argument
from earnet.decoders import Decoder, load
from earnet.errors import one_of
from earnet.files import write_text
from earnet.io.text.writing import as_csv


def load_for(arguments: Mapping[str, str]) -> Decoder:
    devices = ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]
    device = one_of("device", arguments.get("device", "cpu"), devices)
    return load(arguments["checkpoint"], network=arguments.get("network")).to(device)


def run(arguments: Mapping[str, str]) -> None:
    output = Path(arguments["output"]).expanduser() if "output" in arguments else None
    decoder = load_for(arguments)
    table = decoder.predict(
        Path(arguments["input"]).expanduser(),
        windows=arguments.get("windows", "auto"),
        step=number_argument(arguments, "step"),
        duration=number_argument(arguments, "duration"),
        unit=arguments.get("unit"),
        sfreq=number_argument(arguments, "sfreq"),
        events=arguments.get("events"),
        channels=channels_argument(arguments),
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
