"""Kernel ridge estimates along a delay-embedded signal.

Each row is a window of the signal, so its product with a centre is a convolution.
"""

import math
from functools import cache

import torch
from torch import Tensor, nn

from earnet.accelerated.threads import side_by_side
from earnet.models.regression.gaussian_kernel import kernel_sums
from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.signal.sliding import SlidingProducts, multiplications

TILE_CENTRES = 160
OVERHEAD = 1.4  # a multiplication in these small products takes that much longer


class SlidingKernel:
    """For the windows of `signal`, `(batch, channels, times)`, that start every `stride` samples.

    Args:
        rows: those windows on the embedding's `basis`, `(batch, windows, features)`.
    """

    def __init__(self, signal: Tensor, stride: int, basis: Tensor, rows: Tensor) -> None:
        self.stride = stride
        self.basis = basis
        n_taps = math.ceil(len(basis) / stride)
        # Each phase of the stride becomes a channel. Two more add -|row|^2 and -|centre|^2.
        series = _by_phase(signal, stride, rows.shape[1] + n_taps - 1)
        cost = multiplications(len(series), series.shape[1] + 2, series.shape[2], n_taps)
        self.pays = OVERHEAD * cost < rows.numel()
        self.n_taps = n_taps

        @cache
        def products(dtype: torch.dtype) -> SlidingProducts:
            norms = torch.linalg.vector_norm(rows, dim=-1, dtype=dtype).square()[:, None]
            norms = nn.functional.pad(norms, (0, n_taps - 1))
            return SlidingProducts(
                torch.cat([2 * series, -norms, -torch.ones_like(norms)], 1), n_taps
            )

        self.products = products

    def estimate(self, model: KernelRidge) -> Tensor:
        """Return what `model(rows)` gives, `(batch, windows, targets)`, in float64."""
        products = self.products(model.origin.dtype)

        def share_of(tile: tuple[Tensor, Tensor]) -> Tensor:
            """Give one tile's share of the estimate, `(batch, windows, targets)`.

            A tile holds centres `(centres, features)` and dual weights `(centres, targets)`.
            """
            centres, dual = tile
            filters = self._filters(centres.to(model.origin.dtype)) * (
                math.log2(math.e) / model.width
            )
            return products.apply(filters, lambda exponents: kernel_sums(exponents, dual))

        tiles = zip(model.centres.split(TILE_CENTRES), model.dual.split(TILE_CENTRES), strict=True)
        return torch.stack(side_by_side(share_of, tiles, products.spectra[0], model.dual)).sum(0)

    def _filters(self, centres: Tensor) -> Tensor:
        """Turn `(centres, features)` into `(n_taps, channels, centres)`, to match the series."""
        lags = centres.unflatten(1, (-1, self.basis.shape[1])) @ self.basis.T.to(centres.dtype)
        more = lags.new_zeros(len(lags), 2, self.n_taps)
        more[:, 0, 0], more[:, 1, 0] = 1, centres.square().sum(1)
        return torch.cat([_by_phase(lags, self.stride, self.n_taps), more], 1).permute(2, 1, 0)


def _by_phase(signal: Tensor, stride: int, length: int) -> Tensor:
    """Turn `(..., channels, times)` into `(..., channels * stride, length)`.

    The signal is cut or filled with zeros to fit.
    """
    fitted = nn.functional.pad(signal, (0, stride * length - signal.shape[-1]))
    return fitted.unflatten(-1, (length, stride)).mT.flatten(-3, -2)
