"""Keep this machine's paths out of what is shared. They can name people, and their diagnoses."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def shareable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings as plain values, for the report and W&B.

    A path within the card's folder is relative to that. Of any other, only the last name is kept.
    """
    source = settings["data"].get("path")
    if not isinstance(source, str | os.PathLike):
        return dict(_plain(dict(settings), None))
    card = Path(source).expanduser().absolute()
    with_card = {**settings, "data": {**settings["data"], "path": str(card)}}
    return dict(_plain(with_card, folder_of(card)))


def folder_of(card: Path) -> Path:
    """Give the folder of a dataset card. `card` may be that folder already."""
    return card if card.is_dir() else card.parent


def relative_in(text: str, folder: Path) -> str:
    """Make each path in a message that lies within `folder` relative to it."""
    for spelling in (folder.resolve(), folder.absolute(), folder):
        text = re.sub(rf"(?<![\w./\\-]){re.escape(f'{spelling}{os.sep}')}", "", text)
    return text


def short_names(paths: Sequence[str]) -> list[str]:
    """Give the last parts of these paths, and as few as tell them apart."""
    parts = [Path(path).expanduser().resolve().parts for path in paths]
    enough = (n for n in range(1, max(map(len, parts))) if _count(parts, n) == len(set(parts)))
    depth = next(enough, 0)
    return [Path(*path[-depth:]).as_posix() for path in parts]


def is_local_path(text: str) -> bool:
    """Say whether text is a full path of this machine, and not a marker such as `/Marker/1`."""
    parts = Path(os.path.expanduser(text)).parts  # noqa: PTH111, as Path's raises for `~nobody`
    return Path(*parts).is_absolute() and len(parts) > 1 and os.path.lexists(Path(*parts[:2]))


def _count(parts: Sequence[tuple[str, ...]], depth: int) -> int:
    return len({path[-depth:] for path in parts})


def _plain(value: Any, root: Path | None) -> Any:
    """An object that was given from Python is only named."""
    if isinstance(value, dict):
        return {key: _plain(part, root) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part, root) for part in value]
    if isinstance(value, str) and is_local_path(value):
        path = Path(value).expanduser()
        is_inside = root is not None and path.is_relative_to(root)
        return path.relative_to(root).as_posix() if root and is_inside else path.name
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{getattr(value, '__qualname__', type(value).__name__)}>"
