"""Bodies map what a front gives to features `(batch, features)`."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import median
from earnet.models.pipeline.fronts import BandFront
from earnet.models.spatial.tangent import shrunk
from earnet.support.errors import EarnetError
from earnet.support.precision import in_full_precision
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
        if covariances.shape[-3:] != self.whitener.shape:
            count = self.whitener.shape[-1]
            raise EarnetError(f"Give {count} channel(s), as in training, not {dead.shape[-1]}.")
        reference, whitener = (x.to(covariances.dtype) for x in (self.reference, self.whitener))
        filled = covariances + (dead[..., None] | dead[..., None, :]) * reference
        halves = torch.einsum("bij,...bjk->...bik", whitener, filled)
        variances = (halves * whitener).sum(-1).clamp(min=0) + FLOOR
        if not correlations:
            return variances.log().flatten(-2)
        count = filled.shape[-1]
        rows, columns = torch.triu_indices(count, count, 1, device=filled.device)
        white = torch.einsum("...bik,bjk->...bij", halves, whitener)[..., rows, columns]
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

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Thin and flatten `(batch, channels, times)` to `(batch, features)`."""
        return signal[..., :: self.stride].flatten(1)

    def fit_bands(self, front: BandFront, signal: Tensor) -> None:
        """Fit the whitening to the bands of training windows, `(windows, channels, times)`."""
        self.whitened.fit(
            torch.cat([front.covariances(batch)[:, 0] for batch in signal.split(128)])
        )

    @in_full_precision
    def of_bands(self, front: BandFront, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to its whitened band covariances, `(batch, features)`."""
        return self.whitened(front.covariances(signal)[:, 0])

    def framed(self, front: BandFront, signal: Tensor, n_frame: int) -> tuple[Tensor, Tensor]:
        """Give log powers `(batch, frames, bands * channels)`, and features that need no model.

        Those are the covariances of each window `(channels, times)`, and its mean log powers.
        """
        frames = front.covariances(signal, min(n_frame, signal.shape[-1] // 2))
        powers = self.whitened(frames, correlations=False)
        whole = PlainBody.of_bands(self, front, signal)
        return powers, torch.cat([whole, powers.mean(1) / 2], dim=1)
