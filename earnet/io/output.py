"""Write files so that a crash leaves the earlier version whole and users' text stays text."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import pandas as pd

from earnet.errors import EarnetError

FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)\s*[-+=@]")


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise EarnetError(
            f"Cannot write {path}: {error.strerror or error}. Free space or choose another path."
        ) from error


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def as_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map({cell: _inert(cell) for cell in safe[name].unique()})
    return safe.to_csv(index=False, header=header, lineterminator="\n", float_format="%.10g")


def file_name(text: str) -> str:
    """Distinct names give distinct files, all in one folder."""
    return re.sub(r"^\.", "%2E", quote(text, safe=""))


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
