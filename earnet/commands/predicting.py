"""What `earnet predict` does once its arguments are checked."""

import sys
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from earnet.accelerated.devices import accelerator
from earnet.commands.labelling import Labelled, label_file, night_files, write_night
from earnet.decoders import Decoder, load
from earnet.decoders.kinds.sleep import StagesSleep
from earnet.decoders.listening import Listener
from earnet.io.text.writing import as_csv
from earnet.support.console import (
    LIGHTS,
    RUNNING,
    SOUND_OPTIONS,
    adapt_paths,
    channels_argument,
    input_paths,
    layout_argument,
    listed_paths,
    number_argument,
)
from earnet.support.errors import EarnetError, switch
from earnet.support.files import write_text
from earnet.support.outputs import Outputs

NO_SCORER = "scorer is for a sleep stager on a card with hypnograms. Leave it out."


def load_for(arguments: Mapping[str, str]) -> Decoder:
    device = accelerator({"accelerator": arguments.get("device", "cpu")}, key="device")
    decoder = load(
        arguments["checkpoint"], **{key: arguments.get(key) for key in ("network", "plugin")}
    ).to(device)
    if not switch("guard", arguments.get("guard", True)):
        decoder = decoder.without_guard()
    if isinstance(decoder, Listener):
        sound = arguments.get("stimulus")
        starts = arguments.get("stimulus_starts")
        decoder = decoder.listening_to(sound, listed_paths(arguments, "competing") or None, starts)
    elif given := [key for key in SOUND_OPTIONS if key in arguments]:
        raise EarnetError(f"{given[0]} is for a decoder of speech, and this is none. Leave it out.")
    if not isinstance(decoder, StagesSleep) and (given := [k for k in LIGHTS if k in arguments]):
        raise EarnetError(f"{given[0]} is for a sleep stager, and this is none. Leave it out.")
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
        **layout_argument(arguments),
    )


def run(arguments: Mapping[str, str]) -> None:
    if "scorer" in arguments:
        raise EarnetError(NO_SCORER)
    decoder = load_for(arguments)
    path = Path(arguments["input"]).expanduser()
    has_output = "output" in arguments
    table = Path(arguments["output"]).expanduser() if has_output else Path(path.name)
    summary = f"{table.stem}_summary.csv"
    names = [table.name] * has_output
    if isinstance(decoder, StagesSleep):
        names += [summary] * has_output + [side.name for side in night_files(table)]
    outputs = Outputs(table.parent, "predict", input_paths(arguments))
    if names:
        outputs.require_free(names)
    labelled = label_file(decoder, path, arguments)
    sys.stderr.writelines(f"Warning: {path}: {note}\n" for note in labelled.notes)
    if not has_output:
        sys.stdout.write(as_csv(labelled.table))
    sys.stderr.writelines(f"{name}: {value:.4g}\n" for name, value in labelled.statistics.items())
    if has_output or labelled.is_night:
        with outputs.staged() as staging:
            if has_output:
                write_text(staging / table.name, as_csv(labelled.table))
            if has_output and labelled.statistics:
                write_text(staging / summary, as_csv(_summary(labelled)))
            if labelled.is_night:
                write_night(labelled, path.name, staging / table.name)
    if labelled.is_night:
        page, stages, _ = night_files(table)
        channels = ", ".join(labelled.decoder.channels)
        print(f"Staged from {channels}. See {page} and {stages}.", file=sys.stderr)
    tested = [decoder.spec.verdict["text"]] if decoder.spec.verdict else []
    if decoder.calibration and decoder.calibration["changed"]:
        tested = [decoder.calibration["text"]]
    print(labelled.in_words(), *tested, *decoder.cautions(), file=sys.stderr)


def _summary(labelled: Labelled) -> pd.DataFrame:
    caution = labelled.table.filter(["caution"]).iloc[0].to_dict()
    notes = {"bridged": labelled.bridged, "warnings": " ".join(labelled.notes)}
    return pd.DataFrame([labelled.statistics | caution | notes])
