"""Linear discriminant analysis with a past: the fair baseline for a decoder with memory."""

from typing import Any, Self

import torch
from torch import Tensor

from earnet.models.classical.wrapper import Classical
from earnet.signal.sections import filter_chunk
from earnet.tensors import Fitted

LEAKS = (1.0, 0.3, 0.1, 0.03)  # the mean then spans about 1, 3, 10 and 30 windows


class LdaWithMemory(Fitted):
    """Reads a window's features beside their fading mean. Validation chooses how fast it fades."""

    leak: Tensor

    def __init__(self, n_classes: int, seed: int) -> None:
        super().__init__()
        self.lda = Classical("lda", n_classes, seed)
        self.declare("leak")

    def fit(self, x: Tensor, labels: Tensor, sequence: Tensor, groups: Tensor) -> Self:
        """Rows are in order of time; those labelled -1 only add to the mean."""
        known, hits = labels >= 0, {}

        def fit_with(leak: float) -> None:
            self.leak, rows = x.new_tensor(leak, dtype=torch.float64), x.repeat(1, 2)
            for number in sequence.unique():
                rows[sequence == number] = self._with_past(x[sequence == number], {})
            self.lda.fit(rows[known], labels[known], groups[known], validate=leak not in hits)

        for leak in LEAKS:
            fit_with(leak)
            scores, truth = self.lda.held_out or (x[:0], labels[:0])
            hits[leak] = int((scores.argmax(1) == truth).sum())
        fit_with(max(hits, key=hits.__getitem__))
        return self

    def forward(self, x: Tensor, memory: dict[str, Any] | None = None) -> Tensor:
        """Scores of one sequence; with `memory`, it goes on from the previous call's."""
        self.require_fit(self.leak)
        return self.lda(self._with_past(x, {} if memory is None else memory))

    def _with_past(self, x: Tensor, memory: dict[str, Any]) -> Tensor:
        """Dividing by the weights so far keeps the start of a file from looking like a class."""
        section = self.leak.new_tensor([1, 0, 0, 1, -1, 0])
        section[4] += self.leak
        columns = torch.nn.functional.pad(x.double(), (0, 1), value=1).T[None, None]
        sums, memory["state"] = filter_chunk(columns, section[None, None], memory.get("state"))
        return torch.cat([x, (sums[0, 0, :-1] / sums[0, 0, -1]).T.to(x)], dim=1)
