"""Cut windows from a recording. Evaluation and prediction both see samples only through here."""

from bisect import bisect_right
from collections import Counter
from fractions import Fraction

import mne
import numpy as np
import pandas as pd
import scipy.signal
import torch
from torch import Tensor

from earnet.data.spec import Spec
from earnet.data.windows import Windows
from earnet.errors import EarnetError
from earnet.io.channels import find_channel, flat_and_railed, require_channels
from earnet.io.labels.breaks import breaks, sample_at_time
from earnet.io.labels.markers import annotated_as_bad
from earnet.io.reading import true_rate

OUTSIDE = "reaches outside the recording"
NOISY_FACTOR = 10  # times the median of three or more ear electrodes, from sample to sample


class Cutter:
    """Gives windows of microvolts at the decoder's rate, each from its own samples and its lead.

    An electrode that is absent, marked bad, flat, railed, noisy or all NaN in a window is dead
    there: it is left out of the reference, and a channel that needs it is set to zero.
    """

    def __init__(self, raw: mne.io.BaseRaw, name: str, spec: Spec, with_scalp: bool) -> None:
        self.spec, self.sfreq, self.montage = spec, float(raw.info["sfreq"]), spec.montage
        self.n_ear = len(self.montage.electrodes)
        self.channels = self.montage.electrodes + (spec.scalp if with_scalp else [])
        picks = [find_channel(channel, raw.ch_names) for channel in self.channels]
        self.absent = np.array([pick is None for pick in picks])
        if not spec.partial or self.absent[: self.n_ear].all():
            require_channels(self.montage.electrodes, raw.ch_names, name)
        for channel in (raw.ch_names[pick] for pick in picks if pick is not None):
            if (rate := true_rate(raw, channel)) <= 2 * spec.band[1]:
                what = name if rate == self.sfreq else f"Channel {channel} of {name}"
                raise EarnetError(
                    f"{what} is sampled at {rate:g} Hz, too slowly for a band that reaches "
                    f"{spec.band[1]:g} Hz. Record faster, or train with a lower data.band."
                )
        self.picks = [pick or 0 for pick in picks]
        self.volts = raw.get_data(self.picks)
        marked_bad = [raw.ch_names[pick] in raw.info["bads"] for pick in self.picks]
        self.volts[self.absent | marked_bad] = np.nan
        self.marked_bad = annotated_as_bad(raw)
        self.breaks: list[int] = breaks(raw).tolist()
        self.first_sample = 0  # of `volts`; a live stream moves it on
        self.dead_channels: Counter[str] = Counter()  # windows in which each was dead

    def cut(self, spans: pd.DataFrame) -> tuple[Windows, pd.Series]:
        """The usable windows among `spans`, and for the others the reason."""
        results = [self.window(*span) for span in spans[["onset_s", "duration_s"]].to_numpy()]
        usable = np.array([isinstance(result, Tensor) for result in results], dtype=bool)
        signals = [result for result in results if isinstance(result, Tensor)]
        reasons = [result for result in results if isinstance(result, str)]
        return Windows(spans[usable], signals), pd.Series(reasons, spans.index[~usable], dtype=str)

    def channel_notes(self) -> list[str]:
        faults = f"flat, railed, noisy, NaN{', too large' if self.spec.limit else ''} or marked bad"
        return [
            f"Channel {name} is {faults}, and left out of {count} window(s)."
            for name, count in self.dead_channels.items()
        ]

    def samples(self, onset: float, duration: float) -> tuple[int, int]:
        start = sample_at_time(onset, self.sfreq)
        return start, start + round(duration * self.sfreq)

    def stretch(self, onset: float) -> int:
        """How many breaks lie before a window. Windows that differ in it share no past."""
        return bisect_right(self.breaks, sample_at_time(onset, self.sfreq))

    def window(self, onset: float, duration: float, counted: bool = True) -> Tensor | str:
        """The window with its lead, or the reason why there is none."""
        start, stop = (sample - self.first_sample for sample in self.samples(onset, duration))
        n_ear, n_lead = self.n_ear, round(self.spec.lead * self.sfreq)
        if start < 0 or stop > self.volts.shape[1]:
            return OUTSIDE
        if stop - start < 2:
            return "has no duration"
        stretch = self.stretch(onset)
        if self.marked_bad[start:stop].any():
            return "annotated as bad"
        dead = self._dead(self.volts[:, start:stop])
        if isinstance(dead, str):
            return dead
        if stretch < len(self.breaks) and self.breaks[stretch] < stop + self.first_sample:
            return "spans a break in time"
        if counted:
            self.dead_channels.update(self.channels[i] for i in np.flatnonzero(dead & ~self.absent))

        began = self.breaks[stretch - 1] - self.first_sample if stretch else 0
        reach = slice(max(0, began, start - n_lead), stop)
        segment = np.where(dead[:, None], 0, self.volts[:, reach])
        broken = np.flatnonzero(~np.isfinite(segment[:n_ear]).all(axis=0) | self.marked_bad[reach])
        segment = segment[:, broken[-1] + 1 if len(broken) else 0 :]
        # Offsets go while in float64; a lead that is short or broken holds its first good value.
        segment = np.nan_to_num(1e6 * (segment - segment[:, [start - stop]]), posinf=0, neginf=0)
        segment = np.vstack([self.montage.apply(segment[:n_ear], ~dead[:n_ear]), segment[n_ear:]])
        if short := n_lead + stop - start - segment.shape[1]:
            segment = np.pad(segment, [(0, 0), (short, 0)], mode="edge")
        n_times = self.spec.n_lead + round(duration * self.spec.sfreq)
        return torch.from_numpy(self._resample(segment, n_times).astype(np.float32))

    def _dead(self, body: np.ndarray) -> np.ndarray | str:
        """A mask of the dead electrodes, or the reason why the whole window is unusable."""
        ear, finite = slice(self.n_ear), np.isfinite(body)
        dead = ~finite.all(axis=1)
        patchy = (finite.any(axis=1) & dead)[ear].any() and not self.spec.spare_channels
        if patchy or not self.montage.live(~dead[ear]).any():
            return "missing samples"
        dead |= np.logical_or(*flat_and_railed(body))
        if not self.montage.live(~dead[ear]).any():
            return "every ear channel is flat or railed"
        if self.spec.drops_noisy and (~dead[ear]).sum() > 2:
            roughness = np.abs(np.diff(body[ear])).mean(axis=1)
            dead[ear] |= roughness > NOISY_FACTOR * np.median(roughness[~dead[ear]])
        if self.spec.limit:
            dead |= 1e6 * np.abs(body - body.mean(axis=1, keepdims=True)).max(1) > self.spec.limit
        if not self.montage.live(~dead[ear]).any():
            return f"amplitude beyond {self.spec.limit:g} uV" if self.spec.limit else "too noisy"
        return dead

    def _resample(self, segment: np.ndarray, n_times: int) -> np.ndarray:
        """Per window, so that no sample from after its end leaks in."""
        ratio = Fraction(self.spec.sfreq / self.sfreq).limit_denominator(2000)
        if ratio != 1:
            segment = scipy.signal.resample_poly(
                segment, ratio.numerator, ratio.denominator, axis=1, padtype="edge"
            )
        if segment.shape[1] < n_times:
            segment = np.pad(segment, [(0, 0), (0, n_times - segment.shape[1])], mode="edge")
        return segment[:, :n_times]
