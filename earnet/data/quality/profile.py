"""What a decoder's training windows were like, and how far another window lies from that."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from earnet.data.quality.faults import FIRST_UNLIKE, IS_FLAT
from earnet.data.quality.noise import MAYBE_WHITE, PINK, WHITE
from earnet.data.quality.watch import (
    HUM,
    LEVEL,
    MAINS,
    NOISE,
    NOW,
    SWING,
    TILT,
    USUAL,
)

ANY = ""  # the name of the row that serves every electrode without one
BULK = 0.1  # the share of a group's windows that may lie beyond each end of the range
# The shares of a class's windows at which a decoder counts as trained on such noise.
MUCH_WHITE, MUCH_NEARLY_WHITE, MUCH_PINK = 0.25, 0.6, 0.02
NO_TILT, STEADY = 0.25, 1.15  # noise has a fluctuation of 0.93
# In natural logarithms, beyond the range: of amplitude for the level, and of power for the rest.
FAR_LEVEL, FAR_TILT, FAR_MAINS = np.log(10), 6.0, np.log(1000)
SHIFTED_LEVEL, SHIFTED_TILT = np.log(1.5), 2.5
# Confidence falls once a recording's level leaves the range, or one window's does by the slack.
SLACK, DOUBT = 0.35, 0.35
ROUNDING = np.log(2e-8)  # a level below that of EEG even in volts
HUM_ALONE, TONE = 17.0, 0.2  # a mains bin 74 dB above the bands; a fifth of the swing of noise


class Judgement(NamedTuple):
    """Of windows; each array is `(windows, electrodes)`."""

    faults: np.ndarray  # places in `faults.numbered`; 0 for none
    level: np.ndarray  # how far each lies above or below the range, in log amplitude
    tilt: np.ndarray
    trust: np.ndarray  # from 0 to 1; NaN for an electrode that is dead or left out

    @property
    def window_trust(self) -> np.ndarray:
        """Give the mean trust over the live electrodes, `(windows,)`."""
        counts = (~np.isnan(self.trust)).sum(-1)
        return np.where(counts > 0, np.nansum(self.trust, -1) / counts.clip(min=1), 1)


@dataclass(frozen=True)
class Profile:
    """It holds plain values, and travels in a checkpoint as `Spec.profile`.

    Attributes:
        low, high: each electrode's range of level, tilt, mains share and swing.
        noise: for each electrode, the kinds of noise that it was trained on.
        any_level: the decoder ignores gain, so each recording sets its own level.
        levels: each electrode's median level. An older checkpoint has none.
    """

    electrodes: list[str]
    low: list[list[float]]
    high: list[list[float]]
    noise: list[list[int]]
    any_level: bool = False
    levels: list[float] | None = None

    @classmethod
    def of(
        cls, electrodes: Sequence[str], watched: np.ndarray, classes: np.ndarray, people: np.ndarray
    ) -> Self:
        """Summarise what `Watch` gave for some windows, `(windows, electrodes, columns)`.

        The range holds the bulk of each person's windows of each class, however few they are.
        `classes` and `people` number the windows, and are `(windows,)`.
        """

        def share(*kinds: int) -> np.ndarray:
            is_such = np.isin(watched[..., NOISE], kinds)
            return np.max(
                [is_such[classes == label].mean(0) for label in np.unique(classes)], axis=0
            )

        learned = {
            WHITE: (share(WHITE) >= MUCH_WHITE) | (share(WHITE, MAYBE_WHITE) >= MUCH_NEARLY_WHITE),
            PINK: share(PINK) >= MUCH_PINK,
        }
        # White noise with a weak rhythm in it is flat and steady on every electrode.
        tilts, swings = _bulk(watched[..., [TILT, SWING]], 0.5).mean(0).T
        learned[WHITE] |= not ((np.abs(tilts) >= NO_TILT) | (swings >= STEADY)).any()
        groups = np.unique(np.c_[classes, people], axis=0, return_inverse=True)[1].ravel()
        parts = [watched[groups == group] for group in np.unique(groups)]
        ends = []
        for part in parts:
            foreign = np.any(
                [(part[..., NOISE] == k) & ~known for k, known in learned.items()], axis=0
            )
            ends.append(_bulk(np.where(foreign[..., None], np.nan, part[..., NOW])))
        low, high = np.fmin.reduce(ends)[0], np.fmax.reduce(ends)[1]
        return cls(
            list(electrodes),
            np.nan_to_num(low, nan=-np.inf).tolist(),
            np.nan_to_num(high, nan=np.inf).tolist(),
            [[kind for kind in learned if learned[kind][row]] for row in range(len(electrodes))],
            levels=median_levels(watched),
        )

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    def levels_of(self, names: Sequence[str]) -> list[float]:
        """Give these electrodes' usual levels; failing a median, the middle of their range."""
        ends = zip(self.low, self.high, strict=True)
        levels = self.levels or [(low[LEVEL] + high[LEVEL]) / 2 for low, high in ends]
        return [levels[self.electrodes.index(name)] for name in names]

    def at_any_level(self) -> Self:
        return replace(self, any_level=True)

    def widened(self, other: "Profile") -> Self:
        """With ranges that also hold another profile's, for the electrodes that it has."""
        return self._merged(other, keeps_level=True)

    def moved(self, other: "Profile") -> Self:
        """As `widened`, but at the other's level alone."""
        return self._merged(other, keeps_level=False)

    def for_electrodes(self, names: Sequence[str]) -> "Bounds":
        return Bounds(self, names)

    def _merged(self, other: "Profile", keeps_level: bool) -> Self:
        low = np.array(self.low)
        high = np.array(self.high)
        bounds = Bounds(other, self.electrodes)
        for ends, new, widest in ((low, bounds.low, np.minimum), (high, bounds.high, np.maximum)):
            both = widest(ends, new)
            both[:, LEVEL] = both[:, LEVEL] if keeps_level else new[:, LEVEL]
            ends[np.isfinite(new)] = both[np.isfinite(new)]
        return replace(self, low=low.tolist(), high=high.tolist())


