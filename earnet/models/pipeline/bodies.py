"""Bodies map what a front gives to features `(batch, features)`."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import median
from earnet.models.pipeline.fronts import BandFront
from earnet.models.reservoir.reservoir import Reservoir, Values
from earnet.models.spatial.tangent import shrunk
from earnet.support.errors import candidates, positive, switch
from earnet.support.tensors import Fitted

SHRINKAGE = 0.002
FLOOR = 1e-3
MOST_CORRELATED = 0.999
SAMPLES_A_CYCLE = 2.5  # of the band's upper edge, which lose nothing


class Whitened(Fitted):
    """Map covariances `(..., bands, channels, channels)` to `(..., features)`.

    Each is whitened by the training mean, and gives its log variances and Fisher's z of its
    correlations. Near that mean, these are its tangent vector, but they need no decomposition.
    """

    reference: Tensor  # (bands, channels, channels)
    whitener: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("reference", "whitener")

    def fit(self, covariances: Tensor) -> None:
        """Take the mean of covariances `(windows, bands, channels, channels)` as the reference.

        A loud window counts no more than a quiet one.
        """
        sizes = covariances.diagonal(dim1=-2, dim2=-1).sum(-1).double().clamp(min=1e-20)
        shape = (covariances / sizes[..., None, None]).mean(0)
        reference = shrunk(shape, SHRINKAGE) * median(sizes, 0)[:, None, None]
        values, axes = torch.linalg.eigh(reference)
        whitener = axes * values.clamp(min=1e-20).rsqrt()[:, None] @ axes.mT
        self.reference = reference.to(covariances.dtype)
        self.whitener = whitener.to(covariances.dtype)

    def forward(self, covariances: Tensor, correlations: bool = True) -> Tensor:
        """Map `(..., bands, channels, channels)` to `(..., features)`.

        Each band gives a log variance for each channel and, with `correlations`, a z for each pair.
        """
        self.require_fit(self.whitener)
        dead = covariances.diagonal(dim1=-2, dim2=-1) == 0  # the training mean stands in for it
        filled = covariances + (dead[..., None] | dead[..., None, :]) * self.reference
        halves = torch.einsum("bij,...bjk->...bik", self.whitener, filled)
        variances = (halves * self.whitener).sum(-1).clamp(min=0) + FLOOR
        if not correlations:
            return variances.log().flatten(-2)
        count = filled.shape[-1]
        rows, columns = torch.triu_indices(count, count, 1, device=filled.device)
        white = torch.einsum("...bik,bjk->...bij", halves, self.whitener)[..., rows, columns]
        r = white * (variances[..., rows] * variances[..., columns]).rsqrt()
        z = 2**0.5 * r.clamp(-MOST_CORRELATED, MOST_CORRELATED).atanh()
        return torch.cat([variances.log(), z], dim=-1).flatten(-2)


class PlainBody(nn.Module):
    """A pipeline's body with no model.

    After a `BandFront`, it gives each band's covariances. Otherwise it gives the samples.

    Args:
        sfreq: the sampling rate in Hz.
        limits: the signal's band `(low, high)` in Hz. Samples are thinned as far as it allows.

    Examples:
        >>> len(PlainBody(250, limits=(1, 20))(torch.randn(8, 3, 500)))
        8
    """

    def __init__(self, sfreq: float, limits: Sequence[float] | None = None) -> None:
        super().__init__()
        self.stride = max(1, int(sfreq / (SAMPLES_A_CYCLE * limits[1]))) if limits else 1
        self.whitened = Whitened()

    def forward(self, signal: Tensor) -> Tensor:
        """Thin and flatten `(batch, channels, times)` to `(batch, features)`."""
        return signal[..., :: self.stride].flatten(1)

    def fit_bands(self, front: BandFront, signal: Tensor) -> None:
        """Fit the whitening to the bands of training windows, `(windows, channels, times)`."""
        self.whitened.fit(
            torch.cat([front.covariances(batch)[:, 0] for batch in signal.split(128)])
        )

    def of_bands(self, front: BandFront, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to its whitened band covariances, `(batch, features)`."""
        return self.whitened(front.covariances(signal)[:, 0])


