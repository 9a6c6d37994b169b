"""The sleep starter and YASA together. They go wrong on different recordings."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from earnet.decoders.contract import State
from earnet.decoders.kinds.sleep_starter import StarterDecoder
from earnet.features.sleep_shapes import N_FEATURES
from earnet.io.reading import new_raw
from earnet.models.classical.calibration import Temperature
from earnet.models.sleep import yasa_model
from earnet.support.errors import warn

FEWEST_EPOCHS = 10  # five minutes, below which YASA calls itself unreliable
LEAST = 1e-6  # probability, so that neither stager can rule a stage out alone
NIGHT_LIKE = 0.4  # the share of sleep from which YASA has its whole weight
CAUTION = "A blend of two stagers that were trained on the scalp, and not checked on the ear."


class BlendDecoder(StarterDecoder, kind="sleep_blend"):
    """A weighted mean of both stagers' log probabilities. Where YASA cannot run, the starter.

    Args:
        weight: YASA's share.
    """

    features_are_signal = True
    origin = CAUTION

    def __init__(self, spec: dict[str, Any], weight: float, **starter: Any) -> None:
        super().__init__(spec, **starter)
        self.settings["weight"], self.temperature = weight, Temperature()

    def starter(self) -> StarterDecoder:
        own = StarterDecoder(**{key: own for key, own in self.settings.items() if key != "weight"})
        own.offline, own.live = self.offline, self.live
        return own

    def encode(self, windows: Tensor) -> Tensor:
        """The starter's features, and then the samples, which YASA reads as a whole night."""
        return torch.cat([self.features(windows), windows], dim=-1)

    def step(self, features: Tensor, state: State) -> Tensor:
        ours = super().step(features[..., :N_FEATURES], state)
        theirs = self.yasa_logs(features) if self.delay else None
        if theirs is None:
            return ours
        return self.temperature(self.mixed(ours, theirs)).where(theirs.isfinite(), ours)

    def mixed(self, ours: Tensor, theirs: Tensor) -> Tensor:
        """YASA finds sleep in any recording, so it counts less in one that has hardly any."""
        asleep = 1 - ours[:, self.classes.index("W")].mean()
        weight = self.settings["weight"] * (asleep / NIGHT_LIKE).clamp(max=1)
        return torch.lerp(ours.clamp(min=LEAST).log(), theirs, weight)

    def yasa_logs(self, outputs: Tensor) -> Tensor | None:
        """Its log probabilities, as the mean of the live channels; NaN where it has none."""
        if not yasa_model.is_installed():
            warn(f"YASA is not installed, so this is sleep_starter alone. {yasa_model.INSTALL}")
            return None
        found = np.full((*outputs.shape[:2], len(self.classes)), np.nan)
        for channel, own in enumerate(outputs.double().cpu().numpy().swapaxes(0, 1)):
            if (alive := np.isfinite(own[:, 0])).sum() < FEWEST_EPOCHS:
                continue
            epochs = own[alive, N_FEATURES:]
            # Each epoch was cut to begin at zero, and must go on from where the last one ended.
            joined = epochs + np.r_[0, epochs[:-1, -1].cumsum()][:, None]
            raw = new_raw(1e-6 * joined.reshape(1, -1), ["EEG"], self.sfreq)
            try:
                found[alive, channel] = np.log(yasa_model.probabilities(raw, "EEG").clip(min=LEAST))
            except Exception as error:  # another project's code, which must not cost the night
                warn(f"YASA could not stage it, so this is sleep_starter alone: {error}")
        return torch.as_tensor(found, device=outputs.device).nanmean(1)
