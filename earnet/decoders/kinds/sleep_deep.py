"""RobustSleepNet's published weights with the starter, and the stagers that are tuned from them."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import load
from earnet.decoders.kinds.sleep_starter import StarterDecoder
from earnet.features.sleep_shapes import N_FEATURES
from earnet.models.classical.calibration import Temperature
from earnet.models.sleep import runs
from earnet.models.sleep.published import published_weights
from earnet.models.sleep.robust_sleep_net import CONTEXT, N_BINS, N_FRAMES, RobustSleepNet
from earnet.support.stagers import DEEP
from earnet.support.tensors import seeded

STARTER_WEIGHT = 1 / 3
NETWORK = "network."  # begins the names of its weights


class DeepDecoder(StarterDecoder, kind="sleep_deep"):
    """A weighted sum of the log probabilities of RobustSleepNet and of the starter.

    The network standardises each run of epochs, and so may find sleep in hours of wake. The starter
    knows what wake looks like. Its hidden Markov model is left out, since that erases short
    awakenings.

    Args:
        weight: the starter's share.
    """

    features_are_signal = True
    trained_on = "Trained on 661 scalp nights and waking EEG, and not checked on the ear."
    tuned_from = "Tuned from sleep_deep, which was trained on 661 scalp nights."
    credit = "RobustSleepNet, with its makers' weights (Guillot and Thorey 2021)"

    def __init__(
        self, spec: dict[str, Any], weight: float = STARTER_WEIGHT, **starter: Any
    ) -> None:
        super().__init__(spec, **starter)
        self.settings["weight"] = weight
        with seeded(0), torch.device("cpu"):  # the caller's random state stays as it was
            self.network = RobustSleepNet().eval()
        self.offline_temperature = Temperature()
        self.live_temperature = Temperature()

    def load_state_dict(self, state_dict: Mapping[str, Any], *more: Any, **options: Any) -> Any:
        """Load it. The checkpoints that ship lack the network, which is in the makers' file."""
        if not any(name.startswith(NETWORK) for name in state_dict):
            published = {NETWORK + name: weight for name, weight in published_weights().items()}
            state_dict = {**state_dict, **published}
        return super().load_state_dict(state_dict, *more, **options)

    def encode(self, windows: Tensor) -> Tensor:
        """Map microvolts `(epochs, channels, times)` to `(epochs, channels, features)`.

        The starter's features come first, and then the spectrogram.
        """
        spectrograms = runs.spectrograms_of(windows, self.sfreq).flatten(2)
        return torch.cat([self.features(windows), spectrograms], dim=-1)

    def fit(self, batches: Iterable[Batch]) -> None:
        from earnet.models.sleep.tuning import tune  # late, since Lightning is slow to import

        batch = self.with_stages(Batch.joined(batches))
        shapes, spectrograms = _parted(batch.signal)
        self.load_state_dict(load(DEEP).state_dict())
        self.tune_stagers(batch._replace(signal=shapes))
        seed = self.settings["seed"]
        tune(self.network, spectrograms, batch.label, batch.sequence, batch.group, seed)

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `(epochs, channels, features)` to probabilities `(epochs, stages)`."""
        temperature = self.offline_temperature if self.delay else self.live_temperature
        return temperature(self.logits(features, state))

    def logits(self, features: Tensor, state: State) -> Tensor:
        """Map `(epochs, channels, features)` to uncalibrated logits `(epochs, stages)`.

        The network counts less while it has fewer epochs than a run, since it then errs more.
        """
        shapes, spectrograms = _parted(features)
        if self.delay:
            starter_logits = self.offline.logits_with_awakenings(shapes)
            network_logs = runs.offline_logs(self.network, spectrograms)
            seen = features.new_full((1,), len(features))
        else:
            starter_logits = self.live.logits(shapes, state)
            network_logs = runs.live_logs(self.network, spectrograms, state)
            seen = features.new_ones(len(features)).cumsum(0) + state.get("epochs", 0)
            state["epochs"] = seen[-1:].clamp(max=CONTEXT)
        trust = (seen[:, None] / CONTEXT).clamp(max=1)
        weight = self.settings["weight"]
        return weight * starter_logits + (1 - weight) * trust * network_logs


def _parted(features: Tensor) -> tuple[Tensor, Tensor]:
    """Split `(epochs, channels, features)` into the starter's features and the spectrograms."""
    return features[..., :N_FEATURES], features[..., N_FEATURES:].unflatten(-1, (N_FRAMES, N_BINS))
