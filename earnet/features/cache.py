"""Features depend on a window alone, so folds share them in memory, and jobs on disk."""

import contextlib
import hashlib
import io
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from earnet.support.errors import EarnetError, positive, warn
from earnet.support.files import atomic, writing
from earnet.support.home import OWNER_ONLY, close_to_others, usual_cache
from earnet.support.version import code_version

DIGEST_BYTES = 32
SUFFIX = ".features"
Compute = Callable[[Tensor], Tensor]


class FeatureCache:
    """Remembers a function's result for each window, by the window's content.

    A file holds a checksum and the features of one batch. It appears whole, so parallel jobs
    need no lock. Only its owner can read it.

    Args:
        folder: False to keep nothing on disk; None for `$EARNET_CACHE` or `~/.cache/earnet`.
        gigabytes: beyond this, the files that were used longest ago are deleted.
    """

    def __init__(self, folder: str | bool | None = False, gigabytes: float = 5.0) -> None:
        named = Path(folder).expanduser() if isinstance(folder, str) else usual_cache()
        self.folder = None if folder is False else named
        self.most_bytes = 1e9 * positive("cache_gb", gigabytes)
        self._known: dict[str, dict[bytes, Tensor]] = {}
        self._unchecked_bytes = self.most_bytes  # so that the first write checks the folder

    def get(
        self, compute: Compute, windows: Tensor, settings: object = None, on_disk: bool = True
    ) -> Tensor:
        """Give `compute(windows)`, which maps `(windows, ...)` to features `(windows, ...)`.

        The `repr` of `settings` must hold all else that the features depend on.
        """
        context = repr((settings, windows.shape[1:]))
        known = self._known.setdefault(context, {})
        keys = [
            hashlib.sha1(window.data, usedforsecurity=False).digest()
            for window in windows.cpu().contiguous().numpy()
        ]
        if new := [i for i, key in enumerate(keys) if key not in known]:
            missing = [keys[i] for i in new]
            name = context.encode() + b"".join(missing)
            features = (
                self._stored(compute, windows[new], name) if on_disk else compute(windows[new])
            )
            known.update(zip(missing, features, strict=True))
        return torch.stack([known[key] for key in keys])

    def _stored(self, compute: Compute, windows: Tensor, key: bytes) -> Tensor:
        """Read the features `(windows, ...)` of a batch from disk, or compute and store them."""
        if self.folder is None:
            return compute(windows)
        path = self.folder / (hashlib.sha256(code_version().encode() + key).hexdigest() + SUFFIX)
        if (stored := _read(path)) is not None:
            return stored
        features = compute(windows)
        array = io.BytesIO()
        np.save(array, features.numpy())
        try:
            with writing(self.folder):
                self.folder.mkdir(OWNER_ONLY, parents=True, exist_ok=True)
            with atomic(path, 0o600) as file:
                written = file.write(_checksum(path, array.getvalue()) + array.getvalue())
        except EarnetError:
            warn(f"Features cannot be cached in {self.folder}. Set cache to another folder.")
            self.folder = None
            return features
        self._unchecked_bytes += written
        if self._unchecked_bytes > self.most_bytes / 100:  # listing a full folder is slow
            self._unchecked_bytes = 0
            _prune(path.parent, self.most_bytes)
        return features


def _read(path: Path) -> Tensor | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, array = content[:DIGEST_BYTES], content[DIGEST_BYTES:]
    if checksum != _checksum(path, array):
        return None
    with contextlib.suppress(OSError):  # a shared cache may be read-only
        os.utime(path)
    return torch.from_numpy(np.load(io.BytesIO(array)))


def _checksum(path: Path, array: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + array).digest()


def _prune(folder: Path, most_bytes: float) -> None:
    """Another job may delete the same files at the same time."""
    entries = []
    for path in folder.glob("[0-9a-f]" * 2 * DIGEST_BYTES + SUFFIX):
        with contextlib.suppress(OSError):
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
            if status.st_mode & 0o077:  # as an earlier release left it
                close_to_others(path)
    excess: float = sum(size for _, size, _ in entries) - most_bytes
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        if _read(path) is not None:  # its checksum shows that it is earnet's, and unchanged
            excess -= size
            with contextlib.suppress(OSError):
                path.unlink()
