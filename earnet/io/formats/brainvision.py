"""BrainVision headers that MNE cannot follow: renamed files, odd units, missing positions."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from earnet.io.text.decoding import decode_field
from earnet.io.units import stated_unit
from earnet.support.errors import warn

POINTER = re.compile(r"^(DataFile|MarkerFile)=(.*?)\s*$", re.MULTILINE)
UNIT = re.compile(r"^(Ch\d+=(?:[^,\n]*,){3})([^,\r\n]+)", re.MULTILINE)
COORDINATES = re.compile(r"^\[Coordinates\].*?(?=^\[|\Z)", re.MULTILINE | re.DOTALL)
NO_POSITION = re.compile(r"^Ch\d+=[-0. ]+,[-0. ]+,[-0. ]+$", re.MULTILINE)


@contextmanager
def usable_header(path: Path) -> Iterator[Path]:
    """The header itself, or a mended copy while it is read. The user's files stay as they are."""
    text = decode_field(path.read_bytes()).replace("\r\n", "\n")
    targets = {}
    stale = []
    for key, name in POINTER.findall(text):
        named = PureWindowsPath(name)
        # A file of the header's own name wins: the one it names may be another recording's.
        twin = path.with_suffix(named.suffix or path.suffix)
        is_renamed = bool(named.suffix) and twin.is_file() and twin.name != named.name
        targets[key] = (twin if is_renamed else path.parent / name).resolve()
        stale += [name] if is_renamed else []
    respelt = UNIT.sub(lambda m: m[1] + (stated_unit(m[2]) or m[2]).replace("uV", "\u00b5V"), text)
    # MNE takes an electrode without a position for no EEG, and positions are not needed here.
    respelt = COORDINATES.sub("", respelt) if NO_POSITION.search(text) else respelt
    if not stale and respelt == text:
        yield path
        return
    if stale:
        warn(
            f"{path}: this header names a data or marker file whose name differs from its own, as "
            "happens after renaming. The files that share the header's name were read instead. If "
            "they are the right ones, correct DataFile and MarkerFile in the header."
        )
    mended = POINTER.sub(lambda m: f"{m[1]}={targets[m[1]]}" if m[2] else m[0], respelt)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "header.vhdr"
        copy.write_text(re.sub(r"(?m)^Codepage=.*", "Codepage=UTF-8", mended), "utf-8")
        yield copy
