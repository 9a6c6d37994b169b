"""Download a small set of real SSVEP recordings (9 MB), and write its card.

usage: earnet fetch [output=muse-ssvep] [source=URL]

  output  the folder to fill
  source  a mirror of the original folder; the checksums still apply

One person saw 20 and 30 Hz flicker while wearing a Muse headband, whose TP9 and TP10 lie behind
the ears. From NeuroTechX's eeg-notebooks, copyright 2017 Alexandre Barachant, BSD-3-Clause.
"""

import os
import shlex
import sys
from pathlib import Path

import pooch

from earnet.io.cards.card import CARD_NAME
from earnet.support.console import parse_arguments, plain_messages, progress
from earnet.support.errors import EarnetError
from earnet.support.files import write_text
from earnet.support.outputs import Outputs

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


def fetch(folder: Path, source: str) -> None:
    """Files that are already there and whole are kept; other files are never overwritten."""
    pooch.get_logger().setLevel("ERROR")
    names = {time: f"s1/run{run}.csv" for run, time in enumerate(CHECKSUMS, 1)}
    missing = [time for time, name in names.items() if not _is_whole(folder / name, time)]
    Outputs(folder, "fetch").require_free(names[time] for time in missing)
    for time in progress(missing, "Fetching", "file"):
        url = f"{source.rstrip('/')}/data_2017-09-14-{time}.csv"
        path = folder / names[time]
        try:
            pooch.retrieve(url, f"sha256:{CHECKSUMS[time]}", path.name, path.parent)
        except ValueError as error:
            raise EarnetError(f"{url} gave the wrong content: {error}") from error
        except OSError as error:
            raise EarnetError(
                f"{url} could not be fetched ({type(error).__name__}). Check the connection, and "
                "run this again."
            ) from error
    if not os.path.lexists(folder / CARD_NAME):
        write_text(folder / CARD_NAME, CARD)


def _is_whole(path: Path, time: str) -> bool:
    return path.is_file() and pooch.file_hash(str(path)) == CHECKSUMS[time]


def main() -> None:
    arguments = parse_arguments(sys.argv[1:], [], ["output", "source"], __doc__)
    folder = Path(arguments.get("output", "muse-ssvep")).expanduser()
    fetch(folder, arguments.get("source", SOURCE))
    print(
        f"Fetched {folder}. Next:\nearnet train +experiment=ssvep_calibrated "
        f"{shlex.quote(f'data.path={folder}')} split=leave_run_out"
    )


if __name__ == "__main__":
    with plain_messages():
        main()
