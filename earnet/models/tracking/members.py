"""Three ways to match EEG with an envelope. Each is fitted on masks that divide the windows."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from earnet.models.regression.kernel_ridge import KernelRidge
from earnet.models.reservoir.reservoir import Reservoir
from earnet.models.tracking.lags import LagMoments, filtered
from earnet.models.tracking.ridge import LagRidge
from earnet.support.tensors import Fitted, shuffled

EEG_RIDGE, SOUND_RIDGE = 0.03, 0.01  # of CCA, relative to each side's mean power
KERNEL_WIDTH = 20.0
KERNEL_RIDGE = 1.0
LANDMARKS = 300
MOST_ROWS = 20_000
STATE_VALUES = 2**22  # that are made at a time
AFTER = 1  # samples from a sound to the state that has read all of its response


class Match(NamedTuple):
    """What a member makes of some windows."""

    estimate: Tensor  # (windows, times), of the envelope
    # Their correlation tells how well a talker matches: (windows, talkers or 1, parts, times).
    eeg_components: Tensor  # the EEG's components
    sound_components: Tensor  # the sound's components

    @classmethod
    def of_estimate(cls, estimate: Tensor, talkers: Tensor) -> "Match":
        """Match an envelope's estimate `(windows, times)` with `(windows, talkers, times)`."""
        return cls(estimate, estimate[:, None, None], talkers[:, :, None])


class Backward(LagRidge):
    """The envelope from the EEG that follows it (O'Sullivan et al. 2015)."""

    def held_out(self, eeg: Tensor, talkers: Tensor, folds: Sequence[Tensor]) -> list[Match]:
        """Fit it to the first talker, and give each fold's matches from a fit without that fold.

        The EEG is `(windows, channels, times)`, the talkers `(windows, talkers, times)`, and each
        fold a mask `(windows,)`.
        """
        weights = self.fit_moments(LagMoments.by_fold(eeg, talkers[:, :1], folds, self.lags))
        return [
            Match.of_estimate(filtered(eeg[held], weight, self.lags)[:, 0], talkers[held])
            for held, weight in zip(folds, weights, strict=True)
        ]

    def match(self, eeg: Tensor, talkers: Tensor) -> Match:
        """Match `(windows, channels, times)` with envelopes, `(windows, talkers, times)`."""
        return Match.of_estimate(self(eeg)[:, 0], talkers)


class Canonical(Fitted):
    """Canonical correlation analysis, which filters both sides (de Cheveigné et al. 2018).

    The sound's side has the envelope and its rises, to which the cortex responds most. The estimate
    is the envelope's regression on the EEG's components.
    """

    eeg_weight: Tensor  # (lags * channels, components + 1); the last column gives the estimate
    sound_weight: Tensor

    def __init__(self, lags: range, sound_lags: range, components: int) -> None:
        super().__init__()
        self.lags = lags
        self.sound_lags = sound_lags
        self.components = components
        self.declare("eeg_weight", "sound_weight")

    def held_out(self, eeg: Tensor, talkers: Tensor, folds: Sequence[Tensor]) -> list[Match]:
        """Fit it, and give each fold's matches from a fit without that fold.

        The EEG is `(windows, channels, times)`, the talkers `(windows, talkers, times)`, and each
        fold a mask `(windows,)`.
        """
        sound = _with_rises(talkers[:, 0])
        matches = []
        moments = LagMoments.by_fold(eeg, sound, folds, self.lags, self.sound_lags)
        for held, *others in zip(folds, *moments.of_the_others(), strict=True):
            self._solve(*others)
            matches.append(self.match(eeg[held], talkers[held]))
        self._solve(*moments.total())
        return matches

    def match(self, eeg: Tensor, talkers: Tensor) -> Match:
        """Match `(windows, channels, times)` with envelopes, `(windows, talkers, times)`."""
        self.require_fit(self.eeg_weight)
        eeg_components = filtered(eeg, self.eeg_weight, self.lags)
        sound_components = filtered(
            _with_rises(talkers.flatten(0, 1)), self.sound_weight, self.sound_lags
        )
        return Match(
            eeg_components[:, -1],
            eeg_components[:, None, :-1],
            sound_components.unflatten(0, talkers.shape[:2]),
        )

    def _solve(self, xx: Tensor, xy: Tensor, yy: Tensor) -> None:
        """The sound's components are as long as their correlation, which weighs their evidence."""
        left, right = _factor(xx, EEG_RIDGE), _factor(yy, SOUND_RIDGE)
        white = torch.linalg.solve_triangular(left, xy, upper=False)
        both = torch.linalg.solve_triangular(right.T, white, upper=True, left=False)
        u, strengths, v = torch.linalg.svd(both, full_matrices=False)
        u, v = u[:, : self.components], (v.T * strengths)[:, : self.components]
        envelope = white[:, 2 * self.sound_lags.index(0), None]
        columns = torch.cat([u, u @ (u.T @ envelope)], dim=1)
        self.eeg_weight = torch.linalg.solve_triangular(left.T, columns, upper=True)
        self.sound_weight = torch.linalg.solve_triangular(right.T, v, upper=True)


