"""Classes from the waveform that follows a marker."""

from collections.abc import Hashable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.contract import CannotLearnError, State
from earnet.decoders.decoder import Decoder
from earnet.features.taming import Tamed
from earnet.models.classical.personal import PersonalReadout
from earnet.models.evoked.classifier import METHODS, WaveformClassifier
from earnet.models.evoked.lag import Average
from earnet.signal.bank import Bandpass
from earnet.support.errors import EarnetError, one_of, warn, whole_number
from earnet.support.tensors import Fitted

BINS_A_CYCLE, MOST_BINS = 2.5, 64  # of the band's upper edge; of a window
FINER = 4  # bins of the average that finds lags, to each of those
FEWEST_TRIALS = 10  # to adapt to
ROUNDING = 2  # samples that a window may lack


class Template(Fitted):
    wave: Tensor  # the training trials' `Average`

    def __init__(self) -> None:
        super().__init__()
        self.declare("wave")


class EvokedDecoder(Decoder, kind="evoked"):
    """It filters causally, averages the samples in bins, and classifies those.

    Args:
        priors: `training` gives probabilities for classes as common as they were in training, and
            `equal` for classes that are equally common.
        random_centres: `fit` sets it. An older checkpoint's kernel has trials as its centres.
    """

    gives_probabilities = True
    features_are_signal = True
    needs_context = False

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        priors: str,
        filters: int,
        units: int,
        seed: int,
        random_centres: bool = False,
    ) -> None:
        super().__init__(
            spec, method=method, priors=priors, filters=filters, units=units, seed=seed
        )
        self.settings["random_centres"] = random_centres
        one_of("model.method", method, METHODS)
        one_of("model.priors", priors, ["training", "equal"])
        sizes = whole_number("model.filters", filters, 1), whole_number("model.units", units, 1)
        self.n_times = round(self.spec.duration * self.sfreq)
        n_bins = round(BINS_A_CYCLE * self.spec.band[1] * self.spec.duration)
        self.n_bins = max(2, min(n_bins, MOST_BINS, self.n_times))
        # A steeper filter would ring, and smear the response over more bins.
        self.filter = Bandpass(self.spec.band, self.sfreq, order=2)
        self.tamed = Tamed()
        self.template = Template()
        self.classifier = WaveformClassifier(len(self.channels), len(self.classes), *sizes, seed)
        self.personal = PersonalReadout(fewest_people=1)  # the blend cannot learn more

    @property
    def holds_signal(self) -> bool:
        return not self.settings["random_centres"]

    def feature_key(self) -> Hashable:
        return self.sfreq, *self.spec.band, self.spec.n_lead, self.n_times

    def encode(self, windows: Tensor) -> Tensor:
        """Map microvolts `(batch, channels, lead + times)` to `(batch, channels, fine bins)`.

        Each value is the filtered signal's mean in one fine bin.
        """
        signal = self.filter(windows)[..., self.spec.n_lead :][..., : self.n_times]
        if signal.shape[-1] < self.n_times - ROUNDING:
            start = (self.spec.window or [0])[0] + self.spec.marker_delay
            raise EarnetError(
                f"This decoder needs the signal from {start:g} to {start + self.spec.duration:g} s "
                "after each marker. Give longer epochs, or the whole recording."
            )
        signal = nn.functional.pad(signal, (0, self.n_times - signal.shape[-1]), "replicate")
        return nn.functional.adaptive_avg_pool1d(signal, FINER * self.n_bins)

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map microvolts `(batch, channels, fine bins)` to probabilities `(batch, classes)`."""
        trials = self.tamed(self._binned(features))
        is_equal = self.settings["priors"] == "equal"
        if self.personal.has_person:
            odds = 0 if is_equal else self.classifier.shares.clamp(min=1e-30).log()
            return (self.personal(trials.flatten(1)) + odds).softmax(1)
        return self.classifier(trials, self.settings["method"], is_equal)

    def fit(self, batches: Iterable[Batch]) -> None:
        features, labels, _, groups, rows = Batch.joined(batches).labelled()
        trials = self._binned(features)
        trials = self.tamed.fit(trials)(trials)
        self.classifier.fit(trials, labels, groups)
        self.personal.fit(trials.flatten(1), labels, rows)
        self.settings["random_centres"] = True
        self.template.wave = Average.of(features, self._fine_rate).wave

    def solves_at_once(self, n_samples: int) -> int:
        return 4

    def absorb(self, trials: list[Tensor]) -> None:
        """Take the channels' levels and the markers' delay from trials of any class.

        Each trial is `(channels, fine bins)`, as `encode` gave it.
        """
        features = torch.stack(trials).to(self.device)
        if len(features) < FEWEST_TRIALS:
            raise EarnetError(
                f"Adapting needs {FEWEST_TRIALS} usable trials. Give a longer recording."
            )
        known = self.tamed.level
        measured = Tamed().fit(self._binned(features)).level
        self.tamed.level = measured.where(measured.isfinite() & known.isfinite(), known)
        lag = Average.of(features, self._fine_rate).lag_behind(self.template.wave, self._fine_rate)
        if lag is None:
            warn(
                f"The average of {len(features)} trials shows no response like that of training, "
                "so the marker delay stays as it was. Give more trials, with their markers."
            )
            return
        self.change_spec(marker_delay=round(self.spec.marker_delay + lag, 4))

    def learn(self, trials: list[Tensor], labels: Tensor, forget: float) -> None:
        """Learn from trials, each `(channels, fine bins)`, and their labels `(trials,)`."""
        if not self.personal.is_fitted:
            raise CannotLearnError(
                "This decoder is of an earlier release, and cannot be updated. Train it again."
            )
        if (labels[labels >= 0].bincount() == 1).any():  # its mean would be the trial itself
            raise EarnetError("A class has only one usable trial. Give a longer recording.")
        if (labels >= 0).any():  # a response has no centre to move
            tamed = self.tamed(self._binned(torch.stack(trials)))
            self.personal.learn(tamed.flatten(1), labels, forget)

    @property
    def _fine_rate(self) -> float:
        return FINER * self.n_bins / self.spec.duration

    def _binned(self, features: Tensor) -> Tensor:
        """Average `(batch, channels, fine bins)` down to `(batch, channels, n_bins)`."""
        return features.double().unflatten(-1, (self.n_bins, FINER)).mean(-1)
