"""The files in a folder without a card that may be recordings."""

import re
from collections import Counter
from collections.abc import Collection
from datetime import datetime
from pathlib import Path

from earnet.io.cards.card import CARD_NAME
from earnet.io.cards.pattern import natural_order
from earnet.io.cards.presets import recognise
from earnet.io.formats.known import SUFFIXES
from earnet.io.labels.hypnogram import MARKUP, read_hypnogram
from earnet.support.errors import EarnetError
from earnet.support.outputs import without_outputs

SIDECAR = re.compile(
    r"(events|channels|scans|participants|electrodes)\.[ct]sv$|^(\.|readme|licen)", re.I
)
EVENTS = re.compile(r"[-_. ]?((interval)?(markers?|events)\.(csv|tsv|txt)|evt\.bdf)$", re.I)
LARGEST_EVENTS = 2e6  # bytes
LUNA = ".annot"  # the suffix of its hypnograms
OF_RUNS = ("outputs", "multirun")


def has_card(path: Path) -> bool:
    """Whether it is a card, or a folder with one or with a preset."""
    return (path / CARD_NAME).exists() or bool(recognise(path)) or path.suffix in (".yaml", ".yml")


def candidates(path: Path) -> list[str]:
    """Paths relative to a folder, or a file's own name. Hypnograms are among them."""
    if path.is_file():
        return [path.name]
    files = (
        f.relative_to(path)
        for f in path.rglob("*")
        if f.suffix.lower() in (*SUFFIXES, *MARKUP, LUNA)
    )
    kept = (f for f in files if not SIDECAR.search(f.name) and f.parts[0] not in OF_RUNS)
    return sorted(without_outputs(path, (file.as_posix() for file in kept)), key=natural_order)


def event_tables(root: Path, names: list[str]) -> dict[str, str]:
    """For each recording that has one, the table of markers that is named after it."""
    table_of = {}
    for folder in {(root / name).parent for name in names}:
        tables = [f for f in sorted(folder.iterdir()) if EVENTS.search(f.name) and f.is_file()]
        recordings = [
            root / n for n in names if (root / n).parent == folder and root / n not in tables
        ]
        for table in tables:
            stem = EVENTS.sub("", table.name)
            partners = [
                file for file in recordings if re.match(rf"{re.escape(stem)}(?!\d)", file.name)
            ]
            if len(partners) == 1 and table.stat().st_size < LARGEST_EVENTS:
                partner = partners[0].relative_to(root).as_posix()
                table_of[partner] = table.relative_to(root).as_posix()
    return table_of


def unused_folders(root: Path, used: Collection[str]) -> list[str]:
    """Where there are files of a recording's format that are not among `used`, and how many."""
    unused = [Path(n) for n in candidates(root) if n not in used and Path(n).suffix not in MARKUP]
    counts = Counter((file.parent / f"*{file.suffix}").as_posix() for file in unused)
    runs = [f"{name}/ (earnet's own runs)" for name in OF_RUNS if (root / name).is_dir()]
    return [f"{place} ({count})" for place, count in counts.items()] + runs


def is_hypnogram(path: Path) -> bool:
    any_code = dict.fromkeys("0123456789", "W")
    try:
        return len(read_hypnogram(path, 30, any_code, datetime(2000, 1, 1, 12))) > 1
    except EarnetError:
        return False