class ReservoirBody(PlainBody):
    """A pipeline's body in which an echo state reservoir reads each window from rest.

    After a `BandFront` it reads the bands' log power in frames, and gives its mean state beside the
    mean of those and the window's covariances. Otherwise it reads the samples, `(batch, channels,
    times)`, and gives its mean state and each unit's log variance.

    Args:
        n_chans: the number of channels, before any bands.
        sfreq: the sampling rate in Hz.
        n_bands: of the front; 0 if it has none.
        limits: the signal's band `(low, high)` in Hz. Samples are thinned as far as it allows.
        units: the size of the reservoir.
        frame: the seconds over which power is taken; at most half a window.
        leak: as in `Reservoir`. The combinations of this and the next two lists run as one batch.
        radius: as in `Reservoir`.
        input_scale: as in `Reservoir`.
        connectivity: the share of the recurrent weights that are not zero.
        learnable: whether leak, radius and input scale get gradients. By default they do after
            bands only, since the gradient over single samples is slow.
        seed: of the random weights.

    Examples:
        >>> ReservoirBody(n_chans=3, sfreq=250, units=20)(torch.randn(8, 3, 500)).shape
        torch.Size([8, 40])
    """

    def __init__(
        self,
        n_chans: int,
        sfreq: float,
        n_bands: int = 0,
        limits: Sequence[float] | None = None,
        units: int = 50,
        frame: float = 1.0,
        leak: Values = 0.5,
        radius: Values = 0.8,
        input_scale: Values = 0.5,
        connectivity: float = 0.1,
        learnable: bool | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(sfreq, limits)
        self.n_frame = max(2, round(sfreq * positive("model.body.frame", frame)))
        settings = {"leak": leak, "radius": radius, "input_scale": input_scale}
        cells = product(
            *(candidates(f"model.body.{key}", values) for key, values in settings.items())
        )
        columns: dict[str, Any] = dict(zip(settings, zip(*cells, strict=True), strict=True))
        n_inputs = n_chans * max(1, n_bands)
        self.gain = (3 / n_inputs) ** 0.5  # so that `input_scale` is about the SD of a unit's drive
        self.reservoir = Reservoir(n_inputs, units, **columns, connectivity=connectivity, seed=seed)
        self.grid = torch.stack([getattr(self.reservoir, key).data for key in settings], dim=1)
        self.learns = bool(n_bands) if learnable is None else switch("learnable", learnable)
        self.keep(slice(1))

    def keep(self, cells: slice) -> None:
        """Run these rows of `grid`. Features then come for each in turn, along the batch."""
        values = self.grid[cells].to(self.reservoir.recurrent)
        for key, column in zip(("leak", "radius", "input_scale"), values.T, strict=True):
            setattr(self.reservoir, key, nn.Parameter(column.clone(), self.learns))

    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to `(settings * batch, 2 * units)`."""
        states = self.reservoir(self.gain * signal[..., :: self.stride].mT)[0][0].flatten(0, 1)
        return torch.cat([states.mean(1), (states.var(1) + 1e-6).log()], dim=1)

    def of_bands(self, front: BandFront, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)`, by its bands, to `(settings * batch, features)`."""
        frames = front.covariances(signal, min(self.n_frame, signal.shape[-1] // 2))
        powers = self.whitened(frames, correlations=False)
        states = self.reservoir(self.gain * powers)[0][0].mean(2)
        direct = torch.cat([super().of_bands(front, signal), powers.mean(1) / 2], dim=1)
        return torch.cat([direct.repeat(len(states), 1), states.flatten(0, 1)], dim=1)
