"""Linear discriminant analysis with a past: the fair baseline for a decoder with memory."""

from typing import Any, Self

import torch
from torch import Tensor

from earnet.models.classical.folds import group_folds
from earnet.models.classical.wrapper import Classical
from earnet.signal.sections import filter_chunk
from earnet.support.tensors import Fitted, constant
from earnet.tasks.tuning import class_weights

LEAKS = (1.0, 0.3, 0.1, 0.03)  # the mean then spans about 1, 3, 10 and 30 windows


class LdaWithMemory(Fitted):
    """Learns from single windows, and decides on their fading mean. Validation sets the fading.

    Learning from the means too does worse, since few of them are independent.
    """

    leak: Tensor

    def __init__(self, n_classes: int, seed: int) -> None:
        super().__init__()
        self.lda = Classical("lda", n_classes, seed)
        self.declare("leak")

    def fit(self, x: Tensor, labels: Tensor, sequence: Tensor, groups: Tensor) -> Self:
        """Fit rows `(windows, features)`, which are in order of time, and choose the leak.

        The other arguments are `(windows,)`. Rows labelled -1 only add to the mean.
        """
        device = x.device
        x, labels, sequence, groups = (part.cpu() for part in (x, labels, sequence, groups))
        known = labels >= 0
        means = x.repeat(len(LEAKS), 1, 1)
        for leak, faded in zip(LEAKS, means, strict=True):
            for number in sequence.unique():
                faded[sequence == number] = _fading_mean(x[sequence == number], leak, {})
        x, means, labels, groups = x[known], means[:, known], labels[known], groups[known]
        worth = class_weights(labels)[labels]
        hits = worth.new_zeros(len(LEAKS))
        for held in group_folds(labels, groups):
            self.lda.fit(x[~held], labels[~held], groups[~held])
            right = [self.lda(faded[held]).argmax(1) == labels[held] for faded in means]
            hits += torch.stack(right).double() @ worth[held]
        self.leak = x.new_tensor(LEAKS, dtype=torch.float64)[hits.argmax()]
        self.lda.fit(x, labels, groups)
        return self.to(device)

    def forward(self, x: Tensor, memory: dict[str, Any] | None = None) -> Tensor:
        """Return the scores `(windows, classes)` of one sequence, `(windows, features)`.

        With `memory`, the sequence goes on from the previous call's.
        """
        self.require_fit(self.leak)
        return self.lda(_fading_mean(x, self.leak, {} if memory is None else memory))


def _fading_mean(x: Tensor, leak: Tensor | float, memory: dict[str, Any]) -> Tensor:
    """Return the fading mean up to each row of `(windows, features)`, in the same shape.

    Dividing by the weights so far keeps the start of a file from looking like a class.
    """
    section = constant([1.0, 0, 0, 1, -1, 0], x.device).clone()
    section[4] += leak
    columns = torch.nn.functional.pad(x.double(), (0, 1), value=1).T[None, None]
    sums, memory["state"] = filter_chunk(columns, section[None, None], memory.get("state"))
    return (sums[0, 0, :-1] / sums[0, 0, -1]).T.to(x)
