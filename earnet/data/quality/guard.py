"""The guard: from recorded windows to a decoder's channels, with a fault for each electrode.

The cutter runs it on batches of windows, and an exported model is a trace of it on one window.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from earnet.accelerated.tracing import as_array
from earnet.data.quality import electrodes, losses
from earnet.data.quality.alignment import Alignment
from earnet.data.quality.bounds import Bounds, Judgement
from earnet.data.quality.masked import for_rows, median_of
from earnet.data.quality.profile import Profile
from earnet.data.quality.watch import LEVEL, USUAL, Watch
from earnet.data.spec import Spec
from earnet.signal.resampling import resampled


class Mended(NamedTuple):
    samples: Tensor  # (windows, electrodes, lead + times), with short losses filled in
    faults: Tensor  # (windows, electrodes), each a place in `faults.numbered`; 0 if it is alive
    is_whole: Tensor  # (windows,), False if an ear electrode lacks some samples but not all


class Judged(NamedTuple):
    faults: Tensor  # as in `Mended`, with those that the training data shows
    watched: Any = None  # (windows, electrodes, columns), as `Watch` gave it
    judgement: Judgement | None = None  # None without a profile


class Guard:
    """Its steps are `mend`, `judge` and `channels`, on microvolts at the recording's rate.

    An electrode with a fault in a window is dead there: it is left out of the reference, and a
    channel that needs it is set to zero.

    Args:
        names: the electrodes of the ear montage, and then any on the scalp.
        watches: describe each window even if `spec` has no profile to compare it with.
    """

    def __init__(self, spec: Spec, sfreq: float, names: list[str], watches: bool = False) -> None:
        self.spec = spec
        self.sfreq = sfreq
        self.n_ear = len(spec.montage.electrodes)
        self.n_lead = round(spec.lead * sfreq)
        profile = Profile(**spec.profile) if spec.profile else None
        self.bounds = profile and Bounds(profile, names, sfreq, spec.band)
        self.alignment = Alignment(**spec.alignment) if spec.alignment else None
        watches = watches or bool(self.bounds or (self.alignment and self.alignment.running))
        self.watch = Watch(len(names), sfreq, self.n_ear) if watches else None

    def mend(self, samples: Tensor) -> Mended:
        """Bridge lost packets, and find the faults that need no training data.

        Args:
            samples: `(windows, electrodes, lead + times)`, NaN where missing. A lead that is too
                short begins with copies of its first sample.
        """
        given = mended = samples.flatten(0, 1)
        body = given[:, self.n_lead :]
        numbers = electrodes.without_signal(body)
        if self.spec.bridge:
            bridge = partial(
                losses.bridged, n_body=body.shape[1], longest=self.spec.bridge, sfreq=self.sfreq
            )
            is_real = self._is_real(samples)[:, None].expand(samples.shape).flatten(0, 1)
            suspects = losses.may_have_lost(given) & (numbers == 0)
            mended = for_rows(suspects, bridge, given, given, is_real)
        bodies = body, mended[:, self.n_lead :]
        has_gaps = ~bodies[1].sum(1).isfinite()
        is_patchy = for_rows(has_gaps, electrodes.is_patchy, torch.zeros_like(numbers), *bodies) > 0
        numbers = for_rows(has_gaps, electrodes.of_gaps, numbers, *bodies).reshape(
            samples.shape[:2]
        )
        is_whole = ~is_patchy.reshape(numbers.shape)[:, : self.n_ear].any(1)
        mended = samples if mended is given else mended.reshape(samples.shape)
        numbers = electrodes.out_of_bounds(mended[..., self.n_lead :], numbers, self.spec)
        return Mended(mended, numbers, is_whole | self.spec.spare_channels)

    def has_channels(self, numbers: Tensor) -> Tensor:
        """Give a mask of the windows whose faults, `(windows, electrodes)`, leave a channel."""
        alive = as_array(numbers[:, : self.n_ear] == 0)
        return torch.as_tensor(self.spec.montage.live(alive)).any(1)

    def judge(self, samples: Tensor, numbers: Tensor, intervals: Any) -> Judged:
        """Compare the next usable windows with the training data, and with those before them.

        Args:
            samples: the microvolts of `Mended`, `(windows, electrodes, lead + times)`.
            numbers: its `faults`, `(windows, electrodes)`.
            intervals: the seconds since the window before each, `(windows,)`.
        """
        if not self.watch:
            return Judged(numbers)
        watched = self.watch(self._apart(samples[..., self.n_lead :], numbers == 0), intervals)
        if not self.bounds:
            return Judged(numbers, watched)
        judgement = self.bounds.judge(watched)
        refusals = torch.as_tensor(judgement.faults)
        return Judged(torch.where(refusals > 0, refusals, numbers), watched, judgement)

    def channels(self, samples: Tensor, judged: Judged, sounds: Tensor, seconds: float) -> Tensor:
        """Give what a decoder reads, `(windows, channels + talkers, lead + times)` at its rate.

        Args:
            samples: the microvolts of `Mended`, `(windows, electrodes, lead + times)`.
            sounds: the talkers' envelopes, `(windows, talkers, times)`.
            seconds: the windows' duration.
        """
        alive = judged.faults == 0
        # The offset goes before anything is rounded.
        x = (samples - samples[..., self.n_lead, None]).where(alive[..., None], 0)
        x = for_rows(~x.sum((1, 2)).isfinite(), self._with_whole_lead, x, x)
        ear = x[:, : self.n_ear]
        if self.spec.montage.minus.any():
            ear = torch.as_tensor(self.spec.montage.weights(as_array(alive[:, : self.n_ear]))) @ ear
        if judged.judgement:
            ear = ear * torch.as_tensor(judged.judgement.gain)[:, None, None]
        if self.alignment:
            follows = self.alignment.running and judged.watched is not None
            levels = judged.watched[:, : self.n_ear, USUAL.start + LEVEL] if follows else None
            ear = ear * torch.as_tensor(self.alignment.gains(self.spec, levels))[..., None]
        rows = [ear, x[:, self.n_ear :], *([self._heard(sounds)] if self.spec.talkers else [])]
        n_times = self.spec.n_lead + round(seconds * self.spec.sfreq)
        return resampled(torch.cat(rows, dim=1), self.spec.sfreq / self.sfreq, n_times).float()

    def _is_real(self, samples: Tensor) -> Tensor:
        """Give a mask `(windows, lead + times)` that is False where no electrode has moved yet."""
        moves = samples[..., : self.n_lead + 1].diff().abs().nansum(1).cumsum(1)
        return pad(moves, (0, samples.shape[2] - self.n_lead), value=1) > 0

    def _apart(self, body: Tensor, alive: Tensor) -> Tensor:
        """Give each live electrode less the median of those that it shares a channel with.

        That cancels what the reference does, but leaves one electrode's fault on that electrode.
        `body` and the result are `(windows, electrodes, times)`; `alive` lacks the last axis.
        """
        apart = body = (body - body[..., :1]).where(alive[..., None], 0)
        partners = self.spec.montage.partners
        for group in np.unique(partners[partners.sum(1) > 1], axis=0):
            places = np.flatnonzero(group)
            is_member = np.pad((partners == group).all(1), (0, body.shape[1] - self.n_ear))
            members = alive & torch.tensor(is_member) & (alive[:, places].sum(1, keepdim=True) > 1)
            common = median_of(body[:, places], alive[:, places, None], 1)
            apart = apart - members[..., None] * common
        return apart.float()

    def _with_whole_lead(self, x: Tensor) -> Tensor:
        """Fill the leads of `(windows, electrodes, lead + times)`.

        Up to the last gap of an ear electrode, the lead holds its first good value.
        """
        gaps = ~x.isfinite()
        times = torch.arange(0.0, x.shape[2], device=x.device)
        first = ((times + 1) * gaps[:, : self.n_ear].any(1)).amax(1, keepdim=True)
        return x.where(~gaps, 0).gather(2, times.maximum(first).long()[:, None].expand(x.shape))

    def _heard(self, sounds: Tensor) -> Tensor:
        """Give each envelope of `(windows, talkers, times)` a range of 1, and a lead.

        An envelope is zero unless it lasts the window.
        """
        ranges = sounds.amax(2, keepdim=True) - sounds.amin(2, keepdim=True)
        lasts = (ranges > 0) & sounds.sum(2, keepdim=True).isfinite()
        return pad(torch.where(lasts, (sounds - sounds[..., :1]) / ranges, 0), (self.n_lead, 0))
