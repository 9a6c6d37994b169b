"""Smooth a run of decisions."""

import torch
from torch import Tensor


def trailing_mean(scores: Tensor, count: int, state: dict[str, Tensor] | None = None) -> Tensor:
    """Average each row of `(windows, classes)` with the `count - 1` before it, as far as known.

    Args:
        state: carries the last rows to the next call, each beside a 1. Zeros count for nothing.
    """
    state = {} if state is None else state
    rows = torch.nn.functional.pad(scores.double(), (0, 1), value=1)
    rows = torch.cat([state.get("recent", rows.new_zeros(count, rows.shape[1])), rows])
    state["recent"] = rows[-count:]
    sums = rows[1:].unfold(0, count, 1).sum(2)
    return (sums[:, :-1] / sums[:, -1:]).to(scores.dtype)


def centred_mean(scores: Tensor, count: int) -> Tensor:
    """Average each row of `(windows, classes)` over the odd number `count` of rows around it.

    Near the ends, it averages as many as there are.
    """
    return torch.nn.functional.avg_pool1d(scores.T, count, 1, count // 2, count_include_pad=False).T
