"""What `earnet.predict` does once its arguments are checked."""

import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from earnet.accelerated.devices import accelerator
from earnet.console import RUNNING, adapt_paths, channels_argument, number_argument
from earnet.decoders import Decoder, load
from earnet.files import write_text
from earnet.io.text.writing import as_csv


def load_for(arguments: Mapping[str, str]) -> Decoder:
    device = accelerator({"accelerator": arguments.get("device", "cpu")}, key="device")
    decoder = load(
        arguments["checkpoint"], **{key: arguments.get(key) for key in ("network", "plugin")}
    ).to(device)
    if arguments.get("adapt") == RUNNING:
        return decoder.adapt(running=True)
    if "adapt" not in arguments:
        return decoder
    paths = adapt_paths(arguments)
    same = "input" in arguments and paths == [Path(arguments["input"]).expanduser()]
    return decoder.adapt(
        list(paths),
        unit=arguments.get("unit"),
        sfreq=number_argument(arguments, "sfreq"),
        events=arguments.get("events") if same else None,
        channels=channels_argument(arguments),
    )


def run(arguments: Mapping[str, str]) -> None:
    output = Path(arguments["output"]).expanduser() if "output" in arguments else None
    decoder = load_for(arguments)
    path = Path(arguments["input"]).expanduser()
    reading: dict[str, Any] = {key: arguments.get(key) for key in ("unit", "events")}
    reading |= {
        "sfreq": number_argument(arguments, "sfreq"),
        "channels": channels_argument(arguments),
    }
    table = decoder.predict(
        path,
        windows=arguments.get("windows", "auto"),
        step=number_argument(arguments, "step"),
        duration=number_argument(arguments, "duration"),
        **reading,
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
            cautions = table.filter(["caution"]).iloc[0].to_dict()
            write_text(
                output.with_name(f"{output.stem}_summary.csv"),
                as_csv(pd.DataFrame([summary | cautions])),
            )
    if "sleep_time_min" in summary:
        with warnings.catch_warnings(action="ignore"):  # predict has given them
            raw, _ = decoder.read(path, **reading)
        _write_night(decoder.on_recording(raw), raw, table, path.name, output or Path(path.name))
    unusable = int((table["reason"] != "").sum())
    counts = f"{len(table) - unusable} decisions, {unusable} unusable."
    print(counts, *decoder.cautions(), file=sys.stderr)


def _write_night(
    decoder: Decoder, raw: mne.io.BaseRaw, table: pd.DataFrame, name: str, beside: Path
) -> None:
    from earnet.report import night  # late, since Matplotlib is slow to import

    page, notes = (
        beside.with_name(beside.stem + end) for end in ("_sleep.html", "_annotations.txt")
    )
    night.write_night_page(page, name, decoder, raw, table)
    write_text(notes, night.as_annotations(table, decoder.cautions()))
    print(f"Staged from {', '.join(decoder.channels)}. See {page} and {notes}.", file=sys.stderr)
