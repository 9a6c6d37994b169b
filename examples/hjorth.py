"""A study from outside the package: Hjorth's parameters, beside a scikit-learn baseline.

In this folder, on simulated data unless you add data.path:

    earnet train --config-dir conf +experiment=hjorth hydra.run.dir=run
    earnet predict checkpoint=run/checkpoints/1.ckpt plugin=hjorth input=new.edf
"""

from typing import Any

import numpy as np
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

import earnet
from earnet.models import Ridge
from earnet.signal import FilterBank


class HjorthDecoder(earnet.Decoder, kind="hjorth"):
    """Ridge regression on each channel's log activity, mobility and complexity."""

    def __init__(self, spec: dict[str, Any], ridge: float = 1.0) -> None:
        super().__init__(spec, ridge=ridge)  # a checkpoint keeps these, and passes them back
        self.bank = FilterBank([self.spec.band], self.sfreq)
        self.readout = Ridge(ridge)

    def parameters_of(self, windows: torch.Tensor) -> torch.Tensor:
        """Map microvolts `(windows, channels, lead + times)` to `(windows, 3 * channels)`."""
        x = self.bank(windows - windows[..., :1])[:, 0, :, self.spec.n_lead :]
        a, b, c = (x.diff(order).var(-1).clamp(min=1e-12).log() for order in range(3))
        return torch.cat([a, b - a, c - 2 * b + a], dim=1)

    def gather(self, batch: Any) -> tuple[torch.Tensor, torch.Tensor]:
        """Return a batch's parameters `(windows, 3 * channels)` and labels `(windows,)`."""
        return self.parameters_of(batch.signal), batch.label

    def solve(self, gathered: list[tuple[torch.Tensor, torch.Tensor]]) -> None:
        """Fit the readout to each batch's `(windows, 3 * channels)` and `(windows,)`."""
        x, labels = map(torch.cat, zip(*gathered, strict=True))
        self.readout.fit(x, torch.nn.functional.one_hot(labels, len(self.classes)).to(x))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        """Map microvolts `(windows, channels, lead + times)` to scores `(windows, classes)`."""
        return self.readout(self.parameters_of(windows))


def log_power() -> Pipeline:
    """Any estimator of `(windows, channels, times)` in microvolts will do."""
    power = FunctionTransformer(lambda x: np.log(x.var(-1) + 1e-12))
    return make_pipeline(power, LinearDiscriminantAnalysis())


class Hjorth(earnet.Experiment):
    title = "Mental states from Hjorth's parameters"
    method, baseline = "hjorth", "power"

    def methods(self, protocol: str) -> list[earnet.Method]:
        hjorth = earnet.Method("hjorth", HjorthDecoder, "ridge regression on Hjorth's parameters")
        return [hjorth, earnet.Method("power", log_power, "LDA on log power"), hjorth.on_scalp()]
