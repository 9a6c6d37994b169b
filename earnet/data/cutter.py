"""Cut windows from a recording. Evaluation and prediction both see samples only through here."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import mne
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.quality import faults, losses
from earnet.data.quality.faults import Fault, Faults, alive_among, fatal
from earnet.data.quality.notes import Notes
from earnet.data.quality.profile import Profile
from earnet.data.quality.watch import Watch
from earnet.data.spec import Spec
from earnet.data.windows import BATCH_VALUES, Windows
from earnet.io.channels import find_channel, require_channels
from earnet.io.labels.breaks import breaks, sample_at_time
from earnet.io.labels.markers import annotated_as_bad
from earnet.io.pieces import volts_of
from earnet.io.reading import true_rate
from earnet.io.sound.soundtrack import talker_rows
from earnet.signal.resampling import resampled
from earnet.support.errors import EarnetError

TIMES = ["onset_s", "duration_s"]


@dataclass(slots=True)
class Cut:
    """One window, or the fault that left none."""

    fault: Fault | None = None
    signal: Tensor | None = None  # (channels, lead + times)
    dead: Faults = field(default_factory=dict)  # the electrodes that it does without
    bridged: int = 0  # losses that were filled in
    watched: np.ndarray | None = None  # what `Watch` gave
    stretch: int = 0  # the number of breaks before it
    trust: float = 1.0  # from 0 to 1, by how like the training data it is

    @property
    def reason(self) -> str:
        return self.fault.reason if self.fault else ""


class Cutter:
    """Gives windows of microvolts at the decoder's rate, each from its own samples and its lead.

    An electrode with a fault in a window is dead there: it is left out of the reference, and a
    channel that needs it is set to zero. Cut a recording's windows in order of time, since each is
    judged with those before it.

    Args:
        watches: describe each window even if `spec` has no profile to compare it with.
    """

    def __init__(
        self, raw: mne.io.BaseRaw, name: str, spec: Spec, with_scalp: bool, watches: bool = False
    ) -> None:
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
        self.bads = ~self.absent & [raw.ch_names[pick] in raw.info["bads"] for pick in self.picks]
        self.volts = volts_of(raw, self.picks, self.absent | self.bads)
        self.sounds = talker_rows(raw, spec.talkers)  # beside `volts`, sample for sample
        self.marked_bad = annotated_as_bad(raw)
        self.first_sample = 0  # of `volts`; a live stream moves it on
        self.breaks = [sample for sample in breaks(raw).tolist() if not self.bridges(sample)]
        self.bounds = spec.profile and Profile(**spec.profile).for_electrodes(self.channels)
        self.watch = Watch(len(self.channels), self.sfreq) if watches or self.bounds else None
        self.notes = Notes(self.channels)

    def cut(self, spans: pd.DataFrame) -> tuple[Windows, pd.Series]:
        """The usable windows among `spans`, and for the others the reason."""
        return usable_of(spans, self.each(spans))

    def each(self, spans: pd.DataFrame | Sequence[tuple[float, float]]) -> list[Cut]:
        """The next windows, by onset and duration. They are compared with the training data.

        What they lack is counted in `notes`.
        """
        times = np.array(spans[TIMES] if isinstance(spans, pd.DataFrame) else spans).reshape(-1, 2)
        cuts = []
        for _, alike in groupby(times.tolist(), lambda span: round(span[1] * self.sfreq)):
            own = np.array([*alike])
            count = max(1, int(BATCH_VALUES / (1 + len(self.channels) * own[0, 1] * self.sfreq)))
            for start in range(0, len(own), count):
                cuts += self._inspected(own[start : start + count])
        return cuts

    def samples(self, onset: float, duration: float) -> tuple[int, int]:
        start = sample_at_time(onset, self.sfreq)
        return start, start + round(duration * self.sfreq)

    def stretch(self, onset: float) -> int:
        """How many breaks lie before a window. Windows that differ in it share no past."""
        return bisect_right(self.breaks, sample_at_time(onset, self.sfreq))

    def bridges(self, sample: int) -> bool:
        """Whether the break before this sample is a gap of known length, short enough to fill."""
        stop, longest = sample - self.first_sample, round(self.spec.bridge * self.sfreq)
        gap = ~np.isfinite(self.volts[:, max(0, stop - longest - 1) : max(0, stop)]).any(0)
        return bool(len(gap) and gap[-1] and not gap.all())

    def window(self, onset: float, duration: float, without: Sequence[int] = ()) -> Tensor | str:
        """Any window, or the reason why there is none. It is neither compared nor counted.

        Args:
            without: further electrodes to leave out, by their place in `channels`.
        """
        found, segment = self._mended(onset, duration)
        return found.reason or self._prepared(segment, onset, duration, [*found.dead, *without])

    def _inspected(self, spans: np.ndarray) -> list[Cut]:
        """Windows of one length, which are compared in one go."""
        cuts, segments = zip(*(self._mended(*span) for span in spans), strict=True)
        if self.watch and (usable := [row for row, cut in enumerate(cuts) if not cut.fault]):
            n_body = round(spans[0, 1] * self.sfreq)
            bodies = [
                self._own_signal(segments[row][:, -n_body:], cuts[row].dead) for row in usable
            ]
            watched = self.watch(np.stack(bodies), spans[usable, 0])
            self._judge([cuts[row] for row in usable], watched, spans[usable, 0])
        for cut, segment, (onset, duration) in zip(cuts, segments, spans, strict=True):
            if cut.fault:
                cut.watched, cut.bridged = None, 0
                continue
            cut.stretch = self.stretch(onset)
            cut.signal = self._prepared(segment, onset, duration, cut.dead)
            cut.dead = {row: fault for row, fault in cut.dead.items() if not self.absent[row]}
            self.notes.add(cut.dead, cut.bridged)
        return list(cuts)

    def _own_signal(self, body: np.ndarray, dead: Faults) -> np.ndarray:
        """Each electrode's microvolts, less what the reference cancels; zero where it is dead."""
        body, alive = 1e6 * (body - body[:, :1]), alive_among(len(body), dead)
        body[~alive], ear = 0, slice(self.n_ear)
        body[ear] = self.montage.without_common(body[ear], alive[ear])
        return body.astype(np.float32)

    def _judge(self, cuts: list[Cut], watched: np.ndarray, onsets: np.ndarray) -> None:
        for cut, own in zip(cuts, watched, strict=True):
            cut.watched = own
        if not self.bounds:
            return
        judgement = self.bounds.judge(watched)
        for cut, trust in zip(cuts, judgement.window_trust.tolist(), strict=True):
            cut.trust = trust
        for row in np.flatnonzero((judgement.faults >= 0).any(1)).tolist():
            cuts[row].dead |= judgement.of(row)
            if fault := fatal(cuts[row].dead, self.spec):
                cuts[row].fault = fault
                self.notes.unlike[fault] += 1
        self.notes.add_shifts(judgement, onsets, np.array([not cut.fault for cut in cuts]))

    def _mended(self, onset: float, duration: float) -> tuple[Cut, np.ndarray]:
        """The faults that need no training data, and the volts with their lead, bridged."""
        start, stop = (sample - self.first_sample for sample in self.samples(onset, duration))
        stretch, nothing = self.stretch(onset), self.volts[:, :0]
        if start < 0 or stop > self.volts.shape[1]:
            return Cut(faults.OUTSIDE), nothing
        if stop - start < 2:
            return Cut(faults.EMPTY), nothing
        if self.marked_bad[start:stop].any():
            return Cut(faults.ANNOTATED), nothing
        if self.spec.talkers and not np.ptp(self.sounds[0, start:stop]) > 0:
            return Cut(faults.UNHEARD), nothing
        began = self.breaks[stretch - 1] - self.first_sample if stretch else 0
        first = max(0, began, start - round(self.spec.lead * self.sfreq))
        marked = np.flatnonzero(self.marked_bad[first:start])
        first += marked[-1] + 1 if len(marked) else 0
        found, segment = self._examined(self.volts[:, first:stop], stop - start)
        is_broken = stretch < len(self.breaks) and self.breaks[stretch] < stop + self.first_sample
        return Cut(faults.BROKEN) if is_broken and not found.fault else found, segment

    def _examined(self, segment: np.ndarray, n_body: int) -> tuple[Cut, np.ndarray]:
        given, bridged = segment[:, -n_body:], 0
        recorded, dead = np.isfinite(given), faults.without_signal(given)
        if self.spec.bridge:
            missing = losses.lost(segment) & alive_among(len(segment), dead)[:, None]
            if missing.any():
                segment, bridged = losses.bridge(
                    segment, missing, n_body, self.spec.bridge, self.sfreq
                )
        body = segment[:, -n_body:]
        gaps = ~np.isfinite(body)
        patchy = ((gaps & ~recorded).any(1) & recorded.any(1))[: self.n_ear].any()
        if patchy and not self.spec.spare_channels:
            return Cut(faults.MISSING), segment
        for row in np.flatnonzero(gaps.any(1)).tolist():
            dead[row] = faults.MARKED if self.bads[row] else faults.of_gaps(given[row], gaps[row])
        dead |= faults.out_of_bounds(body, alive_among(len(body), dead), self.spec)
        return Cut(fatal(dead, self.spec), dead=dead, bridged=bridged), segment

    def _prepared(
        self, segment: np.ndarray, onset: float, duration: float, dead: Faults | list[int]
    ) -> Tensor:
        n_ear, n_body = self.n_ear, round(duration * self.sfreq)
        alive = alive_among(len(segment), dead)
        # Offsets go while in float64; a lead that is short or broken holds its first good value.
        with np.errstate(invalid="ignore"):
            segment = 1e6 * (segment - segment[:, -n_body, None])
        segment[~alive] = 0
        if (gaps := ~np.isfinite(segment[:, :-n_body])).any():
            segment[:, :-n_body][gaps], broken = 0, np.flatnonzero(gaps[:n_ear].any(0))
            segment = segment[:, broken[-1] + 1 if len(broken) else 0 :]
        segment = np.concatenate(
            [self.montage.apply(segment[:n_ear], alive[:n_ear]), segment[n_ear:]]
        )
        if short := round(self.spec.lead * self.sfreq) + n_body - segment.shape[1]:
            segment = np.pad(segment, [(0, 0), (short, 0)], mode="edge")
        if self.spec.talkers:
            segment = np.concatenate([segment, self._heard(onset, duration, segment.shape[1])])
        n_times = self.spec.n_lead + round(duration * self.spec.sfreq)
        return torch.from_numpy(
            resampled(segment, self.spec.sfreq / self.sfreq, n_times).astype(np.float32)
        )

    def _heard(self, onset: float, duration: float, n_times: int) -> np.ndarray:
        """The talkers' envelopes, each with a range of 1; zero unless it lasts the window."""
        start, stop = (sample - self.first_sample for sample in self.samples(onset, duration))
        sounds = self.sounds[:, start:stop]
        with np.errstate(invalid="ignore"):
            sounds = np.nan_to_num((sounds - sounds[:, :1]) / np.ptp(sounds, axis=1, keepdims=True))
        return np.pad(sounds, [(0, 0), (n_times - sounds.shape[1], 0)])


def usable_of(spans: pd.DataFrame, cuts: Sequence[Cut]) -> tuple[Windows, pd.Series]:
    usable = np.array([cut.signal is not None for cut in cuts], dtype=bool)
    signals = [cut.signal for cut in cuts if cut.signal is not None]
    reasons = [cut.reason for cut in cuts if cut.signal is None]
    return Windows(spans[usable], signals), pd.Series(reasons, spans.index[~usable], dtype=str)
