"""Decode text as editors, spreadsheets and amplifiers save it."""

import math
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from earnet.support.errors import EarnetError, warn


def read_text(path: Path) -> str:
    """Return the file's text, with no byte-order mark and with `\\n` for every kind of line end."""
    match = _best_match(path.read_bytes(), ["utf_8", "utf_16", "utf_32", "cp1252"])
    if match is None or "\0" in (text := str(match)):
        raise EarnetError(f"{path} is not text in a known encoding. Save it as UTF-8.")
    if match.encoding == "cp1252":
        warn(f"{path}: not UTF-8, so read as Western European. Save it as UTF-8.")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_field(field: bytes) -> str:
    """Decode a header or an annotation, which older programs write as Latin-1 and not UTF-8."""
    return str(_best_match(field, ["utf_8", "latin_1"]))


def _best_match(content: bytes, encodings: list[str]) -> CharsetMatch | None:
    """Choose among the encodings in which all the bytes are valid.

    The test of how much the text looks like prose gets one character, and no threshold. Tables and
    labels are no prose, and it would take the UTF-8 of '°C' or 'kΩ' for another encoding.
    """
    return from_bytes(
        content,
        cp_isolation=encodings,
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
