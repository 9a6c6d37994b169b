"""Follow a recording's traits from window to window, using only its past."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.tracing import as_array, only_if
from earnet.data.quality import traits
from earnet.data.quality.masked import LARGEST
from earnet.data.quality.noise import WHITE, kinds_of_noise
from earnet.data.quality.oddities import with_oddities
from earnet.data.quality.traits import FLUCTUATION, Frames, frames_for

# The columns that `Watch` gives: the traits that a profile bounds, the recording's medians of
# them, what kind of noise the channel is, the count of windows so far, the traits that can give a
# class away, and the outline.
LEVEL, TILT, MAINS, SWING, LOW_EDGE, HIGH_EDGE = range(6)
NOW, USUAL = slice(6), slice(6, 12)
NOISE, COUNT, HUM, MUSCLE, SLOW_PEAK = range(12, 17)
OUTLINE = slice(17, 17 + traits.N_OUTLINE)
N_COLUMNS = OUTLINE.stop
FEWEST_BANDS = 3

REMEMBERED, REFRESH = 600, 16  # windows in a median, and between two once there are as many


class Watch:
    """Call it with the windows of one recording in turn, a few at a time.

    Its `state` has `runs`, each electrode's current run of one spectrum, and `past`. The rows of
    `past` are the count of windows, the medians of their traits, and those traits, newest first.
    """

    def __init__(self, n_electrodes: int, sfreq: float, n_ear: int | None = None) -> None:
        self.n_ear = n_ear or n_electrodes
        self.sfreq = sfreq
        shapes = {"runs": (n_electrodes, 4 + len(traits.CENTRES))}
        shapes["past"] = 2 + REMEMBERED, n_electrodes * NOW.stop
        self.state = {name: torch.zeros(size, dtype=torch.float64) for name, size in shapes.items()}

    def __call__(self, microvolts: Tensor, intervals: Any) -> Any:
        """Map `(windows, electrodes, times)` to `(windows, electrodes, N_COLUMNS)`; NaN where flat.

        Args:
            intervals: the seconds since the window before each, `(windows,)`.
        """
        plan = frames_for(microvolts.shape[-1], self.sfreq)
        if np.isfinite(plan.spectra).sum() < FEWEST_BANDS:
            return np.full((*microvolts.shape[:2], N_COLUMNS), np.nan)
        spectra, means = traits.framed(microvolts, plan)
        measured = traits.measure(spectra, means, plan)
        seconds = microvolts.shape[-1] / self.sfreq
        kinds, runs = kinds_of_noise(
            measured, plan, seconds, intervals, as_array(self.state["runs"])
        )
        self.state["runs"] = torch.as_tensor(runs)
        ear = slice(self.n_ear)  # `predict` has no scalp to compare it with
        of_ear = with_oddities(kinds[:, ear], microvolts[:, ear], spectra[:, ear], plan, self.sfreq)
        kinds = (
            np.concatenate([of_ear, kinds[:, self.n_ear :]], 1)
            if ear.stop < kinds.shape[1]
            else of_ear
        )
        now = _bounded_traits(measured, plan)
        of_signal = torch.as_tensor(np.where(kinds[..., None] < WHITE, now, np.nan))
        counts = self.state["past"][0, 0] + torch.arange(1, len(now) + 1)
        counts = as_array(counts[:, None, None].expand(-1, now.shape[1], 1))
        usual = as_array(self._medians_with(of_signal.flatten(1)).reshape(now.shape))
        usual = np.where(usual < LARGEST, usual, now)
        others = measured[..., traits.HUM : traits.LOW_EDGE], measured[..., traits.OUTLINE]
        return np.concatenate([now, usual, kinds[..., None], counts, *others], -1)

    def _medians_with(self, values: Tensor) -> Tensor:
        """Add `(windows, values)`, and give the medians so far after each; `LARGEST` if none."""
        past = self.state["past"]
        history = torch.cat([values.nan_to_num(LARGEST).flip(0), past[2:]])
        counts = past[0, 0] + torch.arange(1, len(values) + 1)
        is_early, is_due = counts < REFRESH, counts % REFRESH == 0
        medians = [past[1:2]]
        for number, first in enumerate(reversed(range(len(values)))):
            for needed, size in ((is_early, REFRESH), (is_due, REMEMBERED)):
                work = partial(_upper_median, history[first : first + size], counts[number])
                medians[-1] = only_if(needed[number], work, medians[-1])
            medians.append(medians[-1])
        self.state["past"] = torch.cat([past[:1] + len(values), medians[-1], history[:REMEMBERED]])
        return torch.cat(medians[:-1])


def _upper_median(rows: Tensor, count: Tensor) -> Tensor:
    """Give the upper median of the first `count` of `(rows, values)`, as `(1, values)`."""
    is_known = (torch.arange(len(rows))[:, None] < count) & (rows < LARGEST)
    ordered = rows.where(is_known, LARGEST).sort(0).values
    return ordered.gather(0, (is_known.float().sum(0, keepdim=True) / 2).long())


def _bounded_traits(measured: Any, plan: Frames) -> Any:
    """Give each window's level, tilt, mains share, swing and edges, `(windows, channels, 6)`."""
    bands = measured[..., np.flatnonzero(np.isfinite(plan.spectra))]
    tilt = bands[..., : bands.shape[-1] // 2].mean(-1) - bands[..., -2:].mean(-1)
    others = traits.MAINS, FLUCTUATION, traits.LOW_EDGE, traits.HIGH_EDGE
    return np.stack([bands.mean(-1) / 2, tilt, *(measured[..., trait] for trait in others)], -1)
