"""A decoder that is fed chunks, and decides exactly as `predict` would on the same samples."""

import math
import time
from bisect import insort
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.cutter import Cut, Cutter
from earnet.data.quality.faults import Fault
from earnet.data.spans import checked_step, delayed, trial_spans, with_duration
from earnet.decoders.contract import Contract
from earnet.decoders.scoring import Scorer, decisions
from earnet.decoders.stopping import Stopper
from earnet.io.labels.breaks import is_break, sample_at_time
from earnet.io.labels.markers import apply_window, class_of, is_bad
from earnet.io.units import VOLTS, unit_name, warn_of_amplitude
from earnet.support.errors import EarnetError, one_of, positive, warn

Marker = (
    tuple[float, str] | tuple[float, str, float]
)  # seconds from the first sample, text, duration
Span = tuple[float, float, str]  # onset, duration, cue

LATE_MARKERS = 10.0  # seconds of signal kept for a marker that arrives after its window began
DROPPED = Fault("missing", "dropped: the decoder fell behind")
SETTLED = 5  # windows, before which a few odd ones could pass for a shift


class Stream:
    """Get one from `Decoder.stream`, which describes the arguments."""

    def __init__(
        self,
        decoder: Contract,
        channels: Sequence[str],
        sfreq: float,
        unit: str,
        windows: str,
        step: float | None,
        duration: float | None,
        max_lag: float | None,
    ) -> None:
        self.decoder = decoder
        self.spec = with_duration(decoder.spec, duration)
        self.sfreq = positive("sfreq", sfreq)
        self.volts = VOLTS[unit_name(unit)]
        self.slides = one_of("windows", windows, ["sliding", "markers"]) == "sliding"
        self.own_step = None if step is None else checked_step(step, sfreq)
        self.step = self.own_step or self.spec.step or self.spec.duration
        self.max_lag = math.inf if max_lag is None else positive("max_lag", max_lag)
        self.n_channels = len(channels)
        self.n_samples = 0
        self._n_slid = 0
        info = mne.create_info(list(channels), sfreq, "eeg", verbose="error")
        empty = mne.io.RawArray(np.zeros((len(channels), 1)), info, verbose="error")
        self.cutter = Cutter(empty, "the stream", self.spec, with_scalp=False)
        self.cutter.volts = self.cutter.volts[:, :0]
        self.cutter.marked_bad = np.zeros(0, bool)
        self.cutter.sounds = self.cutter.sounds[:, :0]
        places = {n: k for k, n in enumerate(channels)}
        self._talkers = [places.get(name) for name in self.spec.talkers]
        self.stopper = Stopper(decoder, self.cutter)
        self._bad: list[tuple[int, int]] = []
        self._gaps: list[int] = []  # breaks that wait for their samples, which may be bridged
        self._warned: set[object] = set()
        self._due: list[Span] = []  # marked, and waiting for their samples
        self._cut: deque[tuple[Span, Cut, float]] = deque()  # with the compute time
        self._scorer = Scorer(decoder, np.round(decoder.delay / (self.spec.step or self.step)))
        self._ended = self._unit_checked = False
        self._nothing = self._table([], [])

    def push(self, chunk: Any, markers: Iterable[Marker] = ()) -> pd.DataFrame:
        """Add samples `(channels, times)`, NaN where missing. Gives the decisions now complete.

        The columns are those of `predict`, with `cue`, the class of a window's marker, and
        `compute_s`, the time that its decision took.
        """
        samples = np.asarray(chunk.cpu() if isinstance(chunk, Tensor) else chunk, dtype=float)
        if samples.ndim != 2 or len(samples) != self.n_channels:
            raise EarnetError(f"Give a chunk as ({self.n_channels}, times), not {samples.shape}.")
        if self._ended:
            raise EarnetError("This stream has finished. Start another with decoder.stream().")
        for marker in markers:
            self._mark(*marker)
        self._append(samples)
        return self._decide()

    def finish(self) -> pd.DataFrame:
        """End the signal. Gives the decisions that were waiting for more of it."""
        self._ended = True
        return self._decide()

    def _mark(self, onset: float, text: str, duration: float = 0.0) -> None:
        if is_break(text, duration):
            self._gaps.append(sample_at_time(onset, self.sfreq))
        elif is_bad(text, self.spec.labels):
            start, stop = (round(seconds * self.sfreq) for seconds in (onset, onset + duration))
            self._bad.append((start, max(stop, start + 1)))
        if not self.slides and (label := class_of(text, self.spec.labels)) is not None:
            trial = pd.DataFrame(
                {"onset_s": [onset], "duration_s": [float(duration)], "label": label}
            )
            trial = delayed(trial, self.spec.marker_delay)
            spans = trial_spans(apply_window(trial, self.spec.window), self.spec, self.own_step)
            self._due = sorted({*self._due, *map(tuple, spans.to_numpy())})

    def _append(self, samples: np.ndarray) -> None:
        """Add a chunk `(channels, times)` in the stream's unit, and drop the spent samples."""
        cutter = self.cutter
        now = self.n_samples / self.sfreq
        next_onset = self._n_slid * self.step if self.slides else now - LATE_MARKERS
        needed = min([next_onset, now, *(span[0] for span in self._due[:1])])
        needed -= max(self.spec.lead, self.spec.bridge)
        spent = max(0, int(needed * self.sfreq) - 2 - cutter.first_sample)
        new = np.where(cutter.absent[:, None], np.nan, samples[cutter.picks] * self.volts)
        cutter.volts = np.concatenate([cutter.volts[:, spent:], new], axis=1)
        self._hear(samples, spent)
        cutter.first_sample += spent
        self.n_samples += samples.shape[1]
        for sample in (gap for gap in self._gaps if gap <= self.n_samples):
            if not cutter.bridges(sample):
                insort(cutter.breaks, sample)
        self._gaps = [gap for gap in self._gaps if gap > self.n_samples]
        self._bad = [(start, stop) for start, stop in self._bad if stop > cutter.first_sample]
        cutter.marked_bad = np.zeros(cutter.volts.shape[1], bool)
        for start, stop in self._bad:
            first = cutter.first_sample
            cutter.marked_bad[max(0, start - first) : stop - first] = True

    def _hear(self, samples: np.ndarray, spent: int) -> None:
        """Take each talker's envelope from its row of a chunk `(channels, times)`.

        A subclass may have another source for them.
        """
        new = np.full((len(self._talkers), samples.shape[1]), np.nan)
        for row, place in zip(new, self._talkers, strict=True):
            row[:] = np.nan if place is None else samples[place]
        self.cutter.sounds = np.concatenate([self.cutter.sounds[:, spent:], new], axis=1)

    def _complete_spans(self) -> list[tuple[Span, bool]]:
        """Each with whether it is too old to decide."""

        def arrived(span: Span) -> bool:
            return self._ended or self.cutter.samples(*span[:2])[1] <= self.n_samples

        spans = []
        room = (self.n_samples / self.sfreq - self.spec.duration) / self.step + 1e-6
        while self._due and arrived(span := self._stopped(self._due[0])):
            spans.append((span, self._is_stale(self._due.pop(0))))
        while self.slides and self._n_slid <= room:
            if not arrived(span := (self._n_slid * self.step, self.spec.duration, "")):
                break
            spans.append((self._stopped(span), self._is_stale(span)))
            self._n_slid += 1
        return spans

    def _stopped(self, span: Span) -> Span:
        onset, duration, cue = span
        return span if self._is_stale(span) else (onset, self.stopper.length(onset, duration), cue)

    def _is_stale(self, span: Span) -> bool:
        return span[0] + span[1] < self.n_samples / self.sfreq - self.max_lag

    @torch.no_grad()
    def _decide(self) -> pd.DataFrame:
        began = time.perf_counter()
        spans = self._complete_spans()
        if not spans and not self._ended:
            return self._nothing.copy()
        fresh = iter(self._inspected([span[:2] for span, stale in spans if not stale]))
        cuts = [Cut(DROPPED) if stale else next(fresh) for _, stale in spans]
        usable = [cut.signal for cut in cuts if cut.signal is not None]
        self._warn_once()
        if usable and not self._unit_checked:
            second = usable[0][: len(self.spec.ear), -round(self.spec.sfreq) :]
            spreads = second.std(1)
            self._unit_checked = True
            warn_of_amplitude(float(spreads[spreads > 0].median()), "the stream")
        scores = self._scorer.push(cuts) + (self._scorer.finish() if self._ended else [])
        seconds = (time.perf_counter() - began) / max(1, len(usable))
        for (span, _), cut in zip(spans, cuts, strict=True):
            self._cut.append((span, replace(cut, signal=None), np.nan if cut.fault else seconds))
        ready = []
        left = len(scores)
        while self._cut and (self._cut[0][1].fault or left):
            ready.append(self._cut.popleft())
            left -= not ready[-1][1].fault
        return self._table(ready, scores)

    def _inspected(self, spans: list[tuple[float, float]]) -> list[Cut]:
        return self.cutter.each(spans)

    def _warn_once(self) -> None:
        notes = self.cutter.notes
        messages = notes.on_channels() | notes.on_refusals()
        messages |= notes.on_shifts() if notes.n_judged >= SETTLED or self._ended else {}
        for key in (key for key in messages if key not in self._warned):
            self._warned.add(key)
            warn(f"the stream, so far: {messages[key]}")

    def _table(
        self, rows: list[tuple[Span, Cut, float]], scores: list[list[float]]
    ) -> pd.DataFrame:
        spans = pd.DataFrame([row[0][:2] for row in rows], None, ["onset_s", "duration_s"], float)
        table = decisions(self.decoder, spans, scores, [row[1] for row in rows])
        cues = pd.Series([row[0][2] for row in rows], dtype=str)
        return table.assign(cue=cues, compute_s=np.array([row[2] for row in rows]))
