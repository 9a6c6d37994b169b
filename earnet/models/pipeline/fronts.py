"""Fronts map `(batch, channels, times)` to other channels at the same times."""

from collections.abc import Sequence

import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor, nn

from earnet.models.regression.ridge import Ridge
from earnet.signal.bank import Bands
from earnet.signal.learnable import LearnableFilterBank
from earnet.support.errors import EarnetError, positive, switch
from earnet.support.precision import in_full_precision

NARROWEST = 0.25  # Hz
TAPERED_SHARE = 0.25  # of a whole window
MOST_ROWS, MOST_LAGS = 40_000, 16  # of the scalp's regression


class BandFront(nn.Module):
    """A pipeline's front that splits each channel into bands.

    It maps `(batch, channels, times)` to `(batch, bands * channels, times)`.

    Args:
        sfreq: the sampling rate in Hz.
        bands: pairs of edges in Hz.
        limits: the range in Hz that learned edges stay in.
        order: of the Butterworth filters.
        learned: whether the edges get gradients.

    Examples:
        >>> BandFront(250, [(4, 8), (8, 13)])(torch.randn(8, 3, 500)).shape
        torch.Size([8, 6, 500])
    """

    def __init__(
        self,
        sfreq: float,
        bands: Bands,
        limits: Sequence[float] | None = None,
        order: int = 4,
        learned: bool = False,
    ) -> None:
        super().__init__()
        self.bank = LearnableFilterBank(
            bands, sfreq, order=order, limits=limits, narrowest=NARROWEST
        )
        self.bank.requires_grad_(learned)

    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to `(batch, bands * channels, times)`."""
        return self.bank(signal).flatten(1, 2)

    @in_full_precision
    def covariances(self, signal: Tensor, n_frame: int | None = None) -> Tensor:
        """Map `(batch, channels, times)` to `(batch, frames, bands, channels, channels)`.

        Frames of `n_frame` samples overlap by half; by default, the window is one frame. The
        covariances are the cross-spectra weighted by each filter's squared gain (Parseval), which
        is far cheaper than filtering, above all for the gradient.
        """
        length = n_frame or signal.shape[-1]
        sfreq = self.bank.sfreq
        shape = scipy.signal.get_window("hann" if n_frame else ("tukey", TAPERED_SHARE), length)
        taper = signal.new_tensor(shape * (2 / (length * (shape @ shape))) ** 0.5)
        n_bins = min(length // 2 + 1, int(1.25 * self.bank.highest * length / sfreq) + 1)
        spectra = torch.fft.rfft(signal.unfold(-1, length, max(1, length // 2)) * taper)
        spectra = spectra[..., :n_bins].transpose(1, 2)
        real, imaginary = spectra.real.contiguous(), spectra.imag.contiguous()
        cross = real[:, :, None] * real[:, :, :, None]
        cross = torch.addcmul(cross, imaginary[:, :, None], imaginary[:, :, :, None])
        gain = self.bank.gain(torch.arange(n_bins, device=signal.device) * sfreq / length)
        return (cross @ gain.square().to(signal.dtype).T).movedim(-1, 2)


class ScalpFront(nn.Module):
    """The scalp channels, estimated by ridge regression on the ear's recent samples.

    Args:
        seconds: of the past that an estimate sees.
        ridge: relative to the mean variance of the ear's samples.
        keep_ear: whether the ear channels come before the estimates.
    """

    def __init__(
        self,
        n_chans: int,
        n_scalp: int,
        sfreq: float,
        seconds: float = 0.1,
        ridge: float = 0.01,
        keep_ear: bool = True,
    ) -> None:
        super().__init__()
        if not n_scalp:
            raise EarnetError(
                "model/front=scalp_estimate needs scalp channels as its target. List them under "
                "scalp in the card, or choose another front."
            )
        self.n_lags = 1 + round(sfreq * positive("model.front.seconds", seconds, or_zero=True))
        self.n_lags, self.spacing = min(self.n_lags, MOST_LAGS), -(-self.n_lags // MOST_LAGS)
        self.ridge = positive("model.front.ridge", ridge)
        self.keep_ear = switch("model.front.keep_ear", keep_ear)
        self.n_outputs = n_scalp + n_chans * self.keep_ear
        self.register_buffer("weight", torch.zeros(n_scalp, n_chans, self.n_lags, device="cpu"))

    def fit(self, ear: Tensor, scalp: Tensor) -> None:
        """Both are `(windows, channels, times)`. Windows without a scalp are passed over."""
        if not (has_scalp := scalp.flatten(1).any(1)).any():
            raise EarnetError("No training window has scalp channels. Choose another model/front.")
        ear, scalp = self._padded(ear[has_scalp]), scalp[has_scalp]
        every = slice(None, None, 1 + scalp[:, 0].numel() // MOST_ROWS)
        lags = ear.unfold(-1, self._reach + 1, 1)[:, :, every, :: self.spacing]
        x, y = lags.transpose(1, 2).flatten(2).flatten(0, 1), scalp[..., every].mT.flatten(0, 1)
        weight = Ridge(self.ridge * len(x) * float(x.var(0).mean())).fit(x, y).weight
        self.weight = weight.T.unflatten(1, (-1, self.n_lags)).to(ear.dtype).contiguous()

    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, ear channels, times)` to `(batch, n_outputs, times)`."""
        estimate = nn.functional.conv1d(self._padded(signal), self.weight, dilation=self.spacing)
        return torch.cat([signal, estimate], dim=1) if self.keep_ear else estimate

    @property
    def _reach(self) -> int:
        return (self.n_lags - 1) * self.spacing

    def _padded(self, signal: Tensor) -> Tensor:
        return nn.functional.pad(signal, (self._reach, 0))
