"""What a recording's user must be told: electrodes left out, losses bridged, and shifts."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from earnet.data.quality.bounds import SHIFTED_LEVEL, SHIFTED_TILT, Judgement
from earnet.data.quality.faults import Fault, Faults

# A shift counts if it holds in this share of the windows, or lasts so many windows and seconds.
SHIFTED_SHARE, LASTING_WINDOWS, LASTING_SECONDS = 0.5, 10, 60.0
CURE = "If the unit is wrong, set unit. Otherwise adapt to such a recording, or train on some."


class Notes:
    """A tally of one recording's windows. Its size does not grow with them."""

    def __init__(self, electrodes: Sequence[str]) -> None:
        self.electrodes = list(electrodes)
        self.n_judged = 0
        self.n_bridged = 0
        self.dead: Counter[tuple[str, Fault]] = Counter()
        self.unlike: Counter[Fault] = Counter()  # whole windows that the profile refused
        shape = 2, len(electrodes)  # of level, and of tilt
        self._counts = np.zeros(shape)
        self._sums = np.zeros(shape)
        self._lasted = np.zeros(shape)
        self._run = np.zeros(shape)
        self._began = np.zeros(shape)

    def add(self, dead: Faults, bridged: int) -> None:
        self.n_bridged += bridged
        for row, fault in dead.items():
            self.dead[self.electrodes[row], fault] += 1

    def add_shifts(self, judgement: Judgement, onsets: np.ndarray, kept: np.ndarray) -> None:
        """Count the shifts of level and tilt in some judged windows.

        `onsets` is `(windows,)` in seconds, and `kept` is a mask `(windows,)` of those that get a
        decision.
        """
        shifts = np.stack([judgement.level, judgement.tilt], axis=1)[kept]
        outs = np.abs(shifts) > [[SHIFTED_LEVEL], [SHIFTED_TILT]]
        self.n_judged += len(shifts)
        for window_shifts, out, onset in zip(shifts, outs, onsets[kept], strict=True):
            if out.any() or self._run.any():
                self._add_shift(window_shifts, out, onset)

    def _add_shift(self, shifts: np.ndarray, out: np.ndarray, onset: float) -> None:
        """Count one window's shifts, `(2, electrodes)`, where the mask `out` holds."""
        self._counts += out
        self._sums += np.where(out, shifts, 0)
        self._run, self._began = (self._run + 1) * out, np.where(self._run, self._began, onset)
        self._lasted += (self._run >= LASTING_WINDOWS) & (onset - self._began >= LASTING_SECONDS)

    def all(self) -> dict[object, str]:
        """Each note has a key that stays the same as its counts grow."""
        return self.on_channels() | self.on_refusals() | self.on_shifts()

    def on_channels(self) -> dict[object, str]:
        notes: dict[object, str] = {}
        for (name, fault), count in self.dead.items():
            detail = fault.reason.rpartition(": ")[2]
            what = f"is {fault.cause}" + (f" ({detail})" if fault.cause not in detail else "")
            what += " samples" if fault.cause == "missing" else ""
            notes[name, fault] = f"Channel {name} {what}, and left out of {count} window(s)."
        return notes

    def on_refusals(self) -> dict[object, str]:
        return {
            fault: f"{count} window(s) got no decision ({fault.reason}). Check the electrodes' "
            "contact, and the device's settings. To decide on them anyway, give a command "
            "guard=false, or in Python use decoder.without_guard()."
            for fault, count in self.unlike.items()
        }

    def on_shifts(self) -> dict[object, str]:
        notes: dict[object, str] = {}
        shifted = (self._counts > SHIFTED_SHARE * self.n_judged) | (self._lasted > 0)
        for trait in np.flatnonzero(shifted.any(1)):
            rows = np.flatnonzero(shifted[trait])
            size = float(np.median(self._sums[trait, rows] / self._counts[trait, rows]))
            where = (
                f"{', '.join(self.electrodes[row] for row in rows)} in "
                f"{self._counts[trait, rows].max():.0f} window(s)"
            )
            notes[int(trait)] = f"{(_on_tilt if trait else _on_level)(where, size)} {CURE}"
        return notes


def _on_level(where: str, size: float) -> str:
    factor = float(f"{np.exp(abs(size)):.2g}")
    side = "above the largest" if size > 0 else "below the smallest"
    return (
        f"The amplitude of {where} lies about {factor:,g} times {side} that was usual in training, "
        "as with another gain, device or fit. Decisions may be worse."
    )


def _on_tilt(where: str, size: float) -> str:
    kind = "slow waves, as from drift" if size > 0 else "fast activity, as from muscle"
    return f"The spectrum of {where} has far more {kind} or another filter, than in training."
