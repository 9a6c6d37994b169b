"""Download real SSVEP recordings to try earnet on, or the weights of the best sleep stager.

usage: earnet fetch [output=muse-ssvep] [source=URL]
       earnet fetch sleep_deep [output=FOLDER] [source=URL]

  output  the folder to fill. For sleep_deep, it is by default $EARNET_MODELS, or else the cache
  source  a mirror of the original folder; the checksums still apply

The recordings (9 MB) get a card. One person saw 20 and 30 Hz flicker while wearing a Muse headband,
whose TP9 and TP10 lie behind the ears. They are from NeuroTechX's eeg-notebooks, copyright 2017
Alexandre Barachant, BSD-3-Clause.

The weights (0.7 MB) are those of RobustSleepNet (Guillot and Thorey 2021), copyright 2021 Dreem,
MIT licence.
"""

import os
import shlex
import sys
from pathlib import Path

import pooch

from earnet.io.cards.card import CARD_NAME
from earnet.support.console import parse_arguments, plain_messages, progress
from earnet.support.errors import EarnetError, one_of
from earnet.support.files import write_text
from earnet.support.outputs import Outputs
from earnet.support.stagers import DEEP, WEIGHTS, WEIGHTS_SHA256, models_folder

COMMIT = "5ee39e4f91080937ead13c208a65089cbb13b7f6"
SOURCE = (
    f"https://raw.githubusercontent.com/NeuroTechX/eeg-notebooks_v0.1/{COMMIT}"
    "/data/visual/SSVEP/subject1/session1"
)
CHECKSUMS = {
    "21.20.04": "16acb49f4125e34e8c8df331777728e74617de0b4e8b523424f7d3e0d91a13bb",
    "21.22.51": "ece376d21cc4e7bf56fb0665aa02257dc6a6579787dd33398cb7d86f91c122e7",
    "21.25.17": "71f7c5b8fe1dc68f59124f57abc19473c5b51e8284311548f374432ff3c549bd",
    "21.27.36": "c900a763dd09cbf2e016440ddd5a92a47d989198fb8cd625114d8db32adbba0c",
    "21.29.57": "f9839b05e624761e05324f5166c703233bd25018140bcdb2c605cb7931ac38bc",
    "21.32.15": "c8081062451928fc1104e7c96b0d6d68692803e55035974238498134b9ff5fe7",
}
CARD = f"""\
# Near-ear recordings from NeuroTechX/eeg-notebooks_v0.1 at {COMMIT}.
# Copyright 2017 Alexandre Barachant, BSD-3-Clause. Right AUX is an electrode at POz.
name: muse-ssvep
files: "s{{subject}}/run{{run}}.csv"
ear: [TP9, TP10]
scalp: [Right AUX]
unit: uV
labels: {{1: 30, 2: 20}}
window: [0.5, 3.0]
"""
WEIGHTS_SOURCE = (
    "https://raw.githubusercontent.com/Dreem-Organization/RobustSleepNet/"
    "c8ff3f6f857299eb2bf2e9400483084d5ecd4106/pretrained_model/0dfcee73-055a-4c4d-929c-8fdf630e14f1"
)
CREDIT = (
    "They are RobustSleepNet's, by Guillot and Thorey (2021): copyright 2021 Dreem, MIT licence. "
    "Please cite its makers."
)


def fetch(folder: Path, source: str) -> None:
    """Download the recordings, and write their card unless the folder has one."""
    files = {
        f"s1/run{run}.csv": (f"data_2017-09-14-{time}.csv", checksum)
        for run, (time, checksum) in enumerate(CHECKSUMS.items(), 1)
    }
    _download(folder, source, files)
    if not os.path.lexists(folder / CARD_NAME):
        write_text(folder / CARD_NAME, CARD)


def _download(folder: Path, source: str, files: dict[str, tuple[str, str]]) -> None:
    """`files` has, by its path in the folder, each file's name at the source and its SHA-256.

    Files that are already there and whole are kept, and other files are never overwritten.
    """
    pooch.get_logger().setLevel("ERROR")
    missing = [name for name in files if not _is_whole(folder / name, files[name][1])]
    Outputs(folder, "fetch").require_free(missing)
    for name in progress(missing, "Fetching", "file"):
        remote, checksum = files[name]
        url = f"{source.rstrip('/')}/{remote}"
        path = folder / name
        try:
            pooch.retrieve(url, f"sha256:{checksum}", path.name, path.parent)
        except ValueError as error:
            raise EarnetError(f"{url} gave the wrong content: {error}") from error
        except OSError as error:
            cause = f"{type(error).__name__}. Check the connection, and run this again"
            if (answer := getattr(error, "response", None)) is not None:
                cause = f"the server answered {answer.status_code} {answer.reason}. "
                cause += f"Check source, which must name a folder that holds {remote}"
            raise EarnetError(f"{url} could not be fetched: {cause}.") from error


def _is_whole(path: Path, checksum: str) -> bool:
    return path.is_file() and pooch.file_hash(str(path)) == checksum


def main() -> None:
    words = [
        word if "=" in word or word[:1] == "-" else f"checkpoint={word}" for word in sys.argv[1:]
    ]
    arguments = parse_arguments(words, [], ["checkpoint", "output", "source"], __doc__)
    if "checkpoint" not in arguments:
        folder = Path(arguments.get("output", "muse-ssvep")).expanduser()
        fetch(folder, arguments.get("source", SOURCE))
        print(
            f"Fetched {folder}. Next:\nearnet train +experiment=ssvep_calibrated "
            f"{shlex.quote(f'data.path={folder}')} split=leave_run_out"
        )
        return
    one_of("The checkpoint to fetch", arguments["checkpoint"], [DEEP])
    folder = Path(arguments.get("output", models_folder())).expanduser()
    files = {WEIGHTS.as_posix(): (WEIGHTS.name, WEIGHTS_SHA256)}
    _download(folder, arguments.get("source", WEIGHTS_SOURCE), files)
    print(f"The weights of {DEEP} are in {folder / WEIGHTS}. {CREDIT}")
    if folder.resolve() != models_folder().resolve():
        print(f"To use them, set the environment variable EARNET_MODELS to {folder.resolve()}.")
    print("Next:\nearnet predict checkpoint=sleep input=night.edf")


if __name__ == "__main__":
    with plain_messages():
        main()
