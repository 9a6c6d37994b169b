"""Recognise a device's table, by the descriptions in `devices.yaml` and `brainflow.yaml`."""

import re
from collections.abc import Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from earnet.io.tables.layout import Layout, checked_layout
from earnet.io.text.decoding import read_text
from earnet.io.text.small_table import plain
from earnet.io.text.table import NUMBER
from earnet.support.errors import EarnetError

NEAR_RATE = 0.015  # 250 and 256 Hz lie further apart
UNIX_SECONDS = re.compile(r"\d{10}([.,]\d*)?|\d[.,]\d+[eE]\+?0?9")
COUNT = re.compile(r"\d+([.,]0*)?|\d([.,]\d+)?[eE][-+]?\d+")
ENOBIO_CHANNELS = (8, 20, 32)


class Device(NamedTuple):
    name: str
    layout: Layout
    eeg: str | None = None
    sfreq: float | None = None
    is_sure: bool = True  # if not, its channels are checked by their content

    def is_eeg(self, name: str) -> bool:
        return self.eeg is None or re.fullmatch(self.eeg, name, re.IGNORECASE) is not None


@cache
def _described(name: str) -> Any:
    return yaml.safe_load((resources.files("earnet.io.tables") / name).read_text("utf-8"))


def by_header(names: Sequence[str]) -> Device | None:
    present = {plain(name) for name in names}
    for entry in _described("devices.yaml"):
        wanted = {plain(name) for name in entry["when"].get("columns", [])}
        if wanted and wanted <= present and any(map((device := _device(entry)).is_eeg, names)):
            return device
    return None


def by_first_row(cells: Sequence[str]) -> Device | None:
    """For tables with no header. Empty cells at the row's end do not count."""
    for entry in _described("devices.yaml"):
        when = entry["when"]
        if when.get("width") == len(cells) and all(
            re.fullmatch(form, cells[place - (place > 0)]) for place, form in when["cells"].items()
        ):
            return _device(entry, header=False)
    return None


def _device(entry: dict[str, Any], **more: Any) -> Device:
    layout = checked_layout(entry.get("layout", {}) | more)
    return Device(entry["name"], layout, entry.get("eeg"), entry.get("sfreq"))


def brainflow_boards(cells: Sequence[str]) -> list[Device]:
    """Those that could have written this first row."""
    if len(cells) < 4 or not UNIX_SECONDS.fullmatch(cells[-2]):
        return []
    boards = []
    for name, (width, sfreq, first, channels, counter) in _described("brainflow.yaml").items():
        if width == len(cells) and COUNT.fullmatch(cells[counter - 1]):
            is_named = isinstance(channels, list)
            names = channels if is_named else [f"EXG Channel {k}" for k in range(channels)]
            layout = {"header": False, "counter": counter, "time": width - 1, "markers": [width]}
            layout["channels"] = {channel: first + place for place, channel in enumerate(names)}
            boards.append(Device(name, layout | {"time_unit": "s"}, None, sfreq or None, is_named))
    return boards


def board_at(boards: Sequence[Device], sfreq: float) -> Device:
    """The one with that rate, or else one that has any."""
    near = [board for board in boards if board.sfreq and abs(sfreq / board.sfreq - 1) < NEAR_RATE]
    return min(near or boards, key=lambda board: (board not in near, board.sfreq is not None))


def enobio(path: Path, cells: Sequence[str]) -> Device:
    """An `.easy` file has nanovolts, perhaps motion, a marker and the time. `.info` names them."""
    info = next(
        (file for file in map(path.with_suffix, (".info", ".INFO")) if file.is_file()), None
    )
    text = read_text(info) if info else ""
    names = re.findall(r"^\s*Channel \d+:[ \t]*(\S.*?)\s*$", text, re.MULTILINE)
    if not names:
        stated = re.search(r"Number of EEG channels:\s*(\d{1,3})\b", text)
        counts = [int(stated[1])] if stated else ENOBIO_CHANNELS
        count = max(
            (n_channels for n_channels in counts if n_channels <= len(cells) - 2), default=0
        )
        names = [f"Ch{number}" for number in range(1, count + 1)]
    if not 0 < len(set(names)) == len(names) <= len(cells) - 2 or not NUMBER.fullmatch(cells[0]):
        raise EarnetError(f"{path} does not fit Enobio's layout. Keep its .info file beside it.")
    rate = re.search(r"EEG sampling rate:\s*([1-9]\d{0,4})\b", text)
    layout = {"header": False, "time": len(cells), "time_unit": "ms", "scale": 1e-3}
    layout["channels"] = dict(zip(names, np.arange(1, len(names) + 1).tolist(), strict=True))
    return Device("Enobio", layout | {"markers": [len(cells) - 1]}, None, rate and float(rate[1]))
