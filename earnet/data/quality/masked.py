"""Work on the parts of a batch that a mask picks, in a way that an exported model can repeat."""

from collections.abc import Callable

import torch
from torch import Tensor

from earnet.accelerated.tracing import is_traced, only_if

LARGEST = 1e30  # it stands for no value, and so sorts last


def for_rows(mask: Tensor, work: Callable[..., Tensor], otherwise: Tensor, *rows: Tensor) -> Tensor:
    """Give `work(*rows)` in the rows of `mask`, and `otherwise` in the rest.

    It is for rare work, which is skipped if no row needs it.

    Args:
        mask: `(rows,)`.
        otherwise: `(rows, ...)`, shaped as the result of `work`.
    """
    if is_traced(mask):
        picked = mask.reshape(-1, *[1] * (otherwise.ndim - 1))
        return only_if(mask.any(), lambda: torch.where(picked, work(*rows), otherwise), otherwise)
    if not mask.any():
        return otherwise
    return otherwise.index_put((mask,), work(*(part[mask] for part in rows)).to(otherwise.dtype))


def median_of(values: Tensor, mask: Tensor, dim: int) -> Tensor:
    """Give NumPy's median of the values in `mask`, which broadcasts to their shape.

    The result has the shape of `values`, but the axis `dim` has a length of 1.
    """
    ordered = values.where(mask, LARGEST).sort(dim).values
    count = mask.expand(values.shape).float().sum(dim, keepdim=True)
    middles = torch.cat([(count - 1).clamp(min=0), count], dim) / 2
    return ordered.gather(dim, middles.long()).mean(dim, keepdim=True)


def run_bounds(mask: Tensor) -> tuple[Tensor, Tensor]:
    """For each True of `(rows, times)`, give the start and the stop of its run, as numbers."""
    places = torch.arange(1.0, mask.shape[1] + 1, device=mask.device)
    starts, after = (torch.where(side, 0, places).cummax(1).values for side in (mask, mask.flip(1)))
    return starts, mask.shape[1] - after.flip(1)
