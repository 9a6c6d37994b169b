"""Smooth a run of decisions."""

import torch
from torch import Tensor


def trailing_mean(scores: Tensor, count: int) -> Tensor:
    """The mean of each row and the `count - 1` before it, or as many as there are."""
    if count == 1:
        return scores
    totals = scores.double().cumsum(0)
    totals[count:] -= totals[:-count].clone()
    available = torch.arange(1, len(scores) + 1, device=scores.device).clamp(max=count)
    return (totals / available[:, None]).to(scores.dtype)


def centred_mean(scores: Tensor, count: int) -> Tensor:
    """The mean of the odd number `count` of rows around each, or of as many as there are."""
    return torch.nn.functional.avg_pool1d(scores.T, count, 1, count // 2, count_include_pad=False).T
