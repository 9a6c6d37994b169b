"""Cut windows from a recording. Evaluation and prediction both see samples only through here."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, groupby

import mne
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.quality import faults
from earnet.data.quality.faults import Fault, Faults, by_electrode, fatal
from earnet.data.quality.guard import Guard, Judged
from earnet.data.quality.notes import Notes
from earnet.data.spec import Spec
from earnet.data.windows import Windows
from earnet.io.channels import find_channel, require_channels, runs
from earnet.io.labels.breaks import breaks, sample_at_time
from earnet.io.labels.markers import annotated_as_bad
from earnet.io.pieces import volts_of
from earnet.io.reading import true_rate
from earnet.io.sound.soundtrack import talker_rows
from earnet.support.errors import EarnetError

TIMES = ["onset_s", "duration_s"]
VALUES_AT_ONCE = 2**20  # so that they stay in the cache


@dataclass(slots=True)
class Cut:
    """One window, or the fault that left none."""

    fault: Fault | None = None
    signal: Tensor | None = None  # (channels, lead + times)
    dead: Faults = field(default_factory=dict)  # the electrodes that it does without
    bridged: int = 0  # losses that were filled in
    watched: np.ndarray | None = None  # (electrodes, columns), as `Watch` gave it
    stretch: int = 0  # the number of breaks before it
    trust: float = 1.0  # from 0 to 1, by how like the training data it is

    @property
    def reason(self) -> str:
        return self.fault.reason if self.fault else ""


class Cutter:
    """Gives windows of microvolts at the decoder's rate, each from its own samples and its lead.

    The `Guard` mends and judges them. Cut a recording's windows in order of time, since each is
    judged with those before it.

    Args:
        watches: describe each window even if `spec` has no profile to compare it with.
    """

    def __init__(
        self, raw: mne.io.BaseRaw, name: str, spec: Spec, with_scalp: bool, watches: bool = False
    ) -> None:
        self.spec = spec
        self.sfreq = float(raw.info["sfreq"])
        self.montage = spec.montage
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
        self.marked_bad = annotated_as_bad(raw, spec.labels)
        self.first_sample = 0  # of `volts`; a live stream moves it on
        self.breaks = [sample for sample in breaks(raw).tolist() if not self.bridges(sample)]
        self.guard = Guard(spec, self.sfreq, self.channels, watches)
        self._last_onset = -np.inf  # of a window that was judged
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
            same_length = np.array([*alike])
            count = max(
                1, int(VALUES_AT_ONCE / (1 + len(self.channels) * same_length[0, 1] * self.sfreq))
            )
            for start in range(0, len(same_length), count):
                cuts += self._inspected(same_length[start : start + count])
        return cuts

    def samples(self, onset: float, duration: float) -> tuple[int, int]:
        start = sample_at_time(onset, self.sfreq)
        return start, start + round(duration * self.sfreq)

    def stretch(self, onset: float) -> int:
        """How many breaks lie before a window. Windows that differ in it share no past."""
        return bisect_right(self.breaks, sample_at_time(onset, self.sfreq))

    def bridges(self, sample: int) -> bool:
        """Whether the break before this sample is a gap of known length, short enough to fill."""
        stop = sample - self.first_sample
        longest = round(self.spec.bridge * self.sfreq)
        gap = ~np.isfinite(self.volts[:, max(0, stop - longest - 1) : max(0, stop)]).any(0)
        return bool(len(gap) and gap[-1] and not gap.all())

    def window(self, onset: float, duration: float, without: Sequence[int] = ()) -> Tensor | str:
        """Give any window, `(channels, lead + times)` in microvolts, or the reason for none.

        The window is neither compared with the training data nor counted.

        Args:
            without: further electrodes to leave out, by their place in `channels`.
        """
        (cut,) = self._inspected(np.array([[onset, duration]]), without)
        return cut.reason if cut.signal is None else cut.signal

    def _inspected(self, spans: np.ndarray, without: Sequence[int] | None = None) -> list[Cut]:
        """Cut windows `(windows, 2)` of one length in one go. With `without`, none is judged."""
        cuts = [Cut(self.misplaced(*span), stretch=self.stretch(span[0])) for span in spans]
        if not (rows := [row for row, cut in enumerate(cuts) if not cut.fault]):
            return cuts
        taken = [cuts[row] for row in rows]
        onsets = spans[rows, 0]
        parts = [self.recorded(*spans[row]) for row in rows]
        given, sounds = (torch.from_numpy(np.stack(side)) for side in zip(*parts, strict=True))
        samples, numbers, is_whole = self.guard.mend(given)
        for cut, row, its_numbers, whole in zip(
            taken, rows, numbers.numpy(), is_whole.tolist(), strict=True
        ):
            cut.dead = self._dead(its_numbers) if whole else {}
            cut.fault = fatal(cut.dead, self.spec) if whole else faults.MISSING
            cut.fault = cut.fault or self.broken(*spans[row])
        if not any(usable := [not cut.fault for cut in taken]):
            return cuts
        if not all(usable):
            given, samples, numbers, sounds = (x[usable] for x in (given, samples, numbers, sounds))
            taken = [*compress(taken, usable)]
        if without is None:
            judged = self._judge(taken, samples, numbers, onsets[usable])
        else:
            judged = Judged(numbers.index_fill(1, torch.tensor(without).long(), faults.IS_MISSING))
        signals = self.guard.channels(samples, judged, sounds, spans[0, 1])
        counts = self._n_bridged(given, samples)
        for cut, signal, count in zip(taken, signals, counts, strict=True):
            if cut.fault:
                continue
            cut.signal = signal.clone()
            cut.bridged = count
            cut.dead = {row: fault for row, fault in cut.dead.items() if not self.absent[row]}
            if without is None:
                self.notes.add(cut.dead, cut.bridged)
        return cuts

    def _judge(
        self, cuts: list[Cut], samples: Tensor, numbers: Tensor, onsets: np.ndarray
    ) -> Judged:
        """Judge usable windows, and enter their trust and faults in `cuts`.

        `samples` is `(windows, electrodes, lead + times)` in microvolts, the faults' `numbers` are
        `(windows, electrodes)`, and `onsets` is `(windows,)` in seconds.
        """
        intervals = np.abs(np.diff(onsets, prepend=self._last_onset))
        self._last_onset = onsets[-1]
        judged = self.guard.judge(samples, numbers, intervals)
        if judgement := judged.judgement:
            for cut, trust, refusals in zip(
                cuts, judgement.window_trust, judgement.faults, strict=True
            ):
                cut.trust = float(trust)
                cut.dead |= by_electrode(refusals, self.spec)
                if fault := fatal(cut.dead, self.spec):
                    cut.fault = fault
                    self.notes.unlike[fault] += 1
            self.notes.add_shifts(judgement, onsets, np.array([not cut.fault for cut in cuts]))
        for cut, watched in zip(
            cuts, [] if judged.watched is None else judged.watched, strict=False
        ):
            cut.watched = None if cut.fault else watched
        return judged

    def misplaced(self, onset: float, duration: float) -> Fault | None:
        """Give the fault that a window has before any of its EEG is read."""
        start, stop = (sample - self.first_sample for sample in self.samples(onset, duration))
        if start < 0 or stop > self.volts.shape[1]:
            return faults.OUTSIDE
        if stop - start < 2:
            return faults.EMPTY
        if self.marked_bad[start:stop].any():
            return faults.ANNOTATED
        is_silent = self.spec.talkers and not np.ptp(self.sounds[0, start:stop]) > 0
        return faults.UNHEARD if is_silent else None

    def broken(self, onset: float, duration: float) -> Fault | None:
        """Give the fault of a window that reaches past a break, or into the gap before one."""
        if not (following := self.breaks[self.stretch(onset) :][:1]):
            return None
        last = self.samples(onset, duration)[1] - 1 - self.first_sample
        resumes = following[0] - self.first_sample
        if resumes <= last:
            return faults.BROKEN
        # Only a gap that began near the window's end could be mistaken for a short loss.
        reach = min(resumes, last + round(self.spec.bridge * self.sfreq) + 2)
        return None if np.isfinite(self.volts[:, last:reach]).any() else faults.BROKEN

    def recorded(self, onset: float, duration: float) -> tuple[np.ndarray, np.ndarray]:
        """Give microvolts `(electrodes, lead + times)`, and the envelopes `(talkers, times)`.

        A lead reaches back over no break and no bad stretch. Its first sample fills the rest.
        """
        start, stop = (sample - self.first_sample for sample in self.samples(onset, duration))
        stretch = self.stretch(onset)
        began = self.breaks[stretch - 1] - self.first_sample if stretch else 0
        first = max(0, began, start - self.guard.n_lead)
        marked = np.flatnonzero(self.marked_bad[first:start])
        first += marked[-1] + 1 if len(marked) else 0
        microvolts = 1e6 * self.volts[:, first:stop]
        if short := self.guard.n_lead - (start - first):
            microvolts = np.pad(microvolts, [(0, 0), (short, 0)], mode="edge")
        return microvolts, self.sounds[:, start:stop]

    def _dead(self, numbers: np.ndarray) -> Faults:
        """Give the faults that one window's numbers, `(electrodes,)`, stand for."""
        dead = by_electrode(numbers, self.spec)
        return {row: faults.MARKED if self.bads[row] else fault for row, fault in dead.items()}

    def _n_bridged(self, given: Tensor, mended: Tensor) -> list[int]:
        """Count the losses that were filled in each window, once where electrodes share them.

        Both tensors are `(windows, electrodes, lead + times)`.
        """
        if mended is given:
            return [0] * len(given)
        filled = ((mended != given) & mended.isfinite())[..., self.guard.n_lead :].numpy()
        return [len(runs(window.any(0))) for window in filled]


def usable_of(spans: pd.DataFrame, cuts: Sequence[Cut]) -> tuple[Windows, pd.Series]:
    usable = np.array([cut.signal is not None for cut in cuts], dtype=bool)
    signals = [cut.signal for cut in cuts if cut.signal is not None]
    reasons = [cut.reason for cut in cuts if cut.signal is None]
    return Windows(spans[usable], signals), pd.Series(reasons, spans.index[~usable], dtype=str)
