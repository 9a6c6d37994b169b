"""Cut windows from a recording. Evaluation and prediction both see samples only through here."""

import math
from collections import Counter
from fractions import Fraction

import mne
import numpy as np
import pandas as pd
import scipy.signal
import torch
from torch import Tensor

from earnet.data.channels import find_channel, require_channels
from earnet.data.spec import Spec
from earnet.data.trials import annotated_as_bad
from earnet.data.windows import Windows
from earnet.errors import EarnetError

RAILED_SHARE, FLAT_SHARE = 0.25, 0.9


class Cutter:
    """Gives windows of microvolts at the decoder's rate, each from its own samples and its lead.

    A channel that is absent, marked bad, flat, railed or all NaN in a window is set to zero there.
    """

    def __init__(self, raw: mne.io.BaseRaw, name: str, spec: Spec, with_scalp: bool) -> None:
        require_channels(spec.ear, raw.ch_names, name)
        self.spec, self.sfreq = spec, float(raw.info["sfreq"])
        if self.sfreq <= 2 * spec.band[1]:
            raise EarnetError(
                f"{name} is sampled at {self.sfreq:g} Hz, too slowly for a band that reaches "
                f"{spec.band[1]:g} Hz. Record faster, or train with a lower data.band."
            )
        self.channels = spec.ear + spec.scalp if with_scalp else spec.ear
        picks = [find_channel(channel, raw.ch_names) for channel in self.channels]
        self.absent = np.array([pick is None for pick in picks])
        self.volts = raw.get_data([pick or 0 for pick in picks])
        marked_bad = [raw.ch_names[pick or 0] in raw.info["bads"] for pick in picks]
        self.volts[self.absent | marked_bad] = np.nan

        self.marked_bad = annotated_as_bad(raw)
        self.dead_channels: Counter[str] = Counter()  # windows in which each was set to zero

    def cut(self, spans: pd.DataFrame) -> tuple[Windows, pd.Series]:
        """The usable windows among `spans`, and for the others the reason."""
        results = [self._window(*span) for span in spans[["onset_s", "duration_s"]].to_numpy()]
        usable = np.array([isinstance(result, Tensor) for result in results], dtype=bool)
        signals = [result for result in results if isinstance(result, Tensor)]
        reasons = [result for result in results if isinstance(result, str)]
        return Windows(spans[usable], signals), pd.Series(reasons, spans.index[~usable], dtype=str)

    def channel_notes(self) -> list[str]:
        faults = f"flat, railed, NaN{', too large' if self.spec.limit else ''} or marked bad"
        return [
            f"Channel {name} is {faults}, and left out of {count} window(s)."
            for name, count in self.dead_channels.items()
        ]

    def _window(self, onset: float, duration: float) -> Tensor | str:
        start = math.floor(onset * self.sfreq + 0.51)  # ties go one way, whatever the file rounded
        stop = start + round(duration * self.sfreq)
        n_ear, n_lead = len(self.spec.ear), round(self.spec.lead * self.sfreq)
        if start < 0 or stop > self.volts.shape[1]:
            return "reaches outside the recording"
        if stop - start < 2:
            return "has no duration"
        if self.marked_bad[start:stop].any():
            return "annotated as bad"

        body = self.volts[:, start:stop]
        finite = np.isfinite(body)
        whole = finite.all(axis=1)
        patchy = (finite.any(axis=1) & ~whole)[:n_ear].any()
        if (patchy and not self.spec.spare_channels) or not whole[:n_ear].any():
            return "missing samples"
        dead = ~whole | np.logical_or(*flat_and_railed(body))
        if dead[:n_ear].all():
            return "every ear channel is flat or railed"
        if self.spec.limit:
            dead |= 1e6 * np.abs(body - body.mean(axis=1, keepdims=True)).max(1) > self.spec.limit
            if dead[:n_ear].all():
                return f"amplitude beyond {self.spec.limit:g} uV"
        self.dead_channels.update(self.channels[i] for i in np.flatnonzero(dead & ~self.absent))

        segment = np.where(dead[:, None], 0, self.volts[:, max(0, start - n_lead) : stop])
        broken = np.flatnonzero(~np.isfinite(segment[:n_ear]).all(axis=0))
        segment = segment[:, broken[-1] + 1 if len(broken) else 0 :]
        # Offsets go while in float64; a lead that is short or broken holds its first good value.
        segment = np.nan_to_num(1e6 * (segment - segment[:, [start - stop]]), posinf=0, neginf=0)
        if short := n_lead + stop - start - segment.shape[1]:
            segment = np.pad(segment, [(0, 0), (short, 0)], mode="edge")
        n_times = self.spec.n_lead + round(duration * self.spec.sfreq)
        return torch.from_numpy(self._resample(segment, n_times).astype(np.float32))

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


def flat_and_railed(body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are flat, and which rest on their extreme value as a saturated amplifier does."""
    repeats = body[:, 1:] == body[:, :-1]
    extreme = (body == body.max(axis=1, keepdims=True)) | (body == body.min(axis=1, keepdims=True))
    railed = (repeats & extreme[:, 1:]).mean(axis=1) > RAILED_SHARE
    return repeats.mean(axis=1) > FLAT_SHARE, railed