class Bounds:
    """A profile as arrays, for some electrodes in order. One that it lacks passes every test."""

    def __init__(self, profile: Profile, names: Sequence[str]) -> None:
        places: Mapping[str, int] = {name: row for row, name in enumerate(profile.electrodes)}
        rows = [places.get(name, places.get(ANY, -1)) for name in names]
        self.low = np.array([*profile.low, [-np.inf] * NOW.stop])[rows]
        self.high = np.array([*profile.high, [np.inf] * NOW.stop])[rows]
        noise = [[*profile.noise, [WHITE, PINK]][row] for row in rows]
        self.refuses = {
            kind: np.array([kind not in learned for learned in noise]) for kind in (WHITE, PINK)
        }
        self.any_level = profile.any_level

    def judge(self, watched: np.ndarray) -> Judgement:
        """`watched` is what `Watch` gave, as `(windows, electrodes, columns)`.

        A window is far out if it is so from both the training data and the recording's own past.
        A recording that is shifted as a whole is thus still decoded.
        """
        now = watched[..., NOW]
        usual = watched[..., USUAL]
        noise = watched[..., NOISE]
        shift = now - np.clip(now, self.low, self.high)
        reach = (self.high - self.low) / 2
        change = now - np.clip(now, usual - reach, usual + reach)
        far = np.where(np.abs(change) < np.abs(shift), change, shift) * (change * shift > 0)
        drift = np.abs(usual - np.clip(usual, self.low, self.high))[..., LEVEL]
        if self.any_level:
            far[..., LEVEL] = change[..., LEVEL]
            shift[..., LEVEL] = 0
            drift = 0
        hums = np.isfinite(watched[..., HUM])
        white = (noise == WHITE) & self.refuses[WHITE]
        tests = [
            ((now[..., MAINS] > HUM_ALONE) & (shift[..., MAINS] > FAR_MAINS / 2))
            | (hums & (white | (far[..., MAINS] > FAR_MAINS))),
            white,
            (noise == PINK) & self.refuses[PINK],
            (now[..., SWING] < TONE) & (self.low[:, SWING] > 2 * TONE),
            far[..., LEVEL] > FAR_LEVEL,
            far[..., LEVEL] < -FAR_LEVEL,
            np.abs(far[..., TILT]) > FAR_TILT,
        ]
        failed = np.stack(tests)
        faults = np.where(np.any(failed, axis=0), FIRST_UNLIKE + np.argmax(failed, axis=0), 0)
        faults = np.where(now[..., LEVEL] < ROUNDING, IS_FLAT, faults)
        trust = np.exp(-np.square(np.maximum(np.abs(shift[..., LEVEL]) - SLACK, drift) / DOUBT))
        alive = (faults == 0) & ~np.isnan(now[..., LEVEL])
        suspect = (noise == MAYBE_WHITE) & self.refuses[WHITE]
        trust *= (alive & ~suspect).any(-1, keepdims=True)
        level, tilt = (np.where(alive, shift[..., trait], np.nan) for trait in (LEVEL, TILT))
        return Judgement(faults, level, tilt, np.where(alive, trust, np.nan))


def lowered(confidence: Any, trust: np.ndarray | float, n_classes: int) -> Any:
    """Move confidence, `(windows,)`, towards chance, as far as its windows are not trusted.

    `trust` runs from 0 to 1, and is `(windows,)` or one number.
    """
    return confidence - (1 - trust) * np.maximum(confidence - 1 / n_classes, 0)


def median_levels(watched: np.ndarray) -> list[float]:
    """Give each electrode's level in `(windows, electrodes, columns)`; NaN if it is dead."""
    return _bulk(watched[..., LEVEL], 0.5).mean(0).tolist()


def _bulk(values: np.ndarray, beyond: float = BULK) -> np.ndarray:
    """Give the two ends of the bulk of `(windows, ...)`, as `(2, ...)`. NaN is ignored."""
    ordered = np.sort(values, axis=0)
    counts = (~np.isnan(values)).sum(0)
    first = (beyond * counts).astype(int)
    return np.take_along_axis(ordered, np.stack([first, counts - 1 - first]), 0)
