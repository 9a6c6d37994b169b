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
from earnet.support.stagers import CAUSAL, STARTER, has_yasa

FEWEST_EPOCHS = 10  # five minutes, below which YASA calls itself unreliable
LEAST = 1e-6  # probability, so that neither stager can rule a stage out alone
NIGHT_LIKE = 0.4  # the share of sleep from which YASA has its whole weight


class BlendDecoder(StarterDecoder, kind="sleep_blend"):
    """A weighted mean of both stagers' log probabilities. Where YASA cannot run, the starter.

    Args:
        weight: YASA's share.
    """

    features_are_signal = True
    trained_on = (
        "A blend of two stagers that were trained on the scalp, and not checked on the ear."
    )
    credit = "YASA, where it could run (Vallat and Walker 2021)"

    def __init__(self, spec: dict[str, Any], weight: float, **starter: Any) -> None:
        super().__init__(spec, **starter)
        self.settings["weight"] = weight
        self.temperature = Temperature()

    def starter(self) -> StarterDecoder:
        settings = {key: value for key, value in self.settings.items() if key != "weight"}
        starter = StarterDecoder(**settings)
        starter.offline, starter.live = self.offline, self.live
        return starter

    @property
    def live_name(self) -> str:
        """YASA needs the whole night, so the causal form is the starter's."""
        return STARTER + CAUSAL

    def encode(self, windows: Tensor) -> Tensor:
        """Map microvolts `(epochs, channels, times)` to `(epochs, channels, features + times)`.

        The starter's features come first, and then the samples, which YASA reads as a whole night.
        """
        return torch.cat([self.features(windows), windows], dim=-1)

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `(epochs, channels, features + times)` to probabilities `(epochs, stages)`."""
        probabilities = super().step(features[..., :N_FEATURES], state)
        yasa_logs = self.yasa_logs(features) if self.delay else None
        if yasa_logs is None:
            return probabilities
        blended = self.temperature(self.mixed(probabilities, yasa_logs))
        return blended.where(yasa_logs.isfinite(), probabilities)

    def mixed(self, probabilities: Tensor, yasa_logs: Tensor) -> Tensor:
        """Mix the starter's probabilities with YASA's logs into logits, all `(epochs, stages)`.

        YASA finds sleep in any recording, so it counts less in one that has hardly any.
        """
        asleep = 1 - probabilities[:, self.classes.index("W")].mean()
        weight = self.settings["weight"] * (asleep / NIGHT_LIKE).clamp(max=1)
        return torch.lerp(probabilities.clamp(min=LEAST).log(), yasa_logs, weight)

    def yasa_logs(self, outputs: Tensor) -> Tensor | None:
        """Give YASA's log probabilities `(epochs, stages)`, as the mean of the live channels.

        `outputs` is `(epochs, channels, features + times)`, from `encode`. An epoch for which YASA
        has none gets NaN.
        """
        if not has_yasa():
            warn(f"YASA is not installed, so this is sleep_starter alone. {yasa_model.INSTALL}")
            return None
        logs = np.full((*outputs.shape[:2], len(self.classes)), np.nan)
        for channel, encoded in enumerate(outputs.double().cpu().numpy().swapaxes(0, 1)):
            if (alive := np.isfinite(encoded[:, 0])).sum() < FEWEST_EPOCHS:
                continue
            epochs = encoded[alive, N_FEATURES:]
            # Each epoch was cut to begin at zero, and must go on from where the last one ended.
            joined = epochs + np.r_[0, epochs[:-1, -1].cumsum()][:, None]
            raw = new_raw(1e-6 * joined.reshape(1, -1), ["EEG"], self.sfreq)
            try:
                logs[alive, channel] = np.log(yasa_model.probabilities(raw, "EEG").clip(min=LEAST))
            except Exception as error:  # another project's code, which must not cost the night
                warn(f"YASA could not stage it, so this is sleep_starter alone: {error}")
        return torch.as_tensor(logs, device=outputs.device).nanmean(1)
