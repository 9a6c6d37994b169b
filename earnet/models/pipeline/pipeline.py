"""A front, a body and a readout as one module."""

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import update_bn

from earnet.models.networks.filter_bank import FilterBankNet
from earnet.models.networks.recipe import NORMALISERS
from earnet.models.pipeline.bodies import PlainBody
from earnet.models.pipeline.fronts import BandFront, ScalpFront
from earnet.models.pipeline.readouts import LinearReadout, SolvedReadout
from earnet.models.pipeline.reservoir_bodies import NvarBody, ReservoirBody
from earnet.support.precision import in_full_precision
from earnet.support.tensors import shuffled

AT_ONCE = 2**20  # values in a pass
SAMPLE = 512  # windows that scales are taken from


class Pipeline(nn.Module):
    """A front, a body and a readout in a row, from `(batch, channels, times)` to outputs.

    Any modules will do. Call `prepare` before training.

    Args:
        front: maps a signal to a signal, such as its bands.
        body: maps that to features, which are flattened.
        readout: maps the features to `(batch, outputs)`.

    Examples:
        >>> pipeline = Pipeline(BandFront(250, [(8, 13)]), PlainBody(250), LinearReadout(2))
        >>> signal = torch.randn(16, 3, 500)
        >>> _ = pipeline.prepare(signal)
        >>> pipeline(signal).shape
        torch.Size([16, 2])
    """

    amplitude: Tensor  # of a typical training window, by which the input is divided

    def __init__(self, front: nn.Module, body: nn.Module, readout: nn.Module) -> None:
        super().__init__()
        self.front = front
        self.body = body
        self.readout = readout
        self.register_buffer("amplitude", torch.ones((), device="cpu"))

    @torch.no_grad()
    @in_full_precision
    def prepare(self, signal: Tensor, scalp: Tensor | None = None) -> "Pipeline":
        """Fit what needs no labels: the scales, and any estimate of the scalp.

        Args:
            signal: training windows, `(batch, channels, times)` in microvolts.
            scalp: the same windows of the scalp channels, for a front that estimates them.
        """
        amplitudes = signal.std(-1)
        self.amplitude = amplitudes[amplitudes > 0].quantile(0.5).to(self.amplitude.dtype)
        if isinstance(self.front, ScalpFront):
            self.front.fit(signal, signal[:, :0] if scalp is None else scalp)
        if isinstance(self.front, BandFront) and isinstance(self.body, PlainBody):
            self.body.fit_bands(self.front, _sample(signal) / self.amplitude)
        if not isinstance(self.readout, nn.Identity):  # it will take its scales from these features
            batches = (
                self.front(batch / self.amplitude) for batch in _even_batches(_sample(signal))
            )
            update_bn(batches, self.body)
        return self.prepare_readout(signal)

    def prepare_readout(self, signal: Tensor) -> "Pipeline":
        """Give a linear readout its size and scales, from `(windows, channels, times)`."""
        if isinstance(self.readout, LinearReadout):
            self.readout.start(self.all_features(_sample(signal)))
        return self

    def features(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` in microvolts to the body's `(batch, features)`."""
        signal = signal / self.amplitude
        if isinstance(self.front, BandFront) and isinstance(self.body, PlainBody):
            return self.body.of_bands(self.front, signal)
        return _rows(self.body(self.front(signal)), len(signal)).to(signal.dtype)

    @torch.no_grad()
    def all_features(self, signal: Tensor, n_settings: int = 1) -> Tensor:
        """Compute `features` in bounded memory, and as at test time.

        A body may run several settings at once, so `(windows, channels, times)` gives
        `(n_settings * windows, features)`.
        """
        was_training = self.training
        self.eval()
        parts = signal.split(max(1, AT_ONCE // signal[0].numel() // n_settings))
        features = torch.cat(
            [self.features(batch).unflatten(0, (n_settings, -1)) for batch in parts], 1
        )
        self.train(was_training)
        return features.flatten(0, 1)

    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` in microvolts to `(batch, outputs)`."""
        return self.readout(self.features(signal))

    def train(self, mode: bool = True) -> "Pipeline":
        """A body with nothing to learn is frozen, and must keep its running statistics too."""
        super().train(mode).body.train(mode and self.learns_features())
        for layer in (part for part in self.body.modules() if isinstance(part, NORMALISERS)):
            if layer.affine and not layer.weight.requires_grad:  # of a body that is partly frozen
                layer.eval()
        return self

    @property
    def holds_signal(self) -> bool:
        """A solved readout keeps training features, which are signal unless they are its power."""
        is_plain_on_bands = isinstance(self.front, BandFront) and isinstance(self.body, PlainBody)
        is_power = is_plain_on_bands or isinstance(
            self.body, ReservoirBody | NvarBody | FilterBankNet
        )
        return isinstance(self.readout, SolvedReadout) and not is_power

    def learns_features(self) -> bool:
        return any(p.requires_grad for part in (self.front, self.body) for p in part.parameters())


def _rows(features: Tensor, n_windows: int) -> Tensor:
    """Flatten a body's output to `(batch, features)`, even if it squeezed an axis of length 1."""
    return features.flatten(1) if features.ndim > 1 else features.reshape(n_windows, -1)


def _sample(signal: Tensor) -> Tensor:
    """Take up to `SAMPLE` random windows of `(windows, channels, times)`."""
    return signal[shuffled(len(signal), 0, signal.device)[:SAMPLE]]


def _even_batches(signal: Tensor) -> tuple[Tensor, ...]:
    """Split `(windows, channels, times)` into even batches of up to 64 windows."""
    return signal.tensor_split(-(-len(signal) // 64))
