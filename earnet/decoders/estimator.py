"""A scikit-learn estimator of windows as a decoder, so that it runs on the same folds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from torch import Tensor

from earnet.data.windows import Batch
from earnet.decoders.decoder import Decoder
from earnet.signal.bank import Bandpass
from earnet.support.errors import EarnetError


class EstimatorDecoder(Decoder):
    """The estimator sees float64 `(windows, channels, times)` in microvolts.

    They are filtered causally to `spec.band`, lack their lead, and are cut to `spec.duration`.
    Its targets are class indices, or numbers.
    """

    def __init__(self, spec: dict[str, Any], estimator: Any, seed: int) -> None:
        super().__init__(spec)
        self.estimator = clone(estimator, safe=False)
        self.filter = Bandpass(self.spec.band, self.sfreq)
        self.n_times = round(self.spec.duration * self.sfreq)
        settings = self.estimator.get_params() if hasattr(estimator, "get_params") else {}
        if unseeded := [k for k, v in settings.items() if k.endswith("random_state") and v is None]:
            self.estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))

    def fit(self, batches: Iterable[Batch]) -> None:
        parts = [(self._samples(batch.signal), batch.label.cpu().numpy()) for batch in batches]
        x, y = map(np.concatenate, zip(*parts, strict=True))
        self.seen = np.unique(y)
        self.estimator.fit(x, y)
        self.gives_probabilities = bool(self.classes) and hasattr(self.estimator, "predict_proba")

    def forward(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to scores `(batch, classes or 1)`."""
        x = self._samples(windows)
        scores = self._class_scores(x) if self.classes else self.estimator.predict(x)
        return torch.tensor(
            np.reshape(scores, (len(x), -1)), dtype=torch.float64, device=windows.device
        )

    def why_no_checkpoint(self) -> str:
        return (
            "Only a pickle could store a scikit-learn estimator, and a checkpoint holds none. Take "
            "the fitted one from earnet.run(...).decoders, or write the method as a Decoder."
        )

    def why_no_export(self) -> str:
        return "scikit-learn cannot be traced. Train model=pipeline, or write it as a Decoder."

    def _class_scores(self, x: np.ndarray) -> np.ndarray:
        """Map microvolts `(windows, channels, times)` to scores `(windows, classes)`.

        A class that training lacked scores below the others.
        """
        if self.gives_probabilities:
            known = self.estimator.predict_proba(x)
            floor = 0
        elif hasattr(self.estimator, "decision_function"):
            known = self.estimator.decision_function(x)
            known = np.c_[-known, known] if known.ndim == 1 else known
            floor = known.min(1, keepdims=True) - 1
        else:
            known = np.asarray(self.estimator.predict(x))[:, None] == self.seen
            floor = 0
        scores = np.zeros((len(x), len(self.classes))) + floor
        scores[:, self.seen] = known
        return scores

    def _samples(self, windows: Tensor) -> np.ndarray:
        """Filter and cut `(batch, channels, lead + times)` to `(batch, channels, times)`."""
        x = self.filter(windows.double())[..., self.spec.n_lead :][..., : self.n_times]
        if x.shape[-1] < self.n_times:
            raise EarnetError(f"This decoder needs windows of {self.spec.duration:g} s or more.")
        return np.ascontiguousarray(x.cpu().numpy())
