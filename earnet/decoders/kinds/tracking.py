"""Which talker is attended, from how the EEG follows each one's envelope."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.listening import Listener
from earnet.features.taming import Tamed
from earnet.models.classical.folds import tuning_folds
from earnet.models.tracking.matching import Matcher
from earnet.models.tracking.members import AFTER, Backward, Canonical, Echo, Match
from earnet.support.errors import EarnetError, one_of, positive_grid, whole_number

MEMBERS = ("cca", "backward", "reservoir")  # the blend leans to the first
METHODS = ("auto", *MEMBERS)
MOST_INPUTS = 4000  # their products are kept for each fold of the tuning
SOUND_REACH = 0.125  # seconds to each side, over which CCA filters the envelope


class TrackingDecoder(Listener, kind="tracking"):
    """
    Args:
        sfreq: the rate that the models work at.
        lags: the first and last, in seconds from a sound to the EEG that is read for it.
        components: of CCA.
        units, readout: of the reservoir; `ridge` or `kernel`.
        state_lag: samples from a sound to the reservoir's state that is read; by default by `lags`.
    """

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        sfreq: float,
        lags: Sequence[float],
        ridge: float | Sequence[float],
        components: int,
        units: int,
        readout: str,
        seed: int,
        state_lag: int | None = None,
    ) -> None:
        ridges = positive_grid("model.ridge", ridge)
        settings = {"method": one_of("model.method", method, METHODS), "sfreq": sfreq, "lags": lags}
        settings |= {"ridge": ridges, "components": components, "units": units, "readout": readout}
        super().__init__(spec, sfreq, **settings, seed=seed)
        self.lags = self._in_samples(lags)
        if state_lag is None:
            state_lag = AFTER if AFTER in self.lags else self.lags.start
        self.settings["state_lag"] = state_lag
        reach = round(SOUND_REACH * self.rate)
        is_kernel = one_of("model.readout", readout, ["ridge", "kernel"]) == "kernel"
        components = whole_number("model.components", components, minimum=1)
        units = whole_number("model.units", units, minimum=1)
        sizes = {
            "model.sfreq or model.lags": len(self.lags) * len(self.channels),
            "model.units": units,
        }
        for keys, size in sizes.items():
            if size > MOST_INPUTS:
                raise EarnetError(
                    f"A model would have {size:,} inputs, and the limit is {MOST_INPUTS:,}. "
                    f"Lower {keys}."
                )
        members = {
            "cca": Canonical(self.lags, range(-reach, reach + 1), components),
            "backward": Backward(self.lags, ridges),
            "reservoir": Echo(len(self.channels), units, is_kernel, ridges, seed, state_lag),
        }
        self.tamed = Tamed()
        self.members: Any = nn.ModuleDict(members)
        self.matchers: Any = nn.ModuleDict({name: Matcher() for name in METHODS})

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `(batch, channels + talkers, times)` to `(batch, 2 * talkers + shifts)`.

        The columns are the probabilities and correlations that `earnet.tasks.tracking` describes.
        """
        matcher = self.matchers[self.settings["method"]]
        return matcher(self._matches(features), self.parted(features)[1])

    def in_pieces(self, features: Tensor, lengths: Sequence[float]) -> Iterator[Tensor]:
        """For each length in seconds, yield logits `(pieces, talkers)` of windows' pieces.

        The features are `(batch, channels + talkers, times)`.
        """
        matcher = self.matchers[self.settings["method"]]
        matches = self._matches(features)
        for count in (round(seconds * self.rate) for seconds in lengths):
            starts = range(0, features.shape[2] - count + 1, count)
            yield torch.cat([matcher.logits(matches, slice(k, k + count)) for k in starts])

    def fit(self, batches: Iterable[Batch]) -> None:
        features, _, _, groups, _ = Batch.joined(batches)
        eeg, talkers = self.parted(features)
        folds = tuning_folds(None, groups)
        eeg = self.tamed.fit(eeg)(eeg)
        matches = {
            name: member.held_out(eeg, talkers, folds) for name, member in self.members.items()
        }
        envelope = torch.cat([talkers[held, 0] for held in folds])
        for method, matcher in self.matchers.items():
            matcher.fit([matches[name] for name in _of(method)], envelope)

    def solves_at_once(self, n_samples: int) -> int:
        return 4

    def _matches(self, features: Tensor) -> list[Match]:
        """Give the match of each member in use, for `(batch, channels + talkers, times)`."""
        eeg, talkers = self.parted(features)
        names = _of(self.settings["method"])
        return [self.members[name].match(self.tamed(eeg), talkers) for name in names]

    def _in_samples(self, lags: Any) -> range:
        is_pair = isinstance(lags, list | tuple) and len(lags) == 2
        is_pair = is_pair and all(isinstance(lag, int | float) for lag in lags)
        if not is_pair or not -1 <= lags[0] <= lags[1] <= min(1, self.spec.duration / 2):
            raise EarnetError(
                f"model.lags must be [first,last] in seconds, such as [0,0.25], within 1 s and "
                f"half a window; not {lags}."
            )
        return range(round(lags[0] * self.rate), round(lags[1] * self.rate) + 1)


def _of(method: str) -> Sequence[str]:
    return MEMBERS if method == "auto" else [method]
