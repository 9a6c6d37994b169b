"""Keep windows in a temporary file, so that there may be more of them than fit in memory."""

import tempfile
import weakref
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from earnet.support.files import writing


class DiskRows:
    """Rows of one shape in float32, which are read as a tensor that the system pages in and out.

    Only its owner can read the file, which goes when this object does.
    """

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="earnet-")
        weakref.finalize(self, self._folder.cleanup)
        self._path = Path(self._folder.name, "rows")
        self.shape: tuple[int, ...] = (0,)

    def append(self, rows: Tensor) -> None:
        """Add `(rows, ...)`."""
        with writing(self._path), self._path.open("ab") as file:
            file.write(rows.detach().float().cpu().contiguous().numpy().data)
        self.shape = (len(self) + len(rows), *rows.shape[1:])

    def tensor(self) -> Tensor:
        """Give all the rows so far, `(rows, ...)`, without reading them."""
        return torch.from_numpy(np.memmap(self._path, np.float32, "r+", shape=self.shape))

    def __len__(self) -> int:
        return self.shape[0]
