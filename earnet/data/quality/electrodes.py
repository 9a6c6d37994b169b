"""Find the electrodes' faults that need no training data to see, as numbers of `faults`."""

import torch
from torch import Tensor

from earnet.accelerated.tracing import as_array
from earnet.data.quality.faults import (
    IS_BEYOND,
    IS_FLAT,
    IS_MISSING,
    IS_RAILED,
    IS_ROUGH,
    ROUGH_FACTOR,
)
from earnet.data.quality.masked import for_rows, median_of
from earnet.data.spec import Spec
from earnet.io.channels import RAILED_SHARE, flat_and_railed

BY_THE_RAIL = 0.05  # of a window's range; an amplifier's filter overshoots the rail


def without_signal(body: Tensor) -> Tensor:
    """Give `IS_FLAT`, `IS_RAILED` or 0 for each row of `(rows, times)`."""

    def numbers(rows: Tensor) -> Tensor:
        """Map `(rows, times)` to the number of each row's fault, `(rows,)`."""
        flat, railed = map(torch.as_tensor, flat_and_railed(as_array(rows)))
        return torch.where(flat, IS_FLAT, IS_RAILED * railed.float())

    repeats = (body.diff() == 0).sum(1) > RAILED_SHARE * (body.shape[1] - 1)
    return for_rows(repeats, numbers, body.new_zeros(len(body)), body)


def of_gaps(given: Tensor, mended: Tensor) -> Tensor:
    """Say why each row of `mended`, `(rows, times)`, lacks samples that `given` may have had.

    It is `IS_RAILED` if it rests by an extreme other than zero, and otherwise `IS_MISSING`.
    """
    held = median_of(given, ~mended.isfinite(), 1)[:, 0]
    low, high = given.amin(1), given.amax(1)
    near = BY_THE_RAIL * (high - low)
    is_railed = (torch.minimum(held - low, high - held) < near) & (near < held.abs())
    return torch.where(is_railed & given.sum(1).isfinite(), float(IS_RAILED), IS_MISSING)


def is_patchy(given: Tensor, mended: Tensor) -> Tensor:
    """Give 1 for each row of `(rows, times)` that was recorded, but has NaN even once mended."""
    return (~(mended.isfinite() | given.isfinite())).any(1) * given.isfinite().any(1).float()


def out_of_bounds(body: Tensor, numbers: Tensor, spec: Spec) -> Tensor:
    """Add the live electrodes that are far rougher than the other ear's, or beyond the limit.

    Args:
        body: microvolts, `(windows, electrodes, times)`.
        numbers: the faults so far, `(windows, electrodes)`.
    """
    alive = numbers == 0
    if spec.drops_noisy:
        on_ear = alive & (torch.arange(body.shape[1]) < len(spec.montage.electrodes))
        roughness = body.diff().abs().mean(2)
        is_rough = on_ear & (roughness > ROUGH_FACTOR * median_of(roughness, on_ear, 1))
        numbers = torch.where(is_rough & (on_ear.sum(1, keepdim=True) > 2), IS_ROUGH, numbers)
    if spec.limit:
        level = body.mean(2)
        peaks = torch.maximum(body.amax(2) - level, level - body.amin(2))
        numbers = torch.where(alive & (peaks > spec.limit), IS_BEYOND, numbers)
    return numbers
