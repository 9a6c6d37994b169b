"""The detectors for one window length, proof against interference and able to adapt."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from earnet.models.classical.blend import PRIOR
from earnet.models.classical.folds import tuning_folds
from earnet.models.ssvep.adaptive import AdaptiveLikelihood
from earnet.models.ssvep.detectors import MEMBERS, Detectors, Signals, has_stimulus
from earnet.models.ssvep.interference import LineGuard
from earnet.models.ssvep.presence import Presence

OTHERS = list(MEMBERS)[1:]  # than the likelihood detector


class Readings(NamedTuple):
    """All that a decision needs of some windows, whatever the person's past."""

    spectra: Tensor  # for the likelihood detector
    scores: Tensor  # (batch, other members, classes)
    states: Tensor  # (batch,), for `Presence`


class GuardedDetectors(Detectors):
    def __init__(
        self, n_times: int, frequencies: Sequence[float], sfreq: float, harmonics: int, top: float
    ) -> None:
        likelihood = AdaptiveLikelihood(frequencies, sfreq, harmonics, top)
        super().__init__(n_times, frequencies, sfreq, harmonics, top, likelihood)
        self.guard = LineGuard(self.likelihood.hertz, self.likelihood.usable, sfreq, top)
        self.presence = Presence(n_times, sfreq, top)

    @property
    def likelihood(self) -> AdaptiveLikelihood:
        return self.trained["likelihood"]

    def calibrate(
        self, signals: Signals, labels: Tensor, groups: Tensor, people: Tensor | None
    ) -> None:
        """Fit all parts on `signals`, with labels, groups and people `(trials,)`.

        With `people`, it is fitted for a new person, and tuned as it follows each of them.
        """
        wide = signals["wide"][..., : self.n_times]
        shown = labels >= 0
        self.guard.fit(wide, for_others=people is not None)
        folds = tuning_folds(labels, groups, suffices=has_stimulus)
        if people is None:
            ratios = self.held_out(signals, "likelihood", labels, folds)
        else:
            ratios = self._followed(self.likelihood.measure(wide), labels, folds, people)
        self.presence.fit(wide, ratios, labels, groups)
        trials = {name: signal[shown] for name, signal in signals.items()}
        folds = tuning_folds(labels[shown], groups[shown], suffices=has_stimulus)
        others = [self.held_out(trials, name, labels[shown], folds) for name in OTHERS]
        # For a new person the evidence is people, not their many trials.
        prior = PRIOR if people is None else PRIOR * len(labels) / len(people.unique())
        self.fit_blends([ratios[shown], *others], labels[shown], prior)

    def read(self, signals: Signals, methods: Sequence[str]) -> Readings:
        """Remove interference from `signals`, and take the `Readings` of each window.

        Members that none of `methods` needs score zero.
        """
        lines = self.guard(signals["wide"][..., : self.n_times])
        clean = {k: self.guard.removed(x[..., : self.n_times], lines) for k, x in signals.items()}
        spectra = self.likelihood.measure(clean["wide"]) * ~lines[..., None, None, None]
        unused = spectra.real.new_zeros(lines.shape[:2])
        scores = [
            self.scores(clean, name).double() if {"auto", name} & {*methods} else unused
            for name in OTHERS
        ]
        return Readings(spectra, torch.stack(scores, 1), self.presence.state(clean["wide"]))

    def weigh(
        self, readings: Readings, ratios: Tensor, methods: Sequence[str]
    ) -> dict[str, Tensor]:
        """Give what `forward` does, from readings and log-likelihood ratios `(batch, classes)`."""
        scores = dict(zip(MEMBERS, [ratios, *readings.scores.unbind(1)], strict=True))
        probabilities = {method: self.blends(scores, method) for method in methods}
        return probabilities | {"present": self.presence(ratios, readings.states)}

    def forward(self, signals: Signals, methods: Sequence[str]) -> dict[str, Tensor]:
        """Give the class probabilities, `(batch, classes)`, of `auto` or of members.

        Under `present` is the probability of any stimulus, `(batch, 1)`.
        """
        readings = self.read(signals, methods)
        return self.weigh(readings, self.likelihood(readings.spectra), methods)

    def _followed(
        self, spectra: Tensor, labels: Tensor, folds: list[Tensor], people: Tensor
    ) -> Tensor:
        """Follow each held-out person as a new one, and give the ratios, `(trials, classes)`."""
        ratios = spectra.real.new_zeros(spectra.shape[:2])
        for held in folds:
            self.likelihood.fit_prior(spectra[~held], labels[~held], people[~held])
            for person in people[held].unique():
                rows = held & (people == person)
                ratios[rows] = self.likelihood.forked().follow(spectra[rows])
        self.likelihood.fit_prior(spectra, labels, people)
        return ratios
