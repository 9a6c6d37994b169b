"""Multiscale fuzzy entropy (Chen et al. 2007; Costa et al. 2002)."""

import torch
from torch import Tensor

from earnet.accelerated import fused
from earnet.accelerated.operators import fused_similarity
from earnet.accelerated.references import total_similarity
from earnet.support.errors import EarnetError, positive, whole_number

EPOCHS_AT_ONCE = 64
FEWEST_SAMPLES = 11  # at the coarsest scale


def multiscale_fuzzy_entropy(x: Tensor, scales: int = 15, r: float = 0.15) -> Tensor:
    """Measure how irregular each epoch is, on several time scales.

    Each epoch is z-scored once, and averaged in blocks of 1 to `scales` samples. Templates of 2 and
    3 samples lose their own mean, and two at Chebyshev distance d have the similarity `exp(-d^2 /
    r)`.

    Args:
        x: `(epochs, times)`, in any unit, with at least 11 samples at the coarsest scale.
        scales: the longest block, in samples.
        r: the tolerance of the similarity.

    Returns:
        `(epochs, scales)` in nats; NaN for a flat or non-finite epoch.

    Examples:
        >>> multiscale_fuzzy_entropy(torch.randn(4, 600), scales=5).shape
        torch.Size([4, 5])
    """
    x = x if isinstance(x, Tensor) else torch.as_tensor(x)
    r = positive("r", r)
    least = FEWEST_SAMPLES * whole_number("scales", scales, minimum=1)
    if x.ndim != 2 or x.shape[1] < least:
        raise EarnetError(
            f"Give epochs as (epochs, times) with at least {least} times, not {tuple(x.shape)}."
        )
    dtype = x.dtype if x.is_floating_point() else torch.float32
    entropies = [x.new_empty(0, scales, dtype=dtype)]
    for start in range(0, len(x), EPOCHS_AT_ONCE):
        block = x[start : start + EPOCHS_AT_ONCE].double()
        block = block - block[:, :1]  # makes a flat epoch exactly zero
        z = (block - block.mean(1, keepdim=True)) / block.std(1, correction=0, keepdim=True)
        usable = z.isfinite().all(1, keepdim=True)
        z = torch.where(usable, z / r**0.5, 0)
        sizes = range(1, scales + 1)
        by_scale = [_entropy(z.unfold(1, size, size).mean(2)) for size in sizes]
        entropies.append(torch.where(usable, torch.stack(by_scale, 1), torch.nan).to(dtype))
    return torch.cat(entropies)


def _entropy(z: Tensor) -> Tensor:
    """Map `(epochs, times)`, scaled by the tolerance, to its fuzzy entropy, `(epochs,)` in nats."""
    changes = z.diff()
    first, second = changes[:, :-1], changes[:, 1:]
    steps = first / 2  # a pair less its mean is (-step, step), and a triple less its mean:
    low, high = -(2 * first + second) / 3, (first + 2 * second) / 3
    if pair_sums := fused.loop("fuzzy_entropy", z):
        short, long = torch.from_numpy(pair_sums(steps.numpy(), low.numpy(), high.numpy())).T
    else:
        total = fused_similarity if z.is_cuda and not z.requires_grad else total_similarity
        short = total(steps[:, None].float())
        long = total(torch.stack([low, -low - high, high], dim=1).float())
    return short.clamp(min=1e-12).log() - long.clamp(min=1e-12).log()
