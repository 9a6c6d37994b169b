"""A layout describes a table: where its rows begin, and which columns hold what."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from earnet.io.text.small_table import plain
from earnet.support.errors import EarnetError, one_of, positive, suggest, switch

Layout = dict[str, Any]
Column = int | str  # a number from 1, or a name
KEYS = ("skip", "header", "time", "channels", "markers", "counter", "time_unit", "scale")
TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second
EXAMPLE = "{skip: 3, header: false, channels: {L: 2, R: 3}, time: 8, time_unit: ms}"
MOST_SKIPPED = 10_000


def checked_layout(given: Any) -> Layout:
    """From a mapping or its YAML text, with `channels` as a mapping and `markers` as a list."""
    if isinstance(given, str):
        try:
            # The command line invites {skip:3}, which YAML would take for one word.
            given = yaml.load(_spaced(given[:10_000]), yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            given = None
    if not isinstance(given, Mapping):
        raise EarnetError(f"layout must be keys and their values, as in {EXAMPLE}.")
    layout: Layout = {}
    for key, value in given.items():
        if key not in KEYS:
            raise EarnetError(f"'{key}' is not a key of layout. {suggest(str(key), KEYS)}")
        if value not in (None, "", "null"):
            layout[key] = _value(f"layout.{key}", key, value)
    return layout


def place_of(column: Column, names: Sequence[str], has_header: bool, key: str) -> int:
    """The position of a layout's column, from 0. A card gives numbers as text too."""
    text = str(column)
    named = [k for k, name in enumerate(names) if has_header and name == text]
    named = named or [k for k, name in enumerate(names) if has_header and _alike(name, text)]
    if not text.isdecimal():
        if len(named) != 1:
            cure = suggest(text, filter(None, names)) if has_header else "Give its number, from 1."
            raise EarnetError(f"layout.{key} names the column '{text}', which it lacks. {cure}")
        return named[0]
    if isinstance(column, str) and named and named[0] != int(text) - 1:
        raise EarnetError(
            f"layout.{key}: {text} could be a column's name or its number. Set header: false, "
            "count the header in skip, and give numbers."
        )
    if not 1 <= int(text) <= len(names):
        raise EarnetError(
            f"layout.{key} is column {text}, and it has {len(names)}. Count them from 1, and check "
            "skip."
        )
    return int(text) - 1


def _alike(name: str, text: str) -> bool:
    return bool(plain(text)) and plain(name) == plain(text)


def _spaced(text: str) -> str:
    parts = text.replace('"', '\0"').replace("'", "\0'").split("\0")
    return "".join(part if k % 2 else part.replace(":", ": ") for k, part in enumerate(parts))


def _value(name: str, key: str, value: Any) -> Any:
    if key == "header":
        return switch(name, value)
    if key == "time_unit":
        return one_of(name, str(value).lower().replace("\u00b5", "u"), TICKS)
    if key == "scale":
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = value
        return positive(name, number)
    if key == "skip":
        if not str(value).isdecimal() or len(str(value)) > 5 or int(value) > MOST_SKIPPED:
            shown = reprlib.repr(value)
            raise EarnetError(f"{name} must be a number of rows up to {MOST_SKIPPED}, not {shown}.")
        return int(value)
    if key in ("time", "counter"):
        return _column(name, value)
    if key == "channels" and isinstance(value, Mapping) and value:
        return {str(channel).strip(): _column(name, column) for channel, column in value.items()}
    columns = [
        _column(name, column) for column in (value if isinstance(value, list | tuple) else [value])
    ]
    if key == "channels" and (not columns or len({*map(str, columns)}) < len(columns)):
        raise EarnetError(f"{name} must list one column or more, each once.")
    return {str(column): column for column in columns} if key == "channels" else columns


def _column(name: str, value: Any) -> Column:
    if isinstance(value, bool) or not isinstance(value, int | str) or len(str(value)) > 200:
        raise EarnetError(f"{name} takes a column's name or number, not {reprlib.repr(value)}.")
    return value if isinstance(value, int) else value.strip()
