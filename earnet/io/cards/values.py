"""How the value of each card key is checked and converted."""

import math
import re
import reprlib
from collections.abc import Callable
from typing import Any

from earnet.io.labels.columns import ROLES, UNIT_NAMES
from earnet.io.tables.layout import checked_layout
from earnet.io.units import unit_name
from earnet.support.errors import EarnetError, one_of, positive, switch

SHORTEST_WINDOW, LONGEST_WINDOW = 0.05, 86_400
LONGEST_DELAY = 5.0


class Quoted(str):
    """Text that stood in quotes, and so is one name even if it holds a comma."""


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise EarnetError(f"'{key}' must be text, not {reprlib.repr(value)}. Put it in quotes.")
    return "".join(str(value).strip())  # plain text, even of `Quoted`


def _names(key: str, value: Any) -> list[str]:
    """Read a list. Its brackets may be left out, as in `talk, walk`."""
    if type(value) is str and not re.search(r"[{/*]", value):
        value = [name for name in value.split(",") if name.strip()]
    return [_text(key, name) for name in (value if isinstance(value, list) else [value])]


def _columns(key: str, value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise EarnetError(f"'{key}' must name columns, as in {{time: sec, unit: s, label: cue}}.")
    named = {one_of(f"A key of {key}", role, ROLES): _text(key, v) for role, v in value.items()}
    for role in (role for role in named if role.endswith("unit")):
        one_of(f"The {role} of {key}", named[role], UNIT_NAMES)
    return named


def _labels(key: str, value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise EarnetError(f"'{key}' must map markers to classes, as in {{1: 10, 2: 8.57}}.")
    labels = {_text(key, marker): _text(key, name) for marker, name in value.items()}
    if unnamed := [marker for marker, name in labels.items() if not name]:
        raise EarnetError(
            f"Label '{unnamed[0]}' has no class. Write 'marker: class' with a space after the "
            "colon, and '.' as the decimal mark."
        )
    return labels


def _patterns(key: str, value: Any) -> dict[str, str]:
    named = value if isinstance(value, dict) else {"scorer": value}
    return {_text(key, name): _text(key, pattern) for name, pattern in named.items()}


def _pairs(key: str, value: Any) -> dict[str, list[list[str]]]:
    if not isinstance(value, dict) or not all(
        isinstance(p, list) and len(p) == 2 and all(p) for p in value.values()
    ):
        raise EarnetError(
            f"'{key}' must name pairs, as in {{across: [L1, R1]}}; a side may be a list."
        )
    return {_text(key, name): [_names(key, side) for side in pair] for name, pair in value.items()}


def _roles(key: str, value: Any) -> dict[str, str]:
    return _patterns(key, value if isinstance(value, dict) else {"data": value})


def _reasons(key: str, value: Any) -> dict[str, str]:
    named = value if isinstance(value, dict) else dict.fromkeys(_names(key, value), "")
    return {_text(key, subject): _text(key, why or "") for subject, why in named.items()}


def _number(key: str, value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise EarnetError(f"'{key}' takes numbers such as 2.5, not {reprlib.repr(value)}.")


def _window(key: str, value: Any) -> list[float]:
    edges = [_number(key, edge) for edge in value] if isinstance(value, list) else []
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise EarnetError(f"'{key}' must be [start, stop] in seconds, not {reprlib.repr(value)}.")
    if edges[1] - edges[0] < SHORTEST_WINDOW or max(map(abs, edges)) > LONGEST_WINDOW:
        raise EarnetError(
            f"'{key}' is in seconds. It must last {SHORTEST_WINDOW} or more and stay within "
            f"{LONGEST_WINDOW} of its marker, unlike {edges}."
        )
    return edges


def _delays(key: str, value: Any) -> float | dict[str, float]:
    named = value if isinstance(value, dict) else {"": value}
    delays = {_text(key, place): _number(key, seconds) for place, seconds in named.items()}
    if any(abs(seconds) > LONGEST_DELAY for seconds in delays.values()):
        raise EarnetError(f"'{key}' is in seconds, up to {LONGEST_DELAY:g}. For 40 ms, give 0.04.")
    return delays if isinstance(value, dict) else delays[""]


CONVERTERS: dict[str, Callable[[str, Any], Any]] = {
    "name": _text,
    "files": _text,
    "ear": _names,
    "scalp": _names,
    "labels": _labels,
    "window": _window,
    "hypnograms": _patterns,
    "epoch": lambda key, value: positive(key, _number(key, value)),
    **dict.fromkeys(
        ["scoring_starts", "events", "scalp_files", "stream", "task", "acquisition"], _text
    ),
    **dict.fromkeys(["stimulus", "stimulus_starts", "target"], _text),
    **dict.fromkeys(["bad_during", "bad_after", "lost_during", "reference", "competing"], _names),
    "marker_delay": _delays,
    "bipolar": _pairs,
    "partial": lambda key, value: switch(key, _text(key, value)),
    "limit": lambda key, value: positive(key, _number(key, value)),
    "variables": _roles,
    "layout": lambda _, value: checked_layout(value),
    "exclude": _reasons,
    **dict.fromkeys(["event_columns", "hypnogram_columns"], _columns),
    "unit": lambda key, value: unit_name(_text(key, value)),
    "sfreq": _number,
    "simulated": lambda key, value: switch(key, _text(key, value)),
}
