"""Features on disk, by the content of their windows, so that a sweep computes them once."""

import hashlib
import io
import os
from collections.abc import Callable
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from earnet.errors import EarnetError, warn
from earnet.io.output import atomic

DIGEST_BYTES = 32
STUDY_CODE = ("earnet.datamodules", "earnet.experiments")


class DiskCache:
    """An entry is a checksum and an array. It appears whole, so parallel jobs need no lock.

    Args:
        folder: None for `$EARNET_CACHE` or `~/.cache/earnet`; False for no cache.
    """

    def __init__(self, folder: str | bool | None) -> None:
        default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "earnet"
        named = folder if isinstance(folder, str) else os.environ.get("EARNET_CACHE") or default
        self.folder = None if folder is False else Path(named).expanduser()

    def get(self, compute: Callable[[Tensor], Tensor], windows: Tensor, settings: object) -> Tensor:
        """`compute(windows)`; the `repr` of `settings` must hold all else that it depends on."""
        if self.folder is None:
            return compute(windows)
        key = hashlib.sha256(repr((code_version(), settings, windows.shape)).encode())
        key.update(windows.contiguous().numpy().data)
        path = self.folder / f"{key.hexdigest()}.features"
        if (stored := _read(path)) is not None:
            return stored
        features, array = compute(windows), io.BytesIO()
        np.save(array, features.numpy())
        try:
            with atomic(path) as file:
                file.write(_checksum(path, array.getvalue()) + array.getvalue())
        except EarnetError:
            warn(f"Features cannot be cached in {self.folder}. Set cache to another folder.")
            self.folder = None
        return features


def _read(path: Path) -> Tensor | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, array = content[:DIGEST_BYTES], content[DIGEST_BYTES:]
    whole = checksum == _checksum(path, array)
    return torch.from_numpy(np.load(io.BytesIO(array))) if whole else None


def _checksum(path: Path, array: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + array).digest()


@cache
def code_version() -> str:
    """A digest of earnet's source, so that nothing stored outlives the code that made it."""
    folders = [
        Path(__file__).parents[1],
        *(Path(str(resources.files(name))) for name in STUDY_CODE),
    ]
    files = sorted({file for folder in folders for file in folder.rglob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
