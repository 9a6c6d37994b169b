"""How far a window lies from the training data, and what the guard makes of that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from earnet.data.quality.faults import FIRST_UNLIKE, IS_FLAT
from earnet.data.quality.noise import BRIDGED, HEARTBEAT, MAYBE_WHITE, PINK, REPEATED, WHITE
from earnet.data.quality.profile import KINDS, Profile
from earnet.data.quality.traits import N_OUTLINE
from earnet.data.quality.watch import (
    COUNT,
    HIGH_EDGE,
    HUM,
    LEVEL,
    LOW_EDGE,
    MAINS,
    NOISE,
    NOW,
    OUTLINE,
    SWING,
    TILT,
    USUAL,
)

# In natural logarithms, beyond the range: of amplitude for the level, and of power for the rest.
FAR_LEVEL, FAR_TILT, FAR_MAINS = np.log(10), 6.0, np.log(1000)
SHIFTED_LEVEL, SHIFTED_TILT = np.log(1.5), 2.5
# Confidence falls once a recording's level leaves the range, or one window's does by the slack.
SLACK, DOUBT = 0.35, 0.35
ROUNDING = np.log(2e-8)  # a level below that of EEG even in volts
HUM_ALONE, TONE = 17.0, 0.2  # a mains bin 74 dB above the bands; a fifth of the swing of noise
LOUD = np.log(3)
MOST_BRIDGED = 0.3  # the share of electrodes that a decoder can do without
WRONG_UNIT = 300  # times; units differ by a thousand
OTHER_GAIN, FIRST_WINDOW = 0.02, 0.25  # beyond the range, on average over the electrodes
# By edge: the Hz that a decoder's band must hold for it to matter, and how far it may fall.
EDGES = {LOW_EDGE: (1.5, 1.25), HIGH_EDGE: (35.0, 1.0)}
SAME_RATE = 0.08  # in the logarithm of two rates' ratio
SAME_OUTLINE, OTHER_OUTLINE = 0.65, 0.5  # the root mean square of the differences in log power


class Judgement(NamedTuple):
    """Of windows; each array is `(windows, electrodes)`."""

    faults: np.ndarray  # places in `faults.numbered`; 0 for none
    level: np.ndarray  # how far each lies above or below the range, in log amplitude
    tilt: np.ndarray
    trust: np.ndarray  # from 0 to 1; NaN for an electrode that is dead or left out
    gain: np.ndarray  # (windows,), the factor that brings a recording to the level of training

    @property
    def window_trust(self) -> np.ndarray:
        """Give the mean trust over the live electrodes, `(windows,)`."""
        counts = (~np.isnan(self.trust)).sum(-1)
        return np.where(counts > 0, np.nansum(self.trust, -1) / counts.clip(min=1), 1)


class Bounds:
    """A profile as arrays, for some electrodes in order. One that it lacks passes every test.

    Args:
        sfreq: the rate that the recording states, in Hz.
        band: the decoder's, in Hz.
    """

    def __init__(
        self, profile: Profile, names: Sequence[str], sfreq: float, band: Sequence[float]
    ) -> None:
        rows = profile.rows_of(names)
        self.low, self.high = profile.ranges_of(names)
        noise = [[*profile.noise, KINDS][row] for row in rows]
        self.refuses = {kind: np.array([kind not in known for known in noise]) for kind in KINDS}
        self.any_level = profile.any_level
        self.is_known = np.array(rows) >= 0
        # A decoder for any level is one for any device, whose channels may well be copies.
        self.device = None if profile.any_level else profile.device
        self.refuses[BRIDGED] &= not profile.any_level
        self.levels = np.array(profile.levels_of(names))
        self.ratio = sfreq / self.device["sfreq"] if self.device else 1.0
        self.edges = {
            edge: reach for edge, (hertz, reach) in EDGES.items() if band[0] <= hertz <= band[1]
        }

    def judge(self, watched: np.ndarray) -> Judgement:
        """`watched` is what `Watch` gave, as `(windows, electrodes, columns)`.

        A window is far out if it is so from both the training data and the recording's own past.
        A recording that is shifted as a whole is thus still decoded, and gets a `gain`.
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
        # A large artefact of the reference makes electrodes alike too.
        bridged = (noise == BRIDGED) & self.refuses[BRIDGED] & (shift[..., LEVEL] < LOUD)
        is_live = ~np.isnan(now[..., LEVEL])
        tests = [
            ((now[..., MAINS] > HUM_ALONE) & (shift[..., MAINS] > FAR_MAINS / 2))
            | (hums & (white | (far[..., MAINS] > FAR_MAINS))),
            white,
            (noise == PINK) & self.refuses[PINK],
            (now[..., SWING] < TONE) & (self.low[:, SWING] > 2 * TONE),
            far[..., LEVEL] > FAR_LEVEL,
            far[..., LEVEL] < -FAR_LEVEL,
            np.abs(far[..., TILT]) > FAR_TILT,
            bridged | (is_live & (_mean_of(1.0 * bridged, is_live) > MOST_BRIDGED)[..., None]),
            *((noise == kind) & self.refuses[kind] for kind in (HEARTBEAT, REPEATED)),
        ]
        is_signal = ~np.any(np.stack(tests), axis=0) & is_live & self.is_known
        gain = self._gain(watched, is_signal)
        if self.device:
            of_device = [
                self._is_narrower(usual, is_signal),
                self._has_other_rate(watched, is_signal),
            ]
            of_device += [gain < 1 / WRONG_UNIT, gain > WRONG_UNIT]
            tests += [is_signal & fails[..., None] for fails in of_device]
        failed = np.stack(tests)
        faults = np.where(np.any(failed, axis=0), FIRST_UNLIKE + np.argmax(failed, axis=0), 0)
        faults = np.where(now[..., LEVEL] < ROUNDING, IS_FLAT, faults)
        trust = np.exp(-np.square(np.maximum(np.abs(shift[..., LEVEL]) - SLACK, drift) / DOUBT))
        alive = (faults == 0) & is_live
        suspect = (noise == MAYBE_WHITE) & self.refuses[WHITE]
        trust *= (alive & ~suspect).any(-1, keepdims=True)
        level, tilt = (np.where(alive, shift[..., trait], np.nan) for trait in (LEVEL, TILT))
        return Judgement(faults, level, tilt, np.where(alive, trust, np.nan), gain)

    def _gain(self, watched: np.ndarray, is_signal: np.ndarray) -> np.ndarray:
        """Give factors `(windows,)` from each window's `Watch`, `(windows, electrodes, columns)`.

        There is one for all electrodes, since their ratios may carry the class.
        """
        if not self.device:
            return np.ones(len(watched))
        counts = is_signal & np.isfinite(self.levels + self.low[:, LEVEL])
        above, below, offset = (
            _mean_of(
                watched[..., USUAL.start + LEVEL] - np.nan_to_num(edge, posinf=0, neginf=0), counts
            )
            for edge in (self.high[:, LEVEL], self.low[:, LEVEL], self.levels)
        )
        # The first windows may be artefacts, and a loud recording may be of the loud class.
        margin = OTHER_GAIN + FIRST_WINDOW / watched[:, 0, COUNT] + self.device["class_gap"]
        return np.exp(np.where((above > margin) | (-below > margin), -offset, 0))

    def _is_narrower(self, usual: np.ndarray, is_signal: np.ndarray) -> np.ndarray:
        """Give a mask `(windows,)` of where every electrode has lost an edge of the band.

        At another rate the device is another, whose edges differ as much without any fault.
        """
        is_narrower = is_signal[..., 0] & False
        for edge, reach in self.edges.items() if abs(np.log(self.ratio)) < SAME_RATE else ():
            has_fallen = usual[..., edge] < self.low[:, edge] - reach
            is_narrower = is_narrower | (has_fallen | ~is_signal).all(-1)
        return is_narrower

    def _has_other_rate(self, watched: np.ndarray, is_signal: np.ndarray) -> np.ndarray:
        """Give a mask `(windows,)` of where the spectrum is training's by sample, and not by Hz."""
        if not self.device or abs(np.log(self.ratio)) < SAME_RATE:
            return is_signal[..., 0] & False
        trained = np.array(self.device["outline"])
        parts = np.arange(N_OUTLINE) + 0.5
        shared = np.flatnonzero(parts * self.ratio <= parts[-1])
        misfits = []
        for places, expected in (
            (np.arange(N_OUTLINE), trained),
            (shared, np.interp(parts[shared] * self.ratio, parts, trained)),
        ):
            if len(places) < 3:
                return is_signal[..., 0] & False
            gaps = watched[..., OUTLINE][..., places] - expected
            spread = np.square(gaps - gaps.mean(-1, keepdims=True)).mean(-1)
            misfits.append(_mean_of(spread, is_signal) ** 0.5)
        by_sample, by_hertz = misfits
        return (by_sample < SAME_OUTLINE) & (by_hertz > np.maximum(2 * by_sample, OTHER_OUTLINE))


def _mean_of(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Give the mean of `(windows, electrodes)` where a mask holds, `(windows,)`; 0 if nowhere."""
    return np.where(counts, values, 0).sum(-1) / counts.sum(-1).clip(min=1)


def lowered(confidence: Any, trust: np.ndarray | float, n_classes: int) -> Any:
    """Move confidence, `(windows,)`, towards chance, as far as its windows are not trusted.

    `trust` runs from 0 to 1, and is `(windows,)` or one number.
    """
    return confidence - (1 - trust) * np.maximum(confidence - 1 / n_classes, 0)
