"""Four estimates of the scalp's response: linear or convolutional, each alone or corrected."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from earnet.models.ssvep.cca import CCA
from earnet.models.ssvep.corrector import Corrector
from earnet.models.ssvep.response import ResponseEstimator
from earnet.signal.learnable import LearnableFilterBank
from earnet.support.tensors import seeded

ESTIMATES = ("response", "conv", "ecr_response", "ecr_conv")
TRAINING = {"patience": 4, "batch_size": 16, "learning_rate": 0.01, "band_rate": 0.05}


class ConvRegressor(nn.Module):
    """The learnable bank, without phase shift within the window, and then a causal convolution."""

    def __init__(self, n_ear: int, n_scalp: int, sfreq: float, centres: Sequence[float]) -> None:
        super().__init__()
        self.bank = LearnableFilterBank([(max(0.2, f - 1), f + 1) for f in centres], sfreq)
        self.mix = nn.Conv1d(len(centres) * n_ear, n_scalp, 3, dilation=max(1, round(sfreq / 128)))
        nn.init.zeros_(self.mix.weight)

    def forward(self, ear: Tensor) -> Tensor:
        """Map `(batch, n_ear, times)` to `(batch, n_scalp, times)`."""
        n_times = ear.shape[-1]
        hertz = torch.fft.rfftfreq(n_times, 1 / self.bank.sfreq, device=ear.device)
        gains = self.bank.gain(hertz).to(ear.dtype)[:, None]
        bands = torch.fft.irfft(torch.fft.rfft(ear)[:, None] * gains, n_times).flatten(1, 2)
        return self.mix(nn.functional.pad(bands, (2 * self.mix.dilation[0], 0)))


class ScalpEstimates(nn.Module):
    """Estimate the scalp's response from whitened ear channels, in each of the `ESTIMATES`' ways.

    `response` is the first stage of a `ResponseEstimator`, and `conv` a `ConvRegressor` with the
    same targets. `ecr_<name>` subtracts a `Corrector`'s estimate of that one's error.
    """

    def __init__(
        self, n_ear: int, n_scalp: int, cca: CCA, top: float, epochs: int, seed: int
    ) -> None:
        super().__init__()
        self.epochs = epochs
        self.response = ResponseEstimator(cca, top)
        fits = min(top, 0.49 * cca.sfreq - 1)
        centres = {round(k * f) for f in cca.frequencies for k in (1, 2) if k * f <= fits}
        with seeded(seed):
            self.conv = ConvRegressor(n_ear, n_scalp, cca.sfreq, sorted(centres) or [fits])
        self.conv_corrector = Corrector()

    def fit(self, ear: Tensor, scalp: Tensor, labels: Tensor, groups: Tensor) -> None:
        """Fit all four estimates.

        Args:
            ear: `(trials, ear channels, times)`.
            scalp: `(trials, scalp channels, times)`.
            labels: each trial's frequency, as an index, `(trials,)`.
            groups: `(trials,)`; trials of one group are held out together.
        """
        response = self.response
        n_lead = max(self.response.taus)
        padded = nn.functional.pad(ear, (n_lead, 0))
        trials = response.prepare(padded, scalp, labels.cpu().numpy(), groups.cpu().numpy())
        response.fit(trials)
        scaled = trials.ear[..., n_lead:]
        held = trials.labels.argsort(stable=True).argsort() % 4 == 3
        settings: Mapping[str, Any] = TRAINING | {"epochs": self.epochs, "weight_decay": 0.05}
        loss = nn.functional.mse_loss
        from earnet.models.networks import learner, trainer  # late, as Lightning loads slowly

        trainer.fit_learner(
            learner.Learner(self.conv, scaled, trials.targets, held, loss=loss, **settings)
        )

        with torch.no_grad():
            estimates = torch.cat([self.conv(scaled[part]) for _, part in trials.parts])
            response.correct(self.conv_corrector, trials, estimates)

    def forward(self, ear: Tensor) -> dict[str, Tensor]:
        """Give each estimate, `(batch, components, times)`, from `(batch, channels, times)`."""
        response = self.response
        n_lead = self.response.embedding.tau
        rows = response.rows(nn.functional.pad(ear, (n_lead, 0)), n_lead)
        linear = response.linear(rows).mT
        conv = self.conv(ear / response.ear_scale)
        corrected = linear - response.corrector(rows).mT, conv - self.conv_corrector(rows).mT
        return dict(zip(ESTIMATES, (linear, conv, *corrected), strict=True))
