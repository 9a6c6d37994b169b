"""WL: discrete and continuous wavelet transforms."""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from earnet.features.bank.series import Series, family
from earnet.features.bank.tools import Outputs, each, lagged, moments, prefixed, rms, shape, share

operation = family("WL")

ROOT3 = 3**0.5
LOW_PASS = {
    "haar": np.array([1, 1]) / 2**0.5,
    "db2": np.array([1 + ROOT3, 3 + ROOT3, 3 - ROOT3, 1 - ROOT3]) / 32**0.5,
}
CENTRES = np.geomspace(0.015, 0.24, 13)  # cycles a sample


@operation
def discrete_wavelets(s: Series) -> Outputs:
    """The details at each level, without those that reach past the window."""
    outputs: Outputs = {}
    for name, low in LOW_PASS.items():
        smooth = s.z
        high = low[::-1] * (-1) ** np.arange(len(low))
        for level in range(1, 6):
            pieces = smooth.unfold(1, len(low), 2)
            smooth, detail = pieces @ s.constant(low), pieces @ s.constant(high)
            statistics = {"energy": rms(detail).log(), "acf1": lagged(detail, 1)} | shape(detail)
            statistics["crest"] = detail.abs().amax(1) / rms(detail)
            outputs |= prefixed(f"{name}_level{level}", statistics)
    return outputs


def _moduli(s: Series, x: Tensor, centres: np.ndarray) -> Tensor:
    """Give the sizes of circular Morlet transforms of five cycles, `(..., centres, times)`.

    `x` is `(..., times)`, and `centres` is `(centres,)` in cycles a sample.
    """
    n_times = x.shape[-1]
    cycles = np.arange(n_times // 2 + 1) / n_times
    gains = s.constant(2 * np.exp(-((5 * (cycles / centres[:, None] - 1)) ** 2) / 2))
    transform = torch.fft.ifft(torch.fft.rfft(x)[..., None, :] * gains, n_times)
    return (transform.real.square() + transform.imag.square()).sqrt()


@operation
def morlet_bursts(s: Series) -> Outputs:
    """At each scale: the mean size, its variability, and the times it exceeds 1.5 of its mean."""
    sizes = _moduli(s, s.z, CENTRES)
    size_moments = moments(sizes)
    bursting = sizes > 1.5 * size_moments["mean"][..., None]
    statistics = {
        "size": size_moments["mean"].log(),
        "variation": size_moments["sd"] / size_moments["mean"],
    }
    statistics |= {"skewness": size_moments["skewness"], "bursts": share(bursting.diff()) / 2}
    return {
        key: values
        for name, by_scale in statistics.items()
        for key, values in each("scale{}_" + name, range(len(CENTRES)), by_scale).items()
    }


@operation
def scattering(s: Series) -> Outputs:
    """Second-order coefficients (Anden & Mallat 2014): how fast each scale's size fluctuates."""
    sizes = _moduli(s, s.z, CENTRES[4::2])[..., ::5]  # sizes change slowly
    second = _moduli(s, sizes, np.array([0.02, 0.04, 0.08])).mean(3) / sizes.mean(2)[..., None]
    return each("scale{}_rate{}", product(range(4, 13, 2), range(3)), second.log().flatten(1))
