"""Write files so that a crash leaves the earlier version whole."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from earnet.support.errors import EarnetError


@contextmanager
def atomic(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Give a file that takes the name `path` only once it is complete.

    It replaces whatever is there, so a user's folder is written through `Outputs`.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.touch(mode)
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Within it, the system's errors become one that names this path and the cure."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from error


def cannot_write(path: Path, error: OSError) -> EarnetError:
    """Windows denies access to a file while another program, such as Excel, has it open."""
    cure = "Free space or choose another path."
    if isinstance(error, PermissionError):
        cure = "If another program has it open, close that; otherwise choose another path."
        cure = "Choose a folder that you may write to." if os.path.isdir(path) else cure  # noqa: PTH112
    return EarnetError(f"Cannot write {path}: {error.strerror or error}. {cure}")


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def names_many(path: Path) -> bool:
    """Whether it is a folder, a dataset card, or a pattern with wildcards."""
    if not path.exists():
        return bool(re.search(r"[*?]|\[.+\]", str(path)))
    return path.is_dir() or path.suffix.lower() in (".yaml", ".yml")


def file_name(text: str) -> str:
    """Distinct names give distinct files, all in one folder."""
    return re.sub(r"^\.", "%2E", quote(text, safe=""))
