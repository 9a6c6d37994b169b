"""The formats that can be read, by the ends of their files' names."""

import pkgutil
from pathlib import Path
from typing import NamedTuple

import mne

from earnet.io.reading import Reading, refuse_if_huge
from earnet.support.errors import EarnetError


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    reader: str  # by name, since some need libraries that are slow to import
    key: str = ""  # the card's key that describes such a file
    is_read_whole: bool = True

    def read(self, path: Path, reading: Reading) -> mne.io.BaseRaw:
        if self.is_read_whole:
            refuse_if_huge(path)
        return pkgutil.resolve_name(f"earnet.io.{self.reader}")(path, reading)


THROUGH_MNE = Format(
    "EDF, BDF, GDF, FIF, BrainVision or EEGLAB",
    (".edf", ".bdf", ".rec", ".gdf", ".fif", ".vhdr", ".set"),
    "formats.through_mne:read_with_mne",
    is_read_whole=False,
)
TABLE = Format("text", (".csv", ".tsv", ".txt", ".easy"), "tables.reader:read_table_file", "layout")
FORMATS = (
    THROUGH_MNE,
    Format("XDF", (".xdf", ".xdfz"), "formats.xdf:read_xdf", "stream"),
    Format("MATLAB", (".mat",), "formats.arrays:read_matlab", "variables"),
    Format("NumPy", (".npy", ".npz"), "formats.arrays:read_numpy", "variables"),
    TABLE,
)
SUFFIXES = tuple(suffix for known in FORMATS for suffix in known.suffixes)


def format_of(path: Path, reading: Reading) -> Format:
    """A layout makes a table of a file with any other name. Failing that, MNE may know it."""
    by_suffix = next((known for known in FORMATS if path.suffix.lower() in known.suffixes), None)
    if reading.layout and by_suffix not in (None, TABLE):
        raise EarnetError(f"layout describes a text table, and {path} is none. Leave it out.")
    is_described = reading.layout or (reading.usual_layout and path.suffix.lower() != ".gz")
    return by_suffix or (TABLE if is_described else THROUGH_MNE)


def suffixes_for(key: str) -> list[str]:
    return [suffix for known in FORMATS if known.key == key for suffix in known.suffixes]
