"""The header of an EDF or BDF file, and its annotations with their true times."""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from earnet.io.text.decoding import decode_field
from earnet.support.errors import EarnetError

# A time-stamped annotation list: onset, perhaps a duration, and texts.
TAL = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)\x00")


class Header(NamedTuple):
    has_gaps: bool
    record_seconds: float
    units: list[str]
    counts: np.ndarray  # each signal's samples in a record
    holds_text: np.ndarray  # a mask of the signals
    sample_bytes: int
    labels: list[str]


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        n = int(fixed[252:256].strip(b" \0"))
        signals = file.read(256 * n)

    def field(start: int, width: int) -> list[str]:
        cells = (signals[n * start + width * i :][:width] for i in range(n))
        return [decode_field(cell).strip(" \0") for cell in cells]

    return Header(
        has_gaps=fixed[195:197] == b"+D",
        record_seconds=float(fixed[244:252].strip(b" \0").replace(b",", b".")),
        units=field(96, 8),
        counts=np.array([int(count) for count in field(216, 8)]),
        holds_text=np.isin(field(0, 16), ["EDF Annotations", "BDF Annotations"]),
        sample_bytes=3 if fixed[0] == 255 else 2,
        labels=field(0, 16),
    )


def read_annotations(path: Path, header: Header) -> tuple[np.ndarray, mne.Annotations]:
    """Give each record's start, `(records,)`, and the annotations.

    Both are in seconds from the first record's start.
    """
    edges = header.sample_bytes * np.r_[0, np.cumsum(header.counts)]
    content = np.memmap(path, np.uint8, "r", 256 * (len(header.counts) + 1))
    records = content[: len(content) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
    starts = []
    rows = []
    for record in records:
        parts = (record[edges[i] : edges[i + 1]] for i in np.flatnonzero(header.holds_text))
        lists = TAL.findall(b"\0".join(part.tobytes() for part in parts) + b"\0")
        starts.append(float(lists[0][0]) if lists and lists[0][2][:1] == b"\x14" else np.nan)
        for onset, duration, texts in lists:
            named = map(decode_field, filter(None, texts.split(b"\x14")))
            rows += [(float(onset), float(duration or 0), text) for text in named]
    zero = np.nan_to_num(starts[0]) if starts else 0.0
    onsets, durations, texts = zip(*rows, strict=True) if rows else ((), (), ())
    return np.array(starts) - zero, mne.Annotations(np.array(onsets) - zero, durations, texts)


def annotations_of(path: Path, began: datetime | None) -> mne.Annotations:
    """Those of a file beside a recording, in seconds from the recording's start."""
    try:
        notes = read_annotations(path, read_header(path))[1]
    except (ValueError, IndexError, ZeroDivisionError) as error:
        raise EarnetError(f"{path} cannot be read: {error}. Give a whole EDF+ file.") from error
    return mne.Annotations(
        notes.onset + _head_start(path, began), notes.duration, notes.description
    )


def _head_start(path: Path, began: datetime | None) -> float:
    """Seconds from the recording's start to the file's; 0 where either date looks anonymised."""
    with path.open("rb") as file:
        stamp = file.read(184)[168:].decode("latin-1")
    try:
        file_start = datetime.strptime(stamp, "%d.%m.%y%H.%M.%S")
    except ValueError:
        return 0.0
    seconds = (
        (file_start - began.replace(tzinfo=None, microsecond=0)).total_seconds() if began else 0.0
    )
    return seconds if abs(seconds) < 86_400 and stamp[:8] != "01.01.85" else 0.0
