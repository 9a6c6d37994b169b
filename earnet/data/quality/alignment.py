"""Align any decoder to a person: scale each channel to the level that it had in training."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from earnet.data.spec import Spec


@dataclass(frozen=True)
class Alignment:
    """It holds plain values, and travels in a checkpoint as `Spec.alignment`.

    A level is an electrode's median log amplitude, as `Watch` measures it; NaN where unknown.

    Attributes:
        trained: each electrode's level in training.
        person: its level in the recordings that the decoder was adapted to.
        running: whether each recording's own level so far takes the place of `person`.
    """

    trained: list[float]
    person: list[float]
    running: bool = False

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    def gains(self, spec: Spec, levels: Any = None) -> Any:
        """Give each ear channel's factor, `(..., channels)`.

        Electrodes are not scaled one by one, since a reference would then no longer cancel.

        Args:
            levels: each electrode's level so far, `(..., electrodes)`; by default the person's.
        """
        shifts = -((np.array(self.person) if levels is None else levels) - np.array(self.trained))
        is_known = ~np.isnan(shifts)
        electrodes = spec.montage.plus.T.astype(float)
        counts = np.maximum(np.where(is_known, 1.0, 0.0) @ electrodes, 1)
        return np.exp(np.where(is_known, shifts, 0) @ electrodes / counts)