class Echo(nn.Module):
    """A reservoir that reads each window from its end, since the response follows the sound.

    Args:
        kernel: whether its readout is a Gaussian kernel's; otherwise it is a ridge.
        lag: the samples from a sound to the state that is read for it.
    """

    def __init__(
        self,
        n_chans: int,
        units: int,
        kernel: bool,
        ridge: Sequence[float],
        seed: int,
        lag: int = AFTER,
    ) -> None:
        super().__init__()
        self.reservoir = Reservoir(
            n_chans, units, leak=0.6, radius=0.9, input_scale=0.3 / n_chans**0.5, seed=seed
        )
        self.readout = OnKernel(seed, lag) if kernel else Backward(range(lag, lag + 1), ridge)

    def held_out(self, eeg: Tensor, talkers: Tensor, folds: Sequence[Tensor]) -> list[Match]:
        """Fit it, and give each fold's matches from a fit without that fold.

        The EEG is `(windows, channels, times)`, the talkers `(windows, talkers, times)`, and each
        fold a mask `(windows,)`.
        """
        return self.readout.held_out(self._states(eeg), talkers, folds)

    def match(self, eeg: Tensor, talkers: Tensor) -> Match:
        """Match `(windows, channels, times)` with envelopes, `(windows, talkers, times)`."""
        return self.readout.match(self._states(eeg), talkers)

    def _states(self, eeg: Tensor) -> Tensor:
        """Map `(windows, channels, times)` to states, `(windows, units, times)`."""
        count = max(1, STATE_VALUES // (eeg.shape[2] * self.reservoir.recurrent.shape[1]))
        parts = [self.reservoir(windows.flip(2).mT)[0][0, 0] for windows in eeg.split(count)]
        return torch.cat(parts).flip(1).mT


class OnKernel(Fitted):
    """Kernel ridge regression of the envelope on a sample of the states."""

    spread: Tensor
    holds_signal = True  # the samples before a state can be worked out from it

    def __init__(self, seed: int, lag: int) -> None:
        super().__init__()
        self.lag = lag
        self.kernel = KernelRidge(
            KERNEL_WIDTH, KERNEL_RIDGE, solver="nystrom", landmarks=LANDMARKS, seed=seed
        )
        self.declare("spread")

    def held_out(self, states: Tensor, talkers: Tensor, folds: Sequence[Tensor]) -> list[Match]:
        """Fit it on states `(windows, units, times)`, as `Backward.held_out` does on the EEG."""
        self.spread = states.square().sum(1).mean().sqrt().clamp(min=1e-12)
        matches = []
        for held in folds:
            self._fit(states[~held], talkers[~held, 0])
            matches.append(self.match(states[held], talkers[held]))
        self._fit(states, talkers[:, 0])
        return matches

    def match(self, states: Tensor, talkers: Tensor) -> Match:
        """Match states `(windows, units, times)` with envelopes, `(windows, talkers, times)`."""
        estimate = self.kernel(self._rows(states)).reshape(len(states), -1)
        return Match.of_estimate(estimate, talkers)

    def _fit(self, states: Tensor, envelope: Tensor) -> None:
        few = shuffled(envelope.numel(), 0, envelope.device)[:MOST_ROWS]
        self.kernel.fit(self._rows(states)[few], envelope.reshape(-1, 1)[few])

    def _rows(self, states: Tensor) -> Tensor:
        """Give the scaled state that follows each sample, `(windows * times, units)`."""
        return nn.functional.pad(states, (-self.lag, self.lag)).mT.flatten(0, 1) / self.spread


def _with_rises(envelope: Tensor) -> Tensor:
    """Stack an envelope `(windows, times)` and its rises, as `(windows, 2, times)`.

    Each row has a mean of 0 and about the same size.
    """
    rises = envelope.diff(prepend=envelope[:, :1]).clamp(min=0)
    return torch.stack([envelope, 2 * (rises - rises.mean(1, keepdim=True))], dim=1)


def _factor(products: Tensor, ridge: float) -> Tensor:
    shrunk = products.clone()
    shrunk.diagonal().add_(ridge * products.diagonal().mean() + 1e-30)
    return torch.linalg.cholesky(shrunk)
