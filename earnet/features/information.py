"""How much each feature tells about the class."""

import torch
from torch import Tensor

MOST_PROBES = 512
BLOCK_VALUES = 2**21


def mutual_information(features: Tensor, labels: Tensor) -> Tensor:
    """Give the bits that each column of `(samples, features)` tells about labels `(samples,)`.

    The result is `(features,)`, by Parzen windows (Ang et al. 2008). Each class's density has
    Gaussian kernels of Silverman's width. The entropy left in the class is averaged over the
    samples, or over `MOST_PROBES` evenly spaced ones. A constant gives 0.
    """
    spread = features.std(0)
    x = torch.where(spread > 0, (features - features.mean(0)) / spread, 0).float().T
    n_probes = min(len(labels), MOST_PROBES)
    probes = labels.argsort(stable=True)[
        torch.arange(n_probes, device=x.device) * len(labels) // n_probes
    ]
    classes, counts = labels.unique(return_counts=True)
    joint = torch.stack([_summed_kernels(x[:, probes], x[:, labels == c]) for c in classes])
    left = torch.special.entr(joint / joint.sum(0)).sum(0).mean(1)
    nats = torch.special.entr(counts / len(labels)).sum() - left
    return torch.where(spread > 0, nats / torch.log(nats.new_tensor(2)), 0)


def _summed_kernels(probes: Tensor, samples: Tensor) -> Tensor:
    """Sum the kernels of `(features, samples)` at each of `(features, probes)`, in that shape."""
    count = samples.shape[1]
    spread = samples.std(1, keepdim=True, correction=min(1, count - 1))
    width = ((4 / (3 * count)) ** 0.2 * spread).clamp(min=1e-3)
    step = max(1, BLOCK_VALUES // (probes.shape[1] * count))
    sums = [
        (at[..., None] - of[:, None]).square_().clamp_(max=100).mul_(-0.5).exp_().sum(-1)
        for at, of in zip((probes / width).split(step), (samples / width).split(step), strict=True)
    ]
    return torch.cat(sums) / width
