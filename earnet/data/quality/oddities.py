"""What one window shows to be no EEG: bridged electrodes, a heartbeat, or a repeated buffer."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from earnet.accelerated.tracing import as_array
from earnet.data.quality.noise import BRIDGED, HEARTBEAT, MAYBE_WHITE, NONE, REPEATED, WHITE
from earnet.data.quality.traits import Frames

SAME = 0.99  # the correlation of bridged electrodes, in the band where it is least
RELATED, RELATED_SDS = 0.4, 4.5  # a correlation that the noise of two sensors does not reach
SPIKY = 8.0  # kurtosis of the steps between samples; Gaussian noise has 3
BEAT, FEWEST_BEATS = 1.5, 2  # seconds that hold a heartbeat at any pulse
LONGEST = 6  # seconds at a window's end that are compared; more would only take longer
TAIL = 24  # samples at a window's end that are looked for earlier in it


def with_oddities(
    kinds: Any, microvolts: Tensor, spectra: Tensor, plan: Frames, sfreq: float
) -> Any:
    """Correct the kinds of noise, `(windows, electrodes)`, by what each window shows alone.

    Args:
        microvolts: `(windows, electrodes, times)`.
        spectra: those of its frames, `(windows, electrodes, frames, bins)`.
    """
    spectra = spectra[:, :, -2 * LONGEST :]
    if microvolts.shape[1] > 1 and plan.likeness:
        by_band = torch.stack([_correlations(spectra[..., bins]) for bins in plan.likeness])
        n_values = spectra.shape[2] * sum(bins.stop - bins.start for bins in plan.likeness)
        related = as_array(by_band.mean(0).amax(-1))
        # Signal that is flat in its spectrum may still be EEG, if its neighbours share it.
        is_shared = related > max(RELATED, RELATED_SDS / n_values**0.5)
        kinds = np.where(is_shared & ((kinds == WHITE) | (kinds == MAYBE_WHITE)), NONE, kinds)
        kinds = np.where(as_array(by_band.amin(0).amax(-1)) > SAME, BRIDGED, kinds)
    steps = microvolts.diff()
    if steps.shape[-1] >= FEWEST_BEATS * round(BEAT * sfreq):
        kinds = np.where(as_array(_least_kurtosis(steps, sfreq)) > SPIKY, HEARTBEAT, kinds)
    if steps.shape[-1] >= 3 * TAIL:
        kinds = np.where(as_array(_repeats(steps[..., -round(LONGEST * sfreq) :])), REPEATED, kinds)
    return kinds


def _correlations(spectra: Tensor) -> Tensor:
    """Map `(windows, electrodes, frames, bins)` to `(windows, electrodes, electrodes)`.

    The diagonal is 0, and so are the row and column of a flat electrode.
    """
    rows = torch.cat([spectra.real.flatten(2), spectra.imag.flatten(2)], dim=2)
    rows = rows / rows.square().sum(2, keepdim=True).sqrt().clamp(min=1e-20)
    return rows @ rows.mT * (1 - torch.eye(rows.shape[1]))


def _least_kurtosis(steps: Tensor, sfreq: float) -> Tensor:
    """Give that of the calmest stretch of `(..., times)`. A heart, unlike a blink, is in each."""
    length = round(BEAT * sfreq)
    squares = steps[..., steps.shape[-1] % length :].unflatten(-1, (-1, length)).square()
    shares = squares / squares.mean(-1, keepdim=True).clamp(min=1e-20)
    return shares.square().mean(-1).amin(-1)


def _repeats(steps: Tensor) -> Tensor:
    """Give a mask `(...)` of the rows of `(..., times)` whose last steps came earlier too."""
    sums = steps  # of ever longer runs, with weights that no other run would match
    for reach, weight in ((1, 0.77), (2, 0.89), (4, 1.13), (8, 1.07)):
        sums = sums[..., :-reach] + weight * sums[..., reach:]
    count = steps.shape[-1] - 2 * TAIL + 1
    last = TAIL - 16  # two runs of 16 cover the tail
    matches = sums[..., :count] == sums[..., -1 - last, None]
    matches = matches & (sums[..., last : last + count] == sums[..., -1:])
    # A signal that mostly holds its value, or moves by one bit, repeats by chance.
    varies = (steps[..., -TAIL:].diff() != 0).float().mean(-1) > 0.75
    return matches.any(-1) & varies
