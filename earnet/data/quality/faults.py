"""Why an electrode or a window is left out."""

from typing import NamedTuple

import numpy as np

from earnet.data.spec import Spec

CAUSES = ("flat", "railed", "noisy", "missing", "too large", "marked bad")
ROUGH_FACTOR = 10  # times the median of three or more ear electrodes, from sample to sample


class Fault(NamedTuple):
    cause: str  # one of `CAUSES`
    reason: str  # as `predict` writes it


Faults = dict[int, Fault]  # by the electrode's position

FLAT, RAILED = Fault("flat", "flat"), Fault("railed", "railed")
MISSING, BROKEN = Fault("missing", "missing samples"), Fault("missing", "spans a break in time")
OUTSIDE = Fault("missing", "reaches outside the recording")
EMPTY = Fault("missing", "has no duration")
ANNOTATED, MARKED = Fault("marked bad", "annotated as bad"), Fault("marked bad", "marked bad")
UNHEARD = Fault("missing", "the stimulus is silent, or not playing")
ROUGH = Fault("noisy", "too noisy")
# Those that only the training data can show, in the order in which `Bounds` tests for them.
UNLIKE_TRAINING = (
    Fault("noisy", "noisy: mains hum"),
    Fault("noisy", "noisy: white noise, and no EEG"),
    Fault("noisy", "noisy: steady pink noise, and no EEG"),
    Fault("noisy", "noisy: a steady tone, and no EEG"),
    Fault("too large", "too large: far beyond the training data"),
    Fault("flat", "nearly flat: far below the training data"),
    Fault("noisy", "noisy: a spectrum unlike the training data"),
    Fault("noisy", "noisy: some electrodes hold the same signal, as when gel bridges them"),
    Fault("noisy", "noisy: a heartbeat or other spikes, and no EEG"),
    Fault("missing", "missing samples: earlier ones are repeated"),
    Fault("noisy", "noisy: filtered more narrowly than the training data"),
    Fault("noisy", "noisy: sampled at the rate of training, and not at the stated sfreq"),
    Fault("too large", "too large: hundreds of times the training data, as with a wrong unit"),
    Fault("flat", "nearly flat: under a hundredth of the training data, as with a wrong unit"),
)
# Exported models give these numbers, so a new fault must come last.
IS_FLAT, IS_RAILED, IS_MISSING, IS_ROUGH, IS_BEYOND, FIRST_UNLIKE = range(1, 7)


def numbered(spec: Spec) -> list[Fault]:
    """List an electrode's faults by their numbers. The first stands for none."""
    limit = f"{spec.limit:g} uV" if spec.limit else "the limit"
    beyond = Fault("too large", f"amplitude beyond {limit}")
    return [Fault("", ""), FLAT, RAILED, MISSING, ROUGH, beyond, *UNLIKE_TRAINING]


def fatal(faults: Faults, spec: Spec) -> Fault | None:
    """Give the fault of the whole window, if these leave it no ear channel."""
    count = len(spec.montage.electrodes)
    ear = {row: faults[row] for row in sorted(faults) if row < count}
    if not ear or spec.montage.live(~np.isin(range(count), [*ear])).any():
        return None
    # An electrode that was never recorded is not why this window failed.
    kinds = [*dict.fromkeys(fault for fault in ear.values() if fault != MISSING)] or [MISSING]
    return Fault(kinds[0].cause, "; ".join(fault.reason for fault in kinds))


def by_electrode(numbers: np.ndarray, spec: Spec) -> Faults:
    """Give the faults that the numbers `(electrodes,)` of one window stand for."""
    return {int(row): numbered(spec)[int(numbers[row])] for row in np.flatnonzero(numbers)}
