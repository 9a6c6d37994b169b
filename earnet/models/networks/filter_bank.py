"""Networks on the learnable filter bank, from `(batch, channels, times)` to logits."""

from collections.abc import Sequence

import scipy  # each part loads at its first use, which speeds up the start
import torch
from torch import Tensor, nn

from earnet.models.classical.logistic import Logistic
from earnet.models.reservoir.reservoir import Reservoir
from earnet.models.spatial.fbcsp import Fbcsp
from earnet.signal.bank import Bands, checked_bands
from earnet.signal.learnable import LearnableFilterBank

FLOOR = 1e-8  # under a variance, before its logarithm
FEW_CHANNELS = 12


class FilterBankNet(nn.Module):
    """Learnable bands, spatial filters in each, log-variance and a linear head.

    The variance after a filter is the spectrum weighted by the filter's squared gain (Parseval).
    Computing it so needs no recursion over time, and no time to settle.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        sfreq: float,
        bands: Bands,
        limits: Sequence[float] | None = None,
        filters: int = 4,
        order: int = 2,  # gentle skirts, so that the gradient feels an effect from afar
    ) -> None:
        super().__init__()
        self.bank = _bank(bands, sfreq, order, limits)
        shape = len(bands), min(filters, n_chans), n_chans
        self.spatial = nn.Parameter(torch.linalg.qr(torch.randn(shape).mT).Q.mT.contiguous())
        self.standardise = nn.BatchNorm1d(shape[0] * shape[1], affine=False, momentum=0.3)
        self.head = nn.Linear(shape[0] * shape[1], n_outputs)

    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to logits `(batch, outputs)`."""
        return self.head(self.standardise(self.log_variances(signal)))

    def log_variances(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to log variances `(batch, bands * filters)`."""
        n_times = signal.shape[-1]
        sfreq = self.bank.sfreq
        taper = torch.as_tensor(scipy.signal.windows.tukey(n_times, 0.2), device=signal.device)
        taper = (taper * (2 / (n_times * taper.square().sum())).sqrt()).to(signal.dtype)
        n_bins = min(n_times // 2 + 1, int(1.25 * self.bank.highest * n_times / sfreq) + 1)
        spectrum = torch.fft.rfft(signal * taper)[..., :n_bins]
        gain = self.bank.gain(torch.arange(n_bins, device=signal.device) * sfreq / n_times)
        weights = gain.square().to(signal.dtype).T
        real, imaginary = spectrum.real.contiguous(), spectrum.imag.contiguous()
        if signal.shape[1] <= FEW_CHANNELS:  # then cross-spectra are the smaller intermediate
            cross = torch.addcmul(
                real[:, None] * real[:, :, None], imaginary[:, None], imaginary[:, :, None]
            )
            outer = self.spatial[..., None] * self.spatial[..., None, :]
            variances = torch.einsum("ncdb,bfcd->nbf", cross @ weights, outer)
        else:
            mixed = self.spatial.flatten(0, 1) @ torch.cat([real, imaginary], dim=-1)
            power = mixed.square().unflatten(1, self.spatial.shape[:2])
            variances = (power * weights.T.repeat(1, 2)[:, None]).sum(-1)
        return (variances.clamp(min=0) + FLOOR).log().flatten(1)

    @torch.no_grad()
    def start_from(self, fbcsp: Fbcsp, signal: Tensor, labels: Tensor) -> None:
        """Take FBCSP's spatial filters, and fit the head on the features that it selected.

        `signal` is `(windows, channels, times)`, and `labels` is `(windows,)`.
        """
        n_bands, n_filters, _ = self.spatial.shape
        csp_filters = fbcsp.csp.filters
        selected = fbcsp.selected.tolist()
        columns = []
        for band in range(n_bands):
            in_band = range(band * csp_filters.shape[1], (band + 1) * csp_filters.shape[1])
            ranked = dict.fromkeys([*(i for i in selected if i in in_band), *in_band])
            usable = [i for i in ranked if csp_filters.flatten(0, 1)[i].any()][:n_filters]
            for place, i in enumerate(usable):
                self.spatial[band, place] = nn.functional.normalize(
                    csp_filters.flatten(0, 1)[i], dim=0
                )
                columns += [band * n_filters + place] if i in selected else []
        x = torch.cat([self.log_variances(block) for block in signal.split(64)])
        self.standardise.running_mean, self.standardise.running_var = x.mean(0), x.var(0)
        rows = self.standardise.eval()(x)[:, columns].cpu().numpy()
        head = Logistic(C=0.1).fit(rows, labels.cpu().numpy())
        weight, bias = x.new_tensor(head.coef_), x.new_tensor(head.intercept_)
        if len(bias) == 1:
            weight, bias = torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2
        self.head.weight.zero_()
        self.head.bias.fill_(-5)  # stays so for a class that the training data lack
        for row, label in enumerate(head.classes_):
            self.head.weight[label, columns], self.head.bias[label] = weight[row], bias[row]


class FilterBankReservoir(nn.Module):
    """Learnable bands, log power in short frames, a reservoir, and a head on its mean state.

    The edges, the head, and the reservoir's leak, radius and input scale all get gradients.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        sfreq: float,
        bands: Bands,
        limits: Sequence[float] | None = None,
        units: int = 50,
        frame: float = 0.5,
        order: int = 2,
    ) -> None:
        super().__init__()
        self.bank = _bank(bands, sfreq, order, limits)
        self.n_frame = max(1, round(frame * sfreq))
        n_inputs = len(bands) * n_chans
        self.standardise = nn.BatchNorm1d(n_inputs, affine=False, momentum=0.3)
        seed = int(torch.randint(2**31, ()))
        self.reservoir = Reservoir(n_inputs, units, input_scale=0.2, seed=seed, learnable=True)
        self.head = nn.Linear(units, n_outputs)

    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to logits `(batch, outputs)`."""
        frame = min(self.n_frame, signal.shape[-1])
        power = nn.functional.avg_pool1d(self.bank(signal).flatten(1, 2).square(), frame)
        states, _ = self.reservoir(self.standardise((power + FLOOR).log()).mT)
        return self.head(states[0, 0].mean(1))


def _bank(
    bands: Bands, sfreq: float, order: int, limits: Sequence[float] | None
) -> LearnableFilterBank:
    """A band may narrow to 1 Hz, or stay as narrow as it starts, as one about a flicker does."""
    narrowest = min(1, *(high - low for low, high in checked_bands(bands, 0, sfreq / 2)))
    return LearnableFilterBank(bands, sfreq, order=order, limits=limits, narrowest=narrowest)
