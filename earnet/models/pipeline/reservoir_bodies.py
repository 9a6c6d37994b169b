"""Bodies in which a reservoir reads each window from rest."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from earnet.models.pipeline.bodies import PlainBody
from earnet.models.pipeline.fronts import BandFront
from earnet.models.reservoir.deep import DeepReservoir
from earnet.models.reservoir.nvar import NVAR
from earnet.models.reservoir.reservoir import Reservoir, Values
from earnet.support.errors import call, candidates, positive, switch, whole_number
from earnet.support.precision import in_full_precision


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

    kind: ClassVar[Any] = Reservoir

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
        self.n_frame = _frame_samples(frame, sfreq)
        settings = {"leak": leak, "radius": radius, "input_scale": input_scale}
        cells = product(
            *(candidates(f"model.body.{key}", values) for key, values in settings.items())
        )
        columns: dict[str, Any] = dict(zip(settings, zip(*cells, strict=True), strict=True))
        n_inputs = n_chans * max(1, n_bands)
        self.gain = (3 / n_inputs) ** 0.5  # so that `input_scale` is about the SD of a unit's drive
        self.reservoir = self.kind(n_inputs, units, **columns, connectivity=connectivity, seed=seed)
        self.grid = torch.stack([getattr(self.layers[0], key).data for key in settings], dim=1)
        self.learns = bool(n_bands) if learnable is None else switch("learnable", learnable)
        self.keep(slice(1))

    def keep(self, cells: slice) -> None:
        """Run these rows of `grid`. Features then come for each in turn, along the batch."""
        for layer in self.layers:
            values = self.grid[cells].to(layer.recurrent)
            for key, column in zip(("leak", "radius", "input_scale"), values.T, strict=True):
                setattr(layer, key, nn.Parameter(column.clone(), self.learns))

    @property
    def layers(self) -> list[Reservoir]:
        return [part for part in self.reservoir.modules() if isinstance(part, Reservoir)]

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to `(settings * batch, 2 * units)`."""
        states = self.reservoir(self.gain * signal[..., :: self.stride].mT)[0][0].flatten(0, 1)
        return torch.cat([states.mean(1), (states.var(1) + 1e-6).log()], dim=1)

    @in_full_precision
    def of_bands(self, front: BandFront, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)`, by its bands, to `(settings * batch, features)`."""
        powers, direct = self.framed(front, signal, self.n_frame)
        states = self.reservoir(self.gain * powers)[0][0].mean(2)
        return torch.cat([direct.repeat(len(states), 1), states.flatten(0, 1)], dim=1)


class DeepReservoirBody(ReservoirBody):
    """A `ReservoirBody` whose `units` list the sizes of a `DeepReservoir`'s layers."""

    kind = DeepReservoir

    def __init__(
        self,
        n_chans: int,
        sfreq: float,
        n_bands: int = 0,
        limits: Sequence[float] | None = None,
        units: Sequence[int] = (30, 20),
        frame: float = 1.0,
        connectivity: float = 0.1,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        body = partial(super().__init__, n_chans, sfreq, n_bands, limits, seed=seed)
        call(body, units=units, frame=frame, connectivity=connectivity, **settings)


class NvarBody(PlainBody):
    """A pipeline's body that gives a window's mean `NVAR` features: its lagged products.

    It reads what a `ReservoirBody` would, and after a `BandFront` gives the same further features.

    Args:
        delay: as in `NVAR`, in frames after bands and otherwise in samples.
        order: as in `NVAR`.
        inputs: more than so many are first mixed down to that many, at random.
    """

    mixing: Tensor  # (all inputs, inputs)

    def __init__(
        self,
        n_chans: int,
        sfreq: float,
        n_bands: int = 0,
        limits: Sequence[float] | None = None,
        delay: int = 2,
        order: int = 2,
        inputs: int = 8,
        frame: float = 1.0,
        seed: int = 0,
    ) -> None:
        super().__init__(sfreq, limits)
        self.n_frame = _frame_samples(frame, sfreq)
        n_inputs = n_chans * max(1, n_bands)
        count = min(n_inputs, whole_number("model.body.inputs", inputs, 1))
        normal = np.random.default_rng(seed % 2**64).standard_normal((n_inputs, count))
        mixing = np.eye(count) if count == n_inputs else normal / n_inputs**0.5
        self.register_buffer("mixing", torch.from_numpy(mixing).float())
        self.nvar = NVAR(count, delay, order)

    @in_full_precision
    def forward(self, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)` to `(batch, features)`."""
        return self._mean_features(signal[..., :: self.stride].mT)

    @in_full_precision
    def of_bands(self, front: BandFront, signal: Tensor) -> Tensor:
        """Map `(batch, channels, times)`, by its bands, to `(batch, features)`."""
        powers, direct = self.framed(front, signal, self.n_frame)
        return torch.cat([direct, self._mean_features(powers) / 2], dim=1)

    def _mean_features(self, series: Tensor) -> Tensor:
        """Map `(batch, steps, inputs)` to `(batch, features)`. Products have long tails."""
        means = self.nvar(series @ self.mixing.to(series.dtype))[0].mean(1)
        signs = 1 - 2 * (means < 0).to(means.dtype)
        return signs * (signs * means + (means.square() + 1).sqrt()).log()  # asinh, which exports


def _frame_samples(seconds: float, sfreq: float) -> int:
    return max(2, round(sfreq * positive("model.body.frame", seconds)))
