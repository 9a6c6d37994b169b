"""RobustSleepNet (Guillot and Thorey 2021), a sleep stager for any number of channels."""

import torch
from torch import Tensor, nn

BAND, EPOCH_SAMPLES = (0.2, 30.0), 1800  # Hz; 30 s at 60 Hz
FRAME, HOP = 128, 60  # samples
N_FRAMES, N_BINS = (EPOCH_SAMPLES - FRAME) // HOP + 1, FRAME // 2 + 1
CONTEXT = 21  # epochs that the network sees at once
N_HEADS, N_STAGES = 4, 5
POWER_FLOOR, LEAST_VARIANCE = 1e-20, 1e-6


def log_spectrogram(epochs: Tensor) -> Tensor:
    """Map `(..., 1800)` at 60 Hz to the log10 of each frame's power, `(..., 28, 65)`."""
    taper = torch.hann_window(FRAME, periodic=False, dtype=epochs.dtype, device=epochs.device)
    spectra = torch.fft.rfft(epochs.unfold(-1, FRAME, HOP) * (taper / taper.sum()))
    return (spectra.real.square() + spectra.imag.square()).clamp(min=POWER_FLOOR).log10()


class AttentionPool(nn.Module):
    """A weighted mean along one axis, whose weights are the softmax of a small network's scores."""

    def __init__(self, n_features: int, n_hidden: int) -> None:
        super().__init__()
        self.context_matrix = nn.Linear(n_features, n_hidden)
        self.context_vector = nn.Linear(n_hidden, 1, bias=False)

    def forward(self, x: Tensor, dim: int, is_dead: Tensor | None = None) -> Tensor:
        """Pool `(..., features)` over `dim`, but for the inputs that a mask `(..., 1)` names."""
        if x.shape[dim] == 1:
            return x.squeeze(dim)
        scores = self.context_vector(self.context_matrix(x).tanh())
        scores = scores if is_dead is None else scores.masked_fill(is_dead, -1e4)
        return (scores.softmax(dim) * x).sum(dim)


class ResidualGRU(nn.Module):
    """The mean of a bidirectional GRU's output and a linear map of its input."""

    def __init__(self, n_features: int, n_units: int) -> None:
        super().__init__()
        self.residual_connection = nn.Linear(n_features, 2 * n_units)
        self.gru = nn.GRU(n_features, n_units, batch_first=True, bidirectional=True)

    def forward(self, x: Tensor) -> Tensor:
        """Map `(batch, epochs, features)` to `(batch, epochs, 2 * units)`."""
        return (self.gru(x)[0] + self.residual_connection(x)) / 2


class RobustSleepNet(nn.Module):
    """Map runs of epochs, as `log_spectrogram` gives them, to the logits of W, N1, N2, N3 and REM.

    Each channel and frequency is standardised over its run, so gain and filters do not matter.
    It lacks the dropout of its first training, with which tuning on a few nights made it worse.
    """

    def __init__(self) -> None:
        super().__init__()
        self.filter_reduction = nn.Linear(N_BINS, 32)
        self.channel_attention = nn.ModuleList(AttentionPool(32, 30) for _ in range(N_HEADS))
        self.gru = nn.GRU(32 * N_HEADS, 64, batch_first=True, bidirectional=True)
        self.reduction = nn.Linear(128, 50)
        self.attention = AttentionPool(50, 25)
        self.sequence = nn.ModuleList([ResidualGRU(50, 50), ResidualGRU(100, 50)])
        self.classifier = nn.Linear(100, N_STAGES)

    def forward(self, runs: Tensor) -> Tensor:
        """Map `(batch, epochs, channels, frames, bins)` to logits `(batch, stages, epochs)`.

        A channel that is dead in an epoch holds NaN there.
        """
        is_dead = runs[..., :1, :1].isnan()
        x = self.filter_reduction(_standardised(runs, is_dead))
        x = torch.cat([head(x, 2, is_dead) for head in self.channel_attention], dim=-1)
        x = self.gru(x.flatten(0, 1))[0]
        x = self.attention(self.reduction(x), 1).unflatten(0, runs.shape[:2])
        for layer in self.sequence:
            x = layer(x)
        return self.classifier(x).mT


def _standardised(runs: Tensor, is_dead: Tensor) -> Tensor:
    """Standardise `(batch, epochs, channels, frames, bins)` over the live epochs and frames.

    `is_dead` is `(batch, epochs, channels, 1, 1)`, and what it names becomes 0.
    """
    count = (N_FRAMES * (~is_dead).sum(1, True)).clamp(min=2)
    centred = (runs - runs.masked_fill(is_dead, 0).sum((1, 3), True) / count).masked_fill(
        is_dead, 0
    )
    variance = centred.square().sum((1, 3), True) / (count - 1)
    return centred * variance.clamp(min=LEAST_VARIANCE).rsqrt()
