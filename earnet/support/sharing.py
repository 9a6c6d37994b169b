"""Keep this machine's paths out of what is shared. They can name people, and their diagnoses."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

PATH_KEYS = ("data.path", "data.features", "model.start", "cache", "repeat")


def shareable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings as plain values, for the report and W&B.

    A path within the card's folder is relative to that. Of any other, only the last name is kept.
    """
    paths = paths_in(settings)
    full = dict(settings)
    for key, path in paths.items():
        section, _, name = key.rpartition(".")
        full |= {section: {**full[section], name: str(path)}} if section else {name: str(path)}
    if isinstance(cards := full.get("data", {}).get("path"), list):
        full["data"] = {**full["data"], "path": short_names([*map(str, cards)])}
    return dict(_plain(full, _folder_of(paths["data.path"]) if "data.path" in paths else None))


def paths_in(settings: Mapping[str, Any]) -> dict[str, Path]:
    """Give the full path of each of the `PATH_KEYS` that is set."""
    paths = {}
    for key in PATH_KEYS:
        section, _, name = key.rpartition(".")
        value = (settings.get(section) or {} if section else settings).get(name)
        if isinstance(value, str | os.PathLike):
            paths[key] = Path(value).expanduser().resolve()
    return paths


def _folder_of(card: Path) -> Path:
    """Give the folder of a dataset card. `card` may be that folder already."""
    return card if card.is_dir() else card.parent


def relative_in(text: str, folders: Sequence[Path]) -> str:
    """Make each path in a message that lies within one of the folders relative to that."""
    for spelling in (path for f in folders for path in (f.resolve(), f.absolute(), f)):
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
