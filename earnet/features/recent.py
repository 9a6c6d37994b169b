"""Results that successive folds share, since their training sets have most sessions in common."""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

from torch import Tensor


class Recent:
    """Remembers what one function gave in the last two calls of `each`, by its inputs' content."""

    def __init__(self) -> None:
        self.last: dict[bytes, Any] = {}
        self.before: dict[bytes, Any] = {}

    def each(
        self, work: Callable[[Tensor], Any], parts: Iterable[Tensor], *also: Tensor
    ) -> list[Any]:
        """Give `work(part)` for each part. `also` holds whatever else the work depends on.

        The tensors may have any shape.
        """
        known = self.before | self.last
        self.before = self.last
        self.last = {}
        outputs = []
        for part in parts:
            digest = hashlib.sha256(repr(part.shape).encode())
            for tensor in (part, *also):
                digest.update(tensor.cpu().contiguous().numpy().data)
            key = digest.digest()
            self.last[key] = known[key] if key in known else work(part)
            outputs.append(self.last[key])
        return outputs
