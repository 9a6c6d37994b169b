"""The dataset card, `dataset.yaml`: what the files cannot say about themselves."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import yaml

from earnet.errors import EarnetError, positive, suggest, switch
from earnet.io.text import read_text
from earnet.io.units import unit_name

CARD_NAME = "dataset.yaml"
MAX_CARD_BYTES = 1_000_000


@dataclass(frozen=True)
class Card:
    name: str
    files: str
    ear: list[str]
    labels: dict[str, str] = field(default_factory=dict)
    scalp: list[str] = field(default_factory=list)
    window: list[float] | None = None
    hypnograms: dict[str, str] = field(default_factory=dict)
    epoch: float | None = None
    unit: str | None = None
    sfreq: float | None = None
    simulated: bool = False

    def as_yaml(self) -> str:
        stated = {key: value for key, value in asdict(self).items() if value}
        return yaml.safe_dump(stated, sort_keys=False, default_flow_style=None)


def load_card(path: Path, overrides: Mapping[str, Any]) -> tuple[Card, Path]:
    """The card at or in `path`, and the folder that its patterns start from."""
    file = path / CARD_NAME if path.is_dir() else path
    if not path.exists():
        raise EarnetError(f"There is nothing at data.path={path}. Check the path.")
    if not file.exists() and not overrides.get("files"):
        raise EarnetError(f"{path} has no {CARD_NAME}. Write one with files, ear and labels.")
    try:
        entries = _parse(file) if file.exists() else {}
        entries["name"] = entries.get("name") or file.resolve().parent.name or "dataset"
        return make_card(entries, overrides), file.parent
    except EarnetError as error:
        raise EarnetError(f"{file}: {error}") from None


def make_card(entries: Mapping[str, Any], overrides: Mapping[str, Any]) -> Card:
    values = {}
    for key, value in {**entries, **{k: v for k, v in overrides.items() if v is not None}}.items():
        if key not in CONVERTERS:
            raise EarnetError(f"'{key}' is not a card key. {suggest(key, CONVERTERS)}")
        if value not in (None, "", "null", "~"):
            values[key] = CONVERTERS[key](key, value)
    for key in ("name", "files", "ear"):
        if not values.get(key):
            raise EarnetError(f"'{key}' is missing or empty. Add it to the card.")
    card = Card(**values)
    names = card.ear + card.scalp
    if repeated := [name for name in names if names.count(name) > 1]:
        raise EarnetError(f"Channel '{repeated[0]}' is listed twice in ear and scalp. Keep one.")
    return card


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, so that `off` or `010` stay names, and refuses repeated keys."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str) and key.value in seen:
                line = key.start_mark.line + 1
                raise EarnetError(f"'{key.value}' stands twice (line {line}). Keep one.")
            seen.add(key.value if isinstance(key.value, str) else None)
        return super().construct_mapping(node, deep)


def _parse(file: Path) -> dict[str, Any]:
    if file.suffix.lower() not in (".yaml", ".yml") or file.stat().st_size > MAX_CARD_BYTES:
        raise EarnetError(f"This is not a card. Point data.path at a {CARD_NAME} or its folder.")
    try:
        entries = yaml.load(read_text(file).replace("\u00a0", " ").expandtabs(2), _TextLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        raise EarnetError(
            f"Invalid YAML{f' near line {mark.line + 1}' if mark else ''}. Check its brackets and "
            "indentation, and put patterns that hold { or * in quotes."
        ) from error
    except RecursionError:
        raise EarnetError("The YAML nests too deeply. A card has two levels.") from None
    if not isinstance(entries, dict):
        raise EarnetError("A card is a list of 'key: value' lines. Give files, ear and labels.")
    return entries


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise EarnetError(f"'{key}' must be text, not {reprlib.repr(value)}. Put it in quotes.")
    return str(value).strip()


def _names(key: str, value: Any) -> list[str]:
    return [_text(key, name) for name in (value if isinstance(value, list) else [value])]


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
    return edges


CONVERTERS: dict[str, Callable[[str, Any], Any]] = {
    "name": _text,
    "files": _text,
    "ear": _names,
    "scalp": _names,
    "labels": _labels,
    "window": _window,
    "hypnograms": _patterns,
    "epoch": lambda key, value: positive(key, _number(key, value)),
    "unit": lambda key, value: unit_name(_text(key, value)),
    "sfreq": _number,
    "simulated": lambda key, value: switch(key, _text(key, value)),
}
