"""What a decoder's training windows were like."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from earnet.data.quality.noise import BRIDGED, HEARTBEAT, MAYBE_WHITE, PINK, REPEATED, WHITE
from earnet.data.quality.watch import LEVEL, NOISE, NOW, OUTLINE, SWING, TILT

ANY = ""  # the name of the row that serves every electrode without one
BULK = 0.1  # the share of a group's windows that may lie beyond each end of the range
# The shares of a class's windows at which a decoder counts as trained on such noise.
MUCH_WHITE, MUCH_NEARLY_WHITE, MUCH_PINK, MUCH_ODD = 0.25, 0.6, 0.02, 0.25
NO_TILT, STEADY = 0.25, 1.15  # noise has a fluctuation of 0.93
KINDS = [WHITE, PINK, BRIDGED, HEARTBEAT, REPEATED]  # that the guard refuses


@dataclass(frozen=True)
class Profile:
    """It holds plain values, and travels in a checkpoint as `Spec.profile`.

    Attributes:
        low, high: each electrode's range of level, tilt, mains share, swing and edges. An older
            checkpoint has no edges.
        noise: for each electrode, the kinds of noise that it was trained on.
        any_level: the decoder ignores gain, so each recording sets its own level.
        levels: each electrode's median level. An older checkpoint has none.
        device: its rate `sfreq`, the `outline` of its spectrum, and the `class_gap` between the
            levels of the loudest class and the quietest. Without it, as in an older
            checkpoint, the guard undoes no gain, and checks neither filters nor rate.
    """

    electrodes: list[str]
    low: list[list[float]]
    high: list[list[float]]
    noise: list[list[int]]
    any_level: bool = False
    levels: list[float] | None = None
    device: dict[str, Any] | None = None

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
        } | {kind: share(kind) >= MUCH_ODD for kind in (BRIDGED, HEARTBEAT, REPEATED)}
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

    def with_device(self, watched: np.ndarray, classes: np.ndarray, sfreq: float) -> Self:
        """Add the device that gave windows `(windows, electrodes, columns)` at a rate in Hz.

        `classes` numbers the windows, and is `(windows,)`.
        """
        outlines = watched[..., OUTLINE].reshape(-1, OUTLINE.stop - OUTLINE.start)
        outline = _bulk(outlines - outlines.mean(1, keepdims=True), 0.5).mean(0)
        by_class = np.array([median_levels(watched[classes == k]) for k in np.unique(classes)])
        gap = np.ptp(np.nan_to_num(by_class - median_levels(watched)).mean(1))
        device = {
            "sfreq": sfreq,
            "outline": np.nan_to_num(outline).tolist(),
            "class_gap": float(gap),
        }
        return replace(self, device=device)

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    def levels_of(self, names: Sequence[str]) -> list[float]:
        """Give these electrodes' usual levels; failing a median, the middle of their range."""
        ends = zip(self.low, self.high, strict=True)
        levels = self.levels or [(low[LEVEL] + high[LEVEL]) / 2 for low, high in ends]
        return [[*levels, math.nan][row] for row in self.rows_of(names)]

    def at_any_level(self) -> Self:
        return replace(self, any_level=True)

    def widened(self, other: "Profile") -> Self:
        """With ranges that also hold another profile's, for the electrodes that it has."""
        return self._merged(other, keeps_level=True)

    def moved(self, other: "Profile") -> Self:
        """As `widened`, but at the other's level alone."""
        return self._merged(other, keeps_level=False)

    def rows_of(self, names: Sequence[str]) -> list[int]:
        """Give each electrode's row; -1 if it has none."""
        places = {name: row for row, name in enumerate(self.electrodes)}
        return [places.get(name, places.get(ANY, -1)) for name in names]

    def ranges_of(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Give the low and the high ends, each `(electrodes, traits)`; infinite where unknown."""
        room = (0, 1), (0, NOW.stop - len(self.low[0]))
        rows = self.rows_of(names)
        low = np.pad(self.low, room, constant_values=-np.inf)
        return low[rows], np.pad(self.high, room, constant_values=np.inf)[rows]

    def _merged(self, other: "Profile", keeps_level: bool) -> Self:
        low, high = self.ranges_of(self.electrodes)
        new_low, new_high = other.ranges_of(self.electrodes)
        for ends, new, widest in ((low, new_low, np.minimum), (high, new_high, np.maximum)):
            both = widest(ends, new)
            both[:, LEVEL] = both[:, LEVEL] if keeps_level else new[:, LEVEL]
            ends[np.isfinite(new)] = both[np.isfinite(new)]
        levels = (
            other.levels_of(self.electrodes) if self.device and not keeps_level else self.levels
        )
        return replace(self, low=low.tolist(), high=high.tolist(), levels=levels)


def median_levels(watched: np.ndarray) -> list[float]:
    """Give each electrode's level in `(windows, electrodes, columns)`; NaN if it is dead."""
    return _bulk(watched[..., LEVEL], 0.5).mean(0).tolist()


def _bulk(values: np.ndarray, beyond: float = BULK) -> np.ndarray:
    """Give the two ends of the bulk of `(windows, ...)`, as `(2, ...)`. NaN is ignored."""
    ordered = np.sort(values, axis=0)
    counts = (~np.isnan(values)).sum(0)
    first = (beyond * counts).astype(int)
    return np.take_along_axis(ordered, np.stack([first, counts - 1 - first]), 0)
