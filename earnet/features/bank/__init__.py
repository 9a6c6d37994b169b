"""A large bank of time-series features, one module a family. Lags and scales count samples.

An operation takes a `Series` of `(batch, times)`, and gives named outputs that are each `(batch,)`.

May import: the rest of features, and accelerated.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import tile_for
from earnet.features.bank import (  # noqa: F401
    change_points,
    correlation,
    distribution,
    entropy,
    extremes,
    fluctuation,
    forecasting,
    heart_rate,
    information,
    models,
    nonlinear,
    preprocessing,
    spectrum,
    stationarity,
    surrogates,
    symbols,
    trend,
    visibility,
    walkers,
    wavelets,
)
from earnet.features.bank.series import OPERATIONS, Series
from earnet.support.errors import EarnetError

FEWEST_SAMPLES = 256
BLOCK_VALUES = 2**16
FAMILIES = {
    "CO": "correlation",
    "MF": "model fitting",
    "SY": "stationarity",
    "SB": "symbolic transformations",
    "SP": "power spectrum",
    "FC": "forecasting",
    "IN": "automutual information",
    "EN": "entropy",
    "WL": "wavelets",
    "SC": "fluctuation analysis",
    "PP": "preprocessing",
    "PH": "walker simulation",
    "DN": "distribution",
    "NL": "nonlinear analysis",
    "SD": "surrogate analysis",
    "NW": "visibility graph",
    "MD": "heart rate variability",
    "CP": "step detection",
    "ST": "statistics and trend",
    "EX": "extreme events",
}


class FeatureBank(nn.Module):
    """A bank of 1,844 time-series features, which maps `(..., times)` to `(..., features)`.

    Each window is z-scored, and needs 256 samples. A feature that is undefined on a window is NaN,
    as all are on a flat one. `names` lists the last axis, as `FAMILY.operation.output`.

    Args:
        names: the features to compute; by default all. Only their operations run.

    Examples:
        >>> FeatureBank(FeatureBank().names[:5])(torch.randn(8, 2, 500)).shape
        torch.Size([8, 2, 5])
    """

    def __init__(self, names: Sequence[str] | None = None) -> None:
        super().__init__()
        self.names = list(all_names() if names is None else names)
        self.operations = list(dict.fromkeys(name.rpartition(".")[0] for name in self.names))
        if unknown := [name for name in self.operations if name not in OPERATIONS]:
            raise EarnetError(f"The bank has no operation '{unknown[0]}'. See FeatureBank().names.")

    @torch.no_grad()
    def forward(self, signal: Tensor) -> Tensor:
        """Map windows `(..., times)`, in any unit, to `(..., features)`."""
        if torch.compiler.is_compiling():  # its many small steps depend on the values
            return torch.compiler.disable(self.forward)(signal)
        n_times = signal.shape[-1]
        if n_times < FEWEST_SAMPLES:
            raise EarnetError(
                f"The feature bank needs windows of {FEWEST_SAMPLES} samples, not {n_times}. "
                "Lengthen them."
            )
        rows = signal.reshape(-1, n_times)
        features = rows.new_empty(len(rows), len(self.names), dtype=torch.float32)
        step = max(1, tile_for(rows, BLOCK_VALUES, 32) // n_times)
        for start in range(0, len(rows) if self.names else 0, step):
            features[start : start + step] = self._block(rows[start : start + step].double())
        return features.view(*signal.shape[:-1], len(self.names))

    def _block(self, x: Tensor) -> Tensor:
        """Map `(batch, times)` to `(batch, features)`."""
        usable = x.isfinite().all(1, keepdim=True) & (x != x[:, :1]).any(1, keepdim=True)
        outputs = _run(self.operations, torch.where(usable, x, _noise(x.shape[1], x.device)))
        if unknown := [name for name in self.names if name not in outputs]:
            raise EarnetError(f"The bank has no feature '{unknown[0]}'. See FeatureBank().names.")
        features = torch.stack([outputs[name].float() for name in self.names], dim=1)
        return torch.where(usable & features.isfinite(), features, torch.nan)


@cache
def all_names() -> tuple[str, ...]:
    return tuple(_run(list(OPERATIONS), _noise(FEWEST_SAMPLES, torch.device("cpu"))))


def _run(operations: Sequence[str], x: Tensor) -> dict[str, Tensor]:
    """Give the operations' outputs on `(batch, times)` by their full names, each `(batch,)`."""
    series = Series(x)
    return {
        f"{operation}.{output}": values
        for operation in operations
        for output, values in OPERATIONS[operation](series).items()
    }


def _noise(n_times: int, device: torch.device) -> Tensor:
    """Give white noise `(1, times)`, which is the same at every call."""
    return torch.as_tensor(np.random.default_rng(0).standard_normal((1, n_times)), device=device)
